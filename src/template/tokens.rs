//! The words of an expression: enough to find its names and to bound its depth before minijinja,
//! whose parser recurses, sees it.

use std::ops::Range;

use super::MAX_NESTING;
use super::error::{Fault, TemplateError};

const OPERATOR_WORDS: [&str; 7] = ["and", "else", "if", "in", "is", "not", "or"];
const CONSTANTS: [&str; 6] = ["true", "false", "none", "True", "False", "None"];

pub(super) struct Token<'a> {
    pub(super) text: &'a str,
    pub(super) range: Range<usize>,
    /// The number of brackets around it.
    pub(super) level: usize,
}

impl Token<'_> {
    /// An identifier that is neither an operator nor a constant.
    pub(super) fn is_name(&self) -> bool {
        !leading_name(self.text).is_empty()
            && !self.is_operator()
            && !CONSTANTS.contains(&self.text)
    }

    pub(super) fn is_operator(&self) -> bool {
        OPERATOR_WORDS.contains(&self.text) || self.text.starts_with(|c| "+-*/%~<>=!|.".contains(c))
    }
}

pub(super) fn is_name_char(c: char) -> bool {
    c == '_' || c.is_ascii_alphanumeric() || !(c.is_ascii() || c.is_whitespace())
}

/// The identifier that `text` starts with, which may be empty.
pub(super) fn leading_name(text: &str) -> &str {
    if text.starts_with(|c: char| c.is_ascii_digit()) { "" } else { leading_word(text) }
}

fn leading_word(text: &str) -> &str {
    &text[..text.find(|c| !is_name_char(c)).unwrap_or(text.len())]
}

/// The length of the string that `text` starts with, quotes included, if it ends on this line.
pub(super) fn string_length(text: &str) -> Option<usize> {
    let mut bytes = text.bytes().enumerate();
    let (_, quote) = bytes.next()?;
    loop {
        match bytes.next()? {
            (_, b'\n') => return None,
            (_, b'\\') => _ = bytes.next(),
            (at, byte) if byte == quote => return Some(at + 1),
            _ => {}
        }
    }
}

/// An upper bound on the height of the syntax tree inside one pair of brackets.
#[derive(Default)]
struct Height {
    opened_at: usize,
    /// Operators in the current element, each of which adds a level.
    operators: usize,
    /// The tallest bracket in the current element.
    nested: usize,
    /// The tallest earlier element.
    earlier: usize,
}

impl Height {
    fn total(&self) -> usize {
        self.earlier.max(self.operators + self.nested)
    }
}

/// `blocks` is how deep the expression stands, which counts toward the limit on nesting.
pub(super) fn tokenize(
    source: &str,
    inner: Range<usize>,
    blocks: usize,
) -> Result<Vec<Token<'_>>, TemplateError> {
    let mut tokens = Vec::new();
    let (mut height, mut outer) = (Height::default(), Vec::new());
    let mut rest = &source[inner.clone()];
    while let Some(first) = rest.chars().next() {
        let start = inner.end - rest.len();
        let length = match first {
            '"' | '\'' => {
                string_length(rest).ok_or_else(|| Fault::Unclosed.at(start..start + 1))?
            }
            _ if is_name_char(first) => leading_word(rest).len(),
            _ if ["==", "!=", "<=", ">=", "//", "**"].iter().any(|op| rest.starts_with(op)) => 2,
            _ => first.len_utf8(),
        };
        let range = start..start + length;
        let token = Token { text: &rest[..length], range: range.clone(), level: outer.len() };
        match first {
            '(' | '[' | '{' => {
                height.operators += 1;
                let inside = Height { opened_at: start, ..Height::default() };
                outer.push(std::mem::replace(&mut height, inside));
            }
            ')' | ']' | '}' => {
                let inside = height.total();
                height = outer.pop().ok_or_else(|| Fault::StrayBracket.at(range))?;
                height.nested = height.nested.max(inside);
            }
            ',' => height = Height { earlier: height.total(), operators: 0, nested: 0, ..height },
            _ => height.operators += usize::from(token.is_operator()),
        }
        if blocks + outer.len() + height.total() > MAX_NESTING {
            return Err(Fault::TooDeep.at(token.range));
        }
        tokens.push(token);
        rest = rest[length..].trim_start();
    }
    if outer.is_empty() {
        Ok(tokens)
    } else {
        Err(Fault::Unclosed.at(height.opened_at..height.opened_at + 1))
    }
}
