//! Colours, labels, and making other people's text safe to show.

use std::borrow::Cow;

use console::{measure_text_width, truncate_str};

pub(super) const BOLD: &str = "1";
pub(super) const DIM: &str = "2";
pub(super) const RED: &str = "31";
pub(super) const GREEN: &str = "32";
pub(super) const YELLOW: &str = "33";
/// No red, which is for failures.
const LABEL_COLOURS: [&str; 8] = ["36", "35", "34", "33", "32", "96", "95", "94"];
const WIDEST_LABEL: usize = 20;

/// Whether to colour.
#[derive(Clone, Copy, Debug)]
pub(super) struct Paint(pub bool);

impl Paint {
    pub fn with(self, style: &str, text: &str) -> String {
        match self.0 && !text.is_empty() {
            true => format!("\x1b[{style}m{text}\x1b[0m"),
            false => text.to_owned(),
        }
    }
}

/// A run's name as it stands before its lines and its bar.
#[derive(Clone, Debug)]
pub(super) struct Label {
    pub text: String,
    pub colour: &'static str,
}

impl Label {
    /// Labels with neighbouring numbers differ in colour.
    pub fn new(text: &str, number: usize) -> Self {
        let colour = LABEL_COLOURS[number % LABEL_COLOURS.len()];
        Self { text: printable(text).into_owned(), colour }
    }

    /// How wide labels are on a terminal of `columns`, when the widest takes `widest`.
    pub fn column_width(widest: usize, columns: usize) -> usize {
        widest.min(WIDEST_LABEL).min(columns / 3).max(1)
    }

    pub fn cell(&self, width: usize, paint: Paint) -> String {
        paint.with(self.colour, &fit(&self.text, width))
    }

    /// Aligned for people when given a width; whole and easy to search for without one.
    pub fn prefix(&self, width: Option<usize>, paint: Paint) -> String {
        let text = match width {
            Some(width) => format!("{} │", fit(&self.text, width)),
            None => format!("[{}]", self.text),
        };
        paint.with(self.colour, &text) + " "
    }
}

/// Exactly `width` columns. The middle goes first: a task's instances differ at their ends.
pub(super) fn fit(text: &str, width: usize) -> String {
    let mut fitted = text.to_owned();
    if measure_text_width(text) > width {
        let ends = text.char_indices().rev().map(|(at, _)| &text[at..]);
        let end = ends.take_while(|end| measure_text_width(end) <= width / 2).last().unwrap_or("");
        fitted = truncate_str(text, width - measure_text_width(end), "…").into_owned() + end;
    }
    let padding = width.saturating_sub(measure_text_width(&fitted));
    fitted + &" ".repeat(padding)
}

/// `text` on one line, with its control characters spelled out.
pub(super) fn printable(text: &str) -> Cow<'_, str> {
    let is_hidden = |c: char| c.is_control() && c != '\t';
    if !text.contains(is_hidden) {
        return text.into();
    }
    let spell = |c: char| if is_hidden(c) { c.escape_default().to_string() } else { c.into() };
    text.chars().map(spell).collect::<String>().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_label_keeps_both_ends() {
        assert_eq!(fit("compile src/parser.c", 11), "compi…ser.c");
        assert_eq!(fit("cc", 4), "cc  ");
    }

    #[test]
    fn wide_letters_fit_every_width() {
        for width in 1..14 {
            assert_eq!(measure_text_width(&fit("构建所有目标", width)), width);
        }
    }

    #[test]
    fn control_characters_are_spelled_out() {
        assert_eq!(printable("a\n\x1b[2J\tb"), "a\\n\\u{1b}[2J\tb");
    }
}
