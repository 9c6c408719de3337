//! Here-documents: their delimiter, their end, and values inside them.

use super::NOTHING;
use super::lexer::Lexer;
use crate::template::error::Fault;

/// The word after `<<`, read one character at a time.
#[derive(Default)]
pub(super) struct Delimiter {
    word: String,
    strips_tabs: bool,
    /// Some of the word is quoted, so nothing in the body is expanded.
    quoted: bool,
    started: bool,
    open_quote: Option<char>,
    escaped: bool,
}

pub(super) enum Reading {
    More,
    /// The operator was `<<<`.
    HereString,
    /// The word ended before this character.
    Ended,
}

impl Delimiter {
    pub(super) fn push(&mut self, c: char) -> Reading {
        let first = !std::mem::replace(&mut self.started, true);
        match (self.open_quote, c) {
            (_, '\n') if self.escaped => self.escaped = false,
            (quote, _) if self.escaped => {
                if quote.is_some() && !"$`\"\\".contains(c) {
                    self.word.push('\\');
                }
                self.word.push(c);
                (self.escaped, self.quoted) = (false, true);
            }
            (Some(quote), _) if c == quote => self.open_quote = None,
            (None | Some('"'), '\\') => self.escaped = true,
            (Some(_), _) => self.word.push(c),
            (None, '<') if first => return Reading::HereString,
            (None, '-') if first => self.strips_tabs = true,
            (None, '\'' | '"') => (self.open_quote, self.quoted) = (Some(c), true),
            (None, ' ' | '\t') if self.word.is_empty() && !self.quoted => {}
            (None, _) if " \t\n;&|<>()".contains(c) => return Reading::Ended,
            (None, _) => self.word.push(c),
        }
        Reading::More
    }
}

pub(super) struct Body {
    delimiter: Delimiter,
    /// Inside `$( )`, where bash also ends the body at a line like `EOF)`.
    substituted: bool,
    /// The current line, less stripped tabs.
    line: String,
    escaped: bool,
    /// Follows the expansions in the body, unless the delimiter is quoted.
    inner: Option<Lexer>,
}

impl Body {
    pub(super) fn new(delimiter: Delimiter, substituted: bool, depth: usize) -> Self {
        let inner = (!delimiter.quoted).then(|| Lexer::here_text(depth));
        Self { delimiter, substituted, line: String::new(), escaped: false, inner }
    }

    /// Whether `c` ended the body.
    pub(super) fn push(&mut self, c: char) -> bool {
        let escaped = std::mem::take(&mut self.escaped);
        match c {
            '\n' if escaped => _ = self.line.pop(),
            '\n' if self.line == self.delimiter.word => return true,
            '\n' => self.line.clear(),
            '\t' if self.delimiter.strips_tabs && self.line.is_empty() => return false,
            _ => self.line.push(c),
        }
        if let Some(inner) = &mut self.inner {
            self.escaped = c == '\\' && !escaped;
            inner.push(c);
        }
        false
    }

    pub(super) fn quote(&self, words: &[String], next: &str) -> Result<String, Fault> {
        let text = match &self.inner {
            Some(inner) => inner.quote(words, next)?,
            None => words.join(" "),
        };
        // bash joins and cuts the body's lines before it looks at the quotes in them.
        if self.inner.as_ref().is_some_and(Lexer::is_nested) && text.contains('\n') {
            return Err(Fault::Unquotable("across lines inside a here-document's expansion"));
        }
        let mut quoted = String::with_capacity(text.len());
        let mut lines = text.split('\n').peekable();
        let mut before = Some(self.line.as_str());
        while let Some(line) = lines.next() {
            let is_last = lines.peek().is_none();
            let after = if is_last { next.split('\n').next().unwrap_or("") } else { "" };
            let start = before.take();
            if let Some(fault) = self.danger(start.unwrap_or(""), line, after) {
                let has_room = |inner: &Lexer| start.is_none() || inner.is_at_rest();
                let too_late = self.substituted
                    && start.is_some_and(|start| start.starts_with(&self.delimiter.word));
                if too_late || !self.inner.as_ref().is_some_and(has_room) {
                    return Err(fault);
                }
                quoted.push_str(NOTHING);
            }
            quoted.extend([line, if is_last { "" } else { "\n" }]);
        }
        Ok(quoted)
    }

    /// What would go wrong with `part` of a value between `before` and `after` on one line.
    fn danger(&self, before: &str, part: &str, after: &str) -> Option<Fault> {
        let Delimiter { word, strips_tabs, .. } = &self.delimiter;
        let at_margin = *strips_tabs && before.is_empty();
        if at_margin && part.starts_with('\t') {
            return Some(Fault::LosesTabs);
        }
        let after =
            if at_margin && part.is_empty() { after.trim_start_matches('\t') } else { after };
        let continued = after.strip_suffix('\\').filter(|_| self.inner.is_some());
        let mut line = before.bytes().chain(part.bytes()).chain(continued.unwrap_or(after).bytes());
        let mut matched = 0;
        let differing = line.find(|byte| {
            let same = word.as_bytes().get(matched) == Some(byte);
            matched += usize::from(same);
            !same
        });
        // dash loses a byte that is not ASCII when it follows the start of the delimiter.
        let in_part = (before.len()..before.len() + part.len()).contains(&matched);
        if matched > 0 && in_part && differing.is_some_and(|byte| !byte.is_ascii()) {
            return Some(Fault::ResemblesDelimiter(word.clone()));
        }
        let ends = match differing {
            None => matched == word.len() || continued.is_some(),
            Some(_) if matched == word.len() && self.substituted => {
                part.contains(')') || after.contains(')')
            }
            Some(_) => false,
        };
        ends.then(|| Fault::EndsHereDocument(word.clone()))
    }
}
