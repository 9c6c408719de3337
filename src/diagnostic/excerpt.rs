//! A file's text for a diagnostic, with its long lines cut round their labels.
//!
//! A terminal would wrap such a line and its underline separately, and so part the two.

use std::ops::Range;

use miette::{LabeledSpan, MietteError, MietteSpanContents, SourceCode, SourceSpan, SpanContents};

const ELLIPSIS: &str = "…";
/// The `╰── ` before a label's text.
const POINTER: usize = 4;
/// The `╭─▶ ` before each line, where a label spans several.
const BRACKET: usize = 4;
/// Shorter pieces of a line say nothing.
const SHORTEST_PIECE: usize = 6;

pub(super) struct Excerpt {
    name: String,
    text: String,
    /// The ranges of the whole text that each became an ellipsis, in order.
    cuts: Vec<Range<usize>>,
    /// Where each label starts in `text`, and its column in the whole text.
    columns: Vec<(usize, usize)>,
}

impl Excerpt {
    /// Moves the labels to their places in the excerpt.
    pub fn new(name: String, whole: &str, labels: &mut [LabeledSpan], width: usize) -> Self {
        let cuts = cuts(whole, labels, width);
        let (mut text, mut from) = (String::new(), 0);
        for cut in &cuts {
            text.extend([&whole[from..cut.start], ELLIPSIS]);
            from = cut.end;
        }
        text.push_str(&whole[from..]);
        let mut excerpt = Self { name, text, cuts, columns: Vec::new() };
        for label in labels {
            let Range { start, end } = range(label);
            let column = whole[line_start(whole, start)..start].chars().count();
            let moved = excerpt.moved(start)..excerpt.moved(end);
            excerpt.columns.push((moved.start, column));
            *label = LabeledSpan::new_with_span(label.label().map(String::from), moved);
        }
        excerpt
    }

    fn moved(&self, offset: usize) -> usize {
        let before = self.cuts.iter().take_while(|cut| cut.start < offset);
        before.fold(offset, |moved, cut| moved + ELLIPSIS.len() - (cut.end.min(offset) - cut.start))
    }
}

impl SourceCode for Excerpt {
    fn read_span<'a>(
        &'a self,
        span: &SourceSpan,
        lines_before: usize,
        lines_after: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        let read = self.text.read_span(span, lines_before, lines_after)?;
        // Without lines before it, the span is wanted for the heading.
        let label = self.columns.iter().find(|(at, _)| lines_before == 0 && *at == span.offset());
        Ok(Box::new(MietteSpanContents::new_named(
            self.name.clone(),
            read.data(),
            *read.span(),
            read.line(),
            label.map_or(read.column(), |(_, column)| *column),
            read.line_count(),
        )))
    }
}

fn range(label: &LabeledSpan) -> Range<usize> {
    label.offset()..label.offset() + label.len()
}

fn line_start(text: &str, offset: usize) -> usize {
    text[..offset].rfind('\n').map_or(0, |newline| newline + 1)
}

fn line_end(text: &str, offset: usize) -> usize {
    text[offset..].find('\n').map_or(text.len(), |newline| offset + newline)
}

/// For the labelled lines and their neighbours.
fn cuts(text: &str, labels: &[LabeledSpan], width: usize) -> Vec<Range<usize>> {
    let mut lines = Vec::new();
    for Range { start, end } in labels.iter().map(range) {
        let mut at = line_start(text, line_start(text, start).saturating_sub(1));
        while at <= (line_end(text, end) + 1).min(text.len()) {
            lines.push(at..line_end(text, at));
            at = line_end(text, at) + 1;
        }
    }
    lines.sort_by_key(|line| line.start);
    lines.dedup();
    let last = lines.last().map_or(0, |line| line.start);
    let number = memchr::memchr_iter(b'\n', &text.as_bytes()[..last]).count() + 1;
    let brackets = labels.iter().filter(|label| text[range(label)].contains('\n')).count();
    let room = width.saturating_sub(columns(&format!(" {number} │ ")) + brackets * BRACKET);
    lines.into_iter().flat_map(|line| Line::new(text, line, labels).fit(room)).collect()
}

/// A tab is drawn up to four columns wide.
fn columns(text: &str) -> usize {
    text.split('\t').map(|part| console::measure_text_width(part) + 4).sum::<usize>() - 4
}

/// A line in pieces, which end where a label starts or ends.
struct Line<'a> {
    text: &'a str,
    /// Each with the width of its label's text, if it has one.
    pieces: Vec<(Range<usize>, Option<usize>)>,
    /// What follows the last label.
    rest: Range<usize>,
}

impl<'a> Line<'a> {
    fn new(text: &'a str, mut rest: Range<usize>, labels: &[LabeledSpan]) -> Self {
        let mut labels: Vec<&LabeledSpan> = labels.iter().collect();
        labels.sort_by_key(|label| label.offset());
        let mut pieces = Vec::new();
        for label in labels {
            let marked = range(label);
            if rest.start <= marked.start && marked.end <= rest.end {
                pieces.push((rest.start..marked.start, None));
                rest.start = marked.end;
                pieces.push((marked, Some(label.label().map_or(0, columns))));
            }
        }
        Self { text, pieces, rest }
    }

    /// Narrows the pieces until they and their labels fit, and leaves the rest what remains.
    fn fit(&self, room: usize) -> Vec<Range<usize>> {
        let widest = self.pieces.iter().map(|(piece, _)| self.columns(piece)).max().unwrap_or(0);
        let mut limit = widest.min(room).max(SHORTEST_PIECE);
        loop {
            let (mut cuts, mut used, mut needed) = (Vec::new(), 0, 0);
            for (index, (piece, label)) in self.pieces.iter().enumerate() {
                let limit = if label.is_some() { limit.max(room / 2) } else { limit };
                let head = if index == 0 { 0 } else { limit / 2 };
                cuts.extend(self.cut(piece, head, limit - head - 1));
                let width = self.columns(piece).min(limit);
                needed = needed.max(label.map_or(0, |text| used + width / 2 + POINTER + text));
                used += width;
            }
            let least_rest = self.columns(&self.rest).min(SHORTEST_PIECE);
            if needed.max(used + least_rest) <= room || limit == SHORTEST_PIECE {
                cuts.extend(self.cut(&self.rest, room.saturating_sub(used + 1), 0));
                return cuts;
            }
            limit -= 1;
        }
    }

    fn columns(&self, piece: &Range<usize>) -> usize {
        columns(&self.text[piece.clone()])
    }

    /// All but the first `head` and the last `tail` columns, if that is more than an ellipsis.
    fn cut(&self, piece: &Range<usize>, head: usize, tail: usize) -> Option<Range<usize>> {
        let letters = self.text[piece.clone()].chars();
        (self.columns(piece) > head + tail + 1).then(|| {
            piece.start + bytes_within(letters.clone(), head)
                ..piece.end - bytes_within(letters.rev(), tail)
        })
    }
}

fn bytes_within(letters: impl Iterator<Item = char>, mut room: usize) -> usize {
    let fitting = letters.map_while(|letter| {
        room = room.checked_sub(columns(letter.encode_utf8(&mut [0; 4])))?;
        Some(letter.len_utf8())
    });
    fitting.sum()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use crate::diagnostic::{Look, Problem, SourceFile, Span};

    fn draw(text: &str, marks: &[std::ops::Range<usize>], width: usize) -> String {
        let at = |problem: Problem, mark| problem.at(Span::new(0, mark), "here");
        let file = SourceFile { path: "a.kdl".into(), text: text.into() };
        marks
            .iter()
            .cloned()
            .fold(Problem::new("wrong"), at)
            .draw(&[file], Look { colour: false, width })
    }

    #[test]
    fn a_long_line_is_cut_round_its_labels_and_the_heading_keeps_the_column() {
        let text = "// the comment above, which is long too\n\
                    task é desc=\"the first of the two\" one=1 group=\"and the second\" two=2 { run x }\n";
        let word = |word| text.find(word).map(|at| at..at + 4).unwrap();
        insta::assert_snapshot!(draw(text, &[word("one="), word("two=")], 40), @r#"
          × wrong
           ╭─[a.kdl:2:36]
         1 │ // the comment above, which is lon…
         2 │ …the two" one=1 gro…nd" two=2 { ru…
           ·           ──┬─          ──┬─
           ·             │             ╰── here
           ·             ╰── here
           ╰────
        "#);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_label_on_one_line_is_drawn_within_the_width(
            parts in ["[a é語\t]{0,60}\n[a é語\t]{0,60}", "[b語]{0,60}", "[a é語\t]{0,60}\na{0,60}"],
            width in 30..100_usize,
        ) {
            let mark = parts[0].len()..parts[0].len() + parts[1].len();
            let drawn = draw(&parts.concat(), &[mark], width);
            prop_assert!(drawn.contains("here"), "{drawn}");
            prop_assert!(drawn.lines().all(|line| super::columns(line) <= width), "{drawn}");
        }

        #[test]
        fn any_labels_can_be_drawn(
            text in "([aé語\t\r\u{301}\u{1b}\\[m]{0,50}\n?){0,4}",
            ends in prop::collection::vec(any::<[prop::sample::Index; 2]>(), 1..4),
            width in 0..60_usize,
        ) {
            let place = |at: prop::sample::Index| text.floor_char_boundary(at.index(text.len() + 1));
            let marks = ends.into_iter().map(|ends| ends.map(place)).map(|[a, b]| a.min(b)..a.max(b));
            prop_assert!(draw(&text, &marks.collect::<Vec<_>>(), width).contains("wrong"));
        }
    }
}
