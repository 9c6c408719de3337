//! Puts tokens back together: one node a line, four spaces a level.

use super::tokens::{Kind, Token, is_newline};
use super::{Version, parse_as, same};

const INDENT: &str = "    ";
/// A block written on one line stays there if it is no wider than this.
const SHORT_BLOCK: usize = 80;

pub(super) fn print(tokens: &[Token<'_>]) -> String {
    let mut page = Page::default();
    let mut rest = tokens;
    while let Some((token, after)) = rest.split_first() {
        let short = if token.kind == Kind::Open { short_block(rest) } else { None };
        if let Some((block, after)) = short {
            block.iter().for_each(|token| page.put(token));
            rest = after;
            continue;
        }
        match token.kind {
            Kind::Newline => page.newline(),
            Kind::Semicolon => page.break_due = true,
            Kind::Open => page.open(token),
            Kind::Close => page.close(token),
            _ => page.put(token),
        }
        rest = after;
    }
    // The end of the file ends a node by itself.
    page.continued = false;
    page.end_line();
    page.text
}

/// The block that `tokens` starts with and what follows it, if the block can stay on its line.
fn short_block<'a, 'b>(tokens: &'a [Token<'b>]) -> Option<(&'a [Token<'b>], &'a [Token<'b>])> {
    let (mut depth, mut width) = (0_usize, 0);
    for (index, token) in tokens.iter().enumerate() {
        match token.kind {
            Kind::Open => depth += 1,
            Kind::Close => depth = depth.saturating_sub(1),
            _ => {}
        }
        width += token.text.chars().count() + 1;
        if width > SHORT_BLOCK || token.text.contains(is_newline) {
            return None;
        }
        if depth == 0 {
            return tokens.split_at_checked(index + 1);
        }
    }
    None
}

#[derive(Default)]
struct Page {
    text: String,
    depth: usize,
    /// The last token on the line being written.
    last: Option<Kind>,
    /// The line being written goes on after a `\`.
    continued: bool,
    /// The line being written holds a `\`.
    continues: bool,
    /// The next node starts a new line; a comment may still end this one.
    break_due: bool,
    blank_due: bool,
    block_is_empty: bool,
}

impl Page {
    fn put(&mut self, token: &Token<'_>) {
        let is_comment = matches!(token.kind, Kind::LineComment | Kind::BlockComment);
        if self.break_due && !is_comment {
            self.end_line();
        }
        let level = self.depth + usize::from(self.continued);
        match (self.last, token.kind) {
            (None, _) => self.start_line(level),
            (_, Kind::LineComment) => self.text.push(' '),
            (Some(Kind::Equals | Kind::Slashdash), _)
            | (_, Kind::Equals | Kind::Semicolon)
            | (Some(Kind::Open), Kind::Close) => {}
            (Some(Kind::Word), Kind::Word | Kind::Multiline) if token.joined => {}
            _ => self.text.push(' '),
        }
        match token.kind {
            Kind::LineComment => self.text.push_str(token.text.trim_end()),
            Kind::Multiline => {
                let moved = reindent(token.text, &INDENT.repeat(level + 1));
                self.text.push_str(moved.as_deref().unwrap_or(token.text));
            }
            _ => self.text.push_str(token.text),
        }
        self.continues |= token.kind == Kind::Continuation;
        self.last = Some(token.kind);
    }

    fn open(&mut self, token: &Token<'_>) {
        self.put(token);
        self.depth += 1;
        self.break_due = true;
        self.block_is_empty = true;
    }

    fn close(&mut self, token: &Token<'_>) {
        self.end_line();
        self.depth = self.depth.saturating_sub(1);
        self.blank_due = false;
        self.put(token);
    }

    fn newline(&mut self) {
        self.blank_due |= self.last.is_none();
        self.end_line();
    }

    fn start_line(&mut self, level: usize) {
        if self.blank_due && !self.block_is_empty && !self.text.is_empty() {
            self.text.push('\n');
        }
        self.blank_due = false;
        self.block_is_empty = false;
        self.text.push_str(&INDENT.repeat(level));
    }

    fn end_line(&mut self) {
        // After a `\`, it takes an empty line to end the node.
        if self.last.take().is_some() || self.continued {
            self.text.push('\n');
        }
        self.blank_due &= !self.continued;
        self.continued = std::mem::take(&mut self.continues);
        self.break_due = false;
    }
}

/// Moves a `"""` string to `indent`, unless an escaped line break makes that change its value.
fn reindent(string: &str, indent: &str) -> Option<String> {
    let (opening, rest) = string.split_once('\n')?;
    let (body, last) = rest.rsplit_once('\n').map_or((None, rest), |(a, b)| (Some(a), b));
    let closing = last.trim_start();
    let old = last.strip_suffix(closing)?;
    if old == indent {
        return None;
    }
    let mut moved = format!("{opening}\n");
    for line in body.into_iter().flat_map(|body| body.split('\n')) {
        let content = line.strip_prefix(old).unwrap_or(line.trim_start());
        if !content.is_empty() {
            moved.extend([indent, content]);
        }
        moved.push('\n');
    }
    moved.extend([indent, closing]);
    let parse = |string: &str| parse_as(Version::Two, &format!("node {string}"), 0).ok();
    same(&parse(string)?, &parse(&moved)?).then_some(moved)
}
