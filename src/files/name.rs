//! Matching one file name. No regex is built: a no-op run parses thousands of patterns, and
//! compiling even one costs more than listing a folder.

use std::ops::RangeInclusive;

#[derive(Clone, Debug)]
enum Token {
    Text(String),
    Star,
    /// One character; `?` is the negation of no ranges.
    One {
        negated: bool,
        ranges: Vec<RangeInclusive<char>>,
    },
}

/// The part of a pattern between two slashes.
#[derive(Clone, Debug)]
pub(super) struct NamePattern {
    /// The name that it spells out: `[id].js` is a class, but also the name of a file.
    spelling: String,
    /// Empty when there is no wildcard.
    tokens: Vec<Token>,
}

impl NamePattern {
    /// As in a shell, a `[` that nothing closes is an ordinary character.
    pub fn parse(text: &str) -> Self {
        let mut tokens = Vec::new();
        let mut rest = text;
        while let Some((first, after)) = split_char(rest) {
            rest = after;
            match first {
                '*' => tokens.push(Token::Star),
                '?' => tokens.push(Token::One { negated: true, ranges: Vec::new() }),
                '[' if let Some((class, after)) = parse_class(rest) => {
                    tokens.push(class);
                    rest = after;
                }
                _ => {
                    let escaped = split_char(rest).filter(|_| first == '\\');
                    let (plain, after) = escaped.unwrap_or((first, rest));
                    rest = after;
                    match tokens.last_mut() {
                        Some(Token::Text(text)) => text.push(plain),
                        _ => tokens.push(Token::Text(plain.into())),
                    }
                }
            }
        }
        match tokens.as_mut_slice() {
            [Token::Text(name)] => Self { spelling: std::mem::take(name), tokens: Vec::new() },
            _ => Self { spelling: text.to_owned(), tokens },
        }
    }

    pub fn literal(&self) -> Option<&str> {
        self.tokens.is_empty().then_some(&self.spelling)
    }

    pub fn spells(&self, name: &[u8]) -> bool {
        self.spelling.as_bytes() == name
    }

    /// Going back only to the latest star keeps this within pattern length times name length.
    pub fn matches_by_wildcard(&self, name: &[u8]) -> bool {
        let (mut tokens, mut rest) = (self.tokens.as_slice(), name);
        let mut latest_star = None;
        loop {
            let advanced = match tokens {
                [] if rest.is_empty() => return true,
                [] => None,
                [Token::Star] => return true,
                [Token::Star, Token::Text(end)] => return rest.ends_with(end.as_bytes()),
                [Token::Star, later @ ..] => {
                    latest_star = Some((later, rest));
                    Some((later, rest))
                }
                [Token::Text(text), later @ ..] => {
                    rest.strip_prefix(text.as_bytes()).map(|rest| (later, rest))
                }
                [Token::One { negated, ranges }, later @ ..] => split_name(rest)
                    .filter(|(c, _)| ranges.iter().any(|range| range.contains(c)) != *negated)
                    .map(|(_, rest)| (later, rest)),
            };
            if advanced.is_none() {
                latest_star =
                    latest_star.and_then(|(later, from)| Some((later, split_name(from)?.1)));
            }
            let Some(next) = advanced.or(latest_star) else { return false };
            (tokens, rest) = next;
        }
    }
}

fn split_char(text: &str) -> Option<(char, &str)> {
    let mut chars = text.chars();
    Some((chars.next()?, chars.as_str()))
}

/// A byte that is not UTF-8 counts as one character.
fn split_name(name: &[u8]) -> Option<(char, &[u8])> {
    let start = name.get(..4).unwrap_or(name).utf8_chunks().next()?;
    match start.valid().chars().next() {
        Some(first) => Some((first, name.get(first.len_utf8()..)?)),
        None => Some((char::REPLACEMENT_CHARACTER, name.get(1..)?)),
    }
}

/// The class that `text` holds after a `[`, and what follows it.
fn parse_class(text: &str) -> Option<(Token, &str)> {
    let negation = text.strip_prefix(['!', '^']);
    let mut rest = negation.unwrap_or(text);
    let mut ranges = Vec::new();
    loop {
        let (low, after) = split_char(rest)?;
        if low == ']' && !ranges.is_empty() {
            return Some((Token::One { negated: negation.is_some(), ranges }, after));
        }
        let range_end = after.strip_prefix('-').and_then(split_char).filter(|(c, _)| *c != ']');
        let (high, after) = range_end.unwrap_or((low, after));
        ranges.push(low..=high);
        rest = after;
    }
}

/// How many bytes after a `[` belong to its class.
pub(super) fn class_length(text: &str) -> usize {
    let name = text.split('/').next().unwrap_or(text);
    parse_class(name).map_or(0, |(_, after)| name.len() - after.len())
}
