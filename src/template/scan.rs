//! Tells template tags from the shell's own `<<` and `>>`.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::error::{Fault, TemplateError};
use super::tokens::{is_name_char, leading_name, string_length};

pub(super) const TAGS: &str =
    "if elif else endif for endfor set endset filter endfilter raw endraw";
/// How far a guess about shell syntax looks, which keeps scanning linear.
const REACH: usize = 256;
const BLANKS: [char; 2] = [' ', '\t'];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Kind {
    Text,
    Expression,
    Tag,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Part {
    pub(super) kind: Kind,
    pub(super) range: Range<usize>,
    /// Without the markers and the blanks next to them; for text, what is left of it to show.
    pub(super) inner: Range<usize>,
}

/// The parts of `source`, and the places that only lack a space to be an expression.
pub(super) fn scan(source: &str) -> Result<(Vec<Part>, Vec<Range<usize>>), TemplateError> {
    let mut scanner = Scanner { source, ..Scanner::default() };
    let mut at = 0;
    while let Some(offset) = source[at..].find('<') {
        let start = at + offset;
        let rest = &source[start..];
        let run = rest.bytes().take_while(|byte| *byte == b'<').count();
        at = if rest[run..].starts_with('%') {
            scanner.tag(start + run - 1)?
        } else if run == 2 {
            scanner.expression(start)
        } else {
            None
        }
        .unwrap_or(start + run);
    }
    if let Some(range) = scanner.open_raw {
        return Err(Fault::UnclosedBlock("raw").at(range));
    }
    scanner.text_until(source.len());
    Ok((scanner.parts, scanner.near_misses))
}

#[derive(Default)]
struct Scanner<'a> {
    source: &'a str,
    parts: Vec<Part>,
    near_misses: Vec<Range<usize>>,
    /// Where the text that is not yet in `parts` starts.
    text_start: usize,
    open_raw: Option<Range<usize>>,
    /// Where each distinct line last occurs.
    lines: OnceCell<HashMap<&'a str, usize>>,
}

impl<'a> Scanner<'a> {
    fn text_until(&mut self, end: usize) {
        if self.text_start < end {
            let range = self.text_start..end;
            self.parts.push(Part { kind: Kind::Text, inner: range.clone(), range });
        }
    }

    fn trimmed(&self, range: Range<usize>) -> Range<usize> {
        let text = self.source[range.clone()].trim_start();
        let start = range.end - text.len();
        start..start + text.trim_end().len()
    }

    /// Takes the expression that opens at `start`, if it is one, and returns its end.
    fn expression(&mut self, start: usize) -> Option<usize> {
        if self.open_raw.is_some() {
            return None;
        }
        let rest = &self.source[start + 2..];
        let near_miss = near_miss(rest);
        let length = match near_miss {
            Some(length) => length,
            None if rest.starts_with(' ') => find_close(rest, " >>", "<< ")? + 1,
            None => return None,
        };
        let range = start..start + length + 4;
        let inner = self.trimmed(start + 2..range.end - 2);
        let text = &self.source[inner.clone()];
        // `| raw` shows that a template is meant, so any text can be written as one.
        if !text.ends_with(" | raw")
            && (self.is_here_document(text, range.end) || is_shift(&self.source[..start], text))
        {
            return None;
        }
        if near_miss.is_some() {
            self.near_misses.push(range);
            return None;
        }
        self.text_until(start);
        self.text_start = range.end;
        self.parts.push(Part { kind: Kind::Expression, range, inner });
        Some(self.text_start)
    }

    /// Whether `<< inner >>` reads as a here-document, closed by a later line, and a redirection.
    fn is_here_document(&self, inner: &str, end: usize) -> bool {
        let target = self.source[end..].trim_start_matches(BLANKS);
        if target.is_empty() || target.starts_with('\n') {
            return false;
        }
        let word = match inner.chars().next() {
            Some(quote @ ('\'' | '"')) => inner[1..].split(quote).next(),
            _ => inner.trim_start_matches('\\').split([' ', '|', '>', ';', '&']).next(),
        };
        let lines = self.lines.get_or_init(|| {
            let starts = self.source.match_indices('\n').map(|(at, _)| at + 1);
            self.source.split('\n').skip(1).map(str::trim).zip(starts).collect()
        });
        word.is_some_and(|word| !word.is_empty() && lines.get(word).is_some_and(|at| *at > end))
    }

    /// Takes the tag that opens at `start`, if it is one, and returns where text goes on.
    fn tag(&mut self, start: usize) -> Result<Option<usize>, TemplateError> {
        let trims_before = self.source[start + 2..].starts_with('-');
        let open = start + 2 + usize::from(trims_before);
        let rest = &self.source[open..];
        let name = leading_name(rest.trim_start_matches(BLANKS));
        let known = TAGS.split(' ').any(|tag| tag == name);
        if !(known || rest.starts_with(' ')) || (self.open_raw.is_some() && name != "endraw") {
            return Ok(None);
        }
        let Some(length) = find_close(rest, "%>", "<%") else {
            let range = start..self.source.len() - rest.trim_start().len() + name.len();
            return if known { Err(Fault::UnclosedTag.at(range)) } else { Ok(None) };
        };
        let trims_after = rest[..length].ends_with('-');
        let range = start..open + length + 2;
        let inner = self.trimmed(open..open + length - usize::from(trims_after));
        self.text_until(start);
        if let Some(text) = self.parts.last_mut().filter(|p| trims_before && p.kind == Kind::Text) {
            text.inner.end = text.inner.start + self.source[text.inner.clone()].trim_end().len();
        }
        self.text_start = self.past_line_of_tags(&range).unwrap_or(range.end);
        if trims_after {
            self.text_start = self.source.len() - self.source[range.end..].trim_start().len();
        }
        match &self.source[inner.clone()] {
            "raw" => self.open_raw = Some(range),
            "endraw" if self.open_raw.is_some() => self.open_raw = None,
            _ => self.parts.push(Part { kind: Kind::Tag, range, inner }),
        }
        Ok(Some(self.text_start))
    }

    /// If `tag` ends a line that holds only tags, drops its blanks and returns the next line's start.
    fn past_line_of_tags(&mut self, tag: &Range<usize>) -> Option<usize> {
        let source = self.source;
        let after = source[tag.end..].trim_start_matches(BLANKS);
        let next = if after.is_empty() { after } else { after.strip_prefix('\n')? };
        let line = source[..tag.start].rfind('\n').map_or(0, |at| at + 1);
        let first = self.parts.partition_point(|part| part.range.end <= line);
        let on_line = &mut self.parts[first..];
        let is_blank = |part: &Part| {
            source[part.range.start.max(line)..part.range.end].trim_matches(BLANKS).is_empty()
        };
        if !on_line.iter().all(|part| part.kind == Kind::Tag || is_blank(part)) {
            return None;
        }
        for text in on_line.iter_mut().filter(|part| part.kind == Kind::Text) {
            text.inner.end = line.clamp(text.inner.start, text.inner.end);
        }
        Some(source.len() - next.len())
    }
}

/// Where `close` follows on this line, unless `reopen` comes first. A string may hold either.
fn find_close(text: &str, close: &str, reopen: &str) -> Option<usize> {
    let bytes = text.as_bytes();
    let (mut at, mut skips_strings) = (0, true);
    loop {
        let rest = bytes.get(at..)?;
        match rest.first()? {
            _ if rest.starts_with(close.as_bytes()) => return Some(at),
            _ if rest.starts_with(reopen.as_bytes()) => return None,
            b'\n' => return None,
            b'\\' => skips_strings = false,
            b'"' | b'\'' if skips_strings => match string_length(&text[at..]) {
                Some(length) => at += length - 1,
                None => skips_strings = false,
            },
            _ => {}
        }
        at += 1;
    }
}

/// The length of a simple expression that `>>` follows, if a space is missing on either side.
fn near_miss(text: &str) -> Option<usize> {
    let length = text.find(|c| !is_name_char(c) && !" .|".contains(c))?;
    let inner = &text[..length];
    let spaced = inner.starts_with(' ') && inner.ends_with(' ');
    let named = !leading_name(inner.trim_start()).is_empty();
    (named && !spaced && text[length..].starts_with(">>")).then_some(length)
}

/// Whether the `<<` between `before` and `inner` is arithmetic.
fn is_shift(before: &str, inner: &str) -> bool {
    let near = &before.as_bytes()[before.len().saturating_sub(REACH)..];
    let follows_operand = before.trim_end().ends_with(|c| is_name_char(c) || ")}]".contains(c));
    let mut closed = 0usize;
    for (at, byte) in near.iter().enumerate().rev() {
        match byte {
            b')' => closed += 1,
            b'(' if closed > 0 => closed -= 1,
            b'(' if closes_parenthesis(inner) => return true,
            b'(' if near[..at].ends_with(b"$(") => return follows_operand,
            b'(' if near[..at].ends_with(b"$") => return false,
            b'`' => return false,
            _ => {}
        }
    }
    false
}

/// Whether `inner` closes a parenthesis that it did not open.
fn closes_parenthesis(inner: &str) -> bool {
    let before_strings = inner.split(['"', '\'']).next().unwrap_or("");
    let depth = before_strings.bytes().try_fold(0usize, |depth, byte| match byte {
        b'(' => Some(depth + 1),
        b')' => depth.checked_sub(1),
        _ => Some(depth),
    });
    depth.is_none()
}
