//! A pass over the characters before the `kdl` crate sees them.
//!
//! That parser recurses on blocks, slashdashes and the inside of comments, and words the usual
//! slips poorly. So this refuses deep nesting, blanks the comments and names those slips.

use super::MAX_DEPTH;
use crate::diagnostic::{Problem, Span};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Version {
    One,
    Two,
}

/// The text with spaces in place of its block comments, so that every offset stays.
pub(super) fn scan(text: &str, file: u32, version: Version) -> Result<String, Vec<Problem>> {
    let mut scanner = Scanner {
        text,
        at: 0,
        file,
        version,
        open: Vec::new(),
        problems: Vec::new(),
        clean: String::new(),
    };
    if let Err(fatal) = scanner.document() {
        scanner.problems.push(fatal);
    }
    if !scanner.problems.is_empty() {
        return Err(scanner.problems);
    }
    scanner.clean += &text[scanner.clean.len()..];
    Ok(scanner.clean)
}

struct Scanner<'a> {
    text: &'a str,
    at: usize,
    file: u32,
    version: Version,
    /// Where each unclosed `{` stands.
    open: Vec<usize>,
    problems: Vec<Problem>,
    clean: String,
}

fn is_newline(character: char) -> bool {
    matches!(character, '\n' | '\r' | '\u{b}' | '\u{c}' | '\u{85}' | '\u{2028}' | '\u{2029}')
}

fn ends_word(character: char) -> bool {
    character.is_whitespace() || "\\/(){};\"=".contains(character)
}

fn too_deep(span: Span, what: &str) -> Problem {
    Problem::new(format!("{what} are nested more than {MAX_DEPTH} deep"))
        .at(span, "past the limit")
        .help(format!("the limit is {MAX_DEPTH} levels"))
}

impl<'a> Scanner<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn span(&self, start: usize, length: usize) -> Span {
        Span::new(self.file, start..start + length)
    }

    fn document(&mut self) -> Result<(), Problem> {
        let mut slashdashes = 0;
        while let Some(next) = self.rest().chars().next() {
            let rest = self.rest();
            if rest.starts_with("//") {
                self.at += rest.find(is_newline).unwrap_or(rest.len());
            } else if rest.starts_with("/*") {
                self.block_comment()?;
            } else if rest.starts_with("/-") {
                slashdashes += 1;
                if slashdashes > 1 {
                    let problem = Problem::new("a slashdash cannot comment out another slashdash");
                    return Err(problem
                        .at(self.span(self.at, 2), "the second")
                        .help("remove one `/-`"));
                }
                self.at += 2;
            } else if next.is_whitespace() || next == '\\' {
                self.at += next.len_utf8();
            } else {
                slashdashes = 0;
                self.token(next)?;
            }
        }
        match self.open.last() {
            Some(&start) => Err(Problem::new("a block is never closed")
                .at(self.span(start, 1), "opened here")
                .help("add the missing `}`")),
            None => Ok(()),
        }
    }

    fn token(&mut self, next: char) -> Result<(), Problem> {
        let here = self.span(self.at, 1);
        let marker = if self.version == Version::One { "r" } else { "" };
        let hashes = self.rest().strip_prefix(marker).and_then(|rest| {
            let quoted = rest.trim_start_matches('#');
            quoted.starts_with('"').then_some(rest.len() - quoted.len())
        });
        match (next, hashes) {
            ('"', _) => return self.string(0, None),
            (_, Some(hashes)) => return self.string(marker.len() + hashes, Some(hashes)),
            ('{', _) if self.open.len() == MAX_DEPTH => return Err(too_deep(here, "blocks")),
            ('{', _) => self.open.push(self.at),
            ('}', _) if self.open.pop().is_none() => {
                let problem = Problem::new("this `}` closes nothing").at(here, "no block is open");
                return Err(problem.help("remove it, or add the missing `{`"));
            }
            ('(' | ')' | ';' | '=' | '}', _) => {}
            _ => {
                self.word();
                return Ok(());
            }
        }
        self.at += 1;
        Ok(())
    }

    fn block_comment(&mut self) -> Result<(), Problem> {
        let (start, bytes) = (self.at, self.text.as_bytes());
        let mut depth = 0;
        loop {
            match bytes.get(self.at..self.at + 2) {
                Some(b"/*") if depth == MAX_DEPTH => {
                    return Err(too_deep(self.span(self.at, 2), "comments"));
                }
                Some(b"/*") => (depth, self.at) = (depth + 1, self.at + 2),
                Some(b"*/") if depth == 1 => break,
                Some(b"*/") => (depth, self.at) = (depth - 1, self.at + 2),
                Some(_) => self.at += 1,
                None => {
                    let problem = Problem::new("a comment is never closed");
                    return Err(problem.at(self.span(start, 2), "opened here").help(
                        "close it with `*/`; if this is a glob such as src/*.c, put it in quotes",
                    ));
                }
            }
        }
        self.at += 2;
        self.clean += &self.text[self.clean.len()..start];
        self.clean.extend(std::iter::repeat_n(' ', self.at - start));
        Ok(())
    }

    /// `hashes` is `Some` for a raw string.
    fn string(&mut self, prefix: usize, hashes: Option<usize>) -> Result<(), Problem> {
        let start = self.at;
        self.at += prefix;
        let is_block = self.version == Version::Two && self.rest().starts_with("\"\"\"");
        let quotes = if is_block { "\"\"\"" } else { "\"" };
        let closer = quotes.to_owned() + &"#".repeat(hashes.unwrap_or(0));
        self.at += quotes.len();
        let opener = self.span(start, self.at - start);
        while let Some(next) = self.rest().chars().next() {
            if self.rest().starts_with(&closer) {
                self.at += closer.len();
                return Ok(());
            }
            if is_newline(next) && !is_block && self.version == Version::Two {
                break;
            }
            self.at += next.len_utf8();
            if next == '\\' && hashes.is_none() {
                self.escape();
            }
        }
        Err(Problem::new("a string is never closed").at(opener, "opened here").help(
            match is_block {
                true => format!("end it with {closer} on a line of its own"),
                false => format!(
                    "end it with {closer}; a string of several lines goes between two \"\"\""
                ),
            },
        ))
    }

    fn escape(&mut self) {
        let rest = self.rest();
        let Some(next) = rest.chars().next() else { return };
        if next.is_whitespace() && self.version == Version::Two {
            self.at += rest.len() - rest.trim_start().len();
            return;
        }
        let known = if self.version == Version::One { "\"\\bfnrt/" } else { "\"\\bfnrts" };
        if !known.contains(next) && !rest.starts_with("u{") {
            self.problems.push(
                Problem::new(format!("`\\{next}` is not an escape in KDL"))
                    .at(self.span(self.at - 1, 1 + next.len_utf8()), "unknown escape")
                    .help(format!("use a raw string, #\"…\\{next}…\"#, or double the backslash")),
            );
        }
        self.at += next.len_utf8();
    }

    fn word(&mut self) {
        let rest = self.rest();
        // A slash that opens no comment is taken in, to say that a path needs quotes.
        let is_end = |(index, character): &(usize, char)| match character {
            '/' => {
                ["//", "/-"].iter().any(|opener| rest[*index..].starts_with(opener))
                    || (rest[*index..].starts_with("/*") && rest[*index..].contains("*/"))
            }
            _ => ends_word(*character),
        };
        let length =
            rest.char_indices().skip(1).find(is_end).map_or(rest.len(), |(index, _)| index);
        let (word, span) = (&rest[..length], self.span(self.at, length));
        self.at += length;
        if self.version == Version::One {
            return;
        }
        let (message, fix) = if ["true", "false", "null"].contains(&word) {
            (format!("KDL 2 has no bare `{word}`"), format!("#{word}"))
        } else if word.starts_with('\'')
            && !word[1..].contains('\'')
            && self.rest().starts_with(' ')
        {
            let problem = Problem::new("KDL has no single-quoted strings").at(span, "starts here");
            return self.problems.push(problem.help("use double quotes"));
        } else if word.starts_with('#') {
            if ["#true", "#false", "#null", "#inf", "#-inf", "#nan"].contains(&word) {
                return;
            }
            self.at += self.rest().find(is_newline).unwrap_or(self.rest().len());
            let problem = Problem::new("`#` does not start a comment in KDL").at(span, "here");
            return self
                .problems
                .push(problem.help("write `//` for a comment, or #true, #false or #null"));
        } else if word.contains(['/', '[', ']', '#']) || is_broken_number(word) {
            (format!("`{word}` needs quotes"), format!("\"{word}\""))
        } else {
            return;
        };
        self.problems.push(Problem::new(message).at(span, "here").help(format!("write {fix}")));
    }
}

/// Starts as a number does and goes on as something else, like `5s` or `1.2.3`.
fn is_broken_number(word: &str) -> bool {
    let digits = word.trim_start_matches(['+', '-']).replace('_', "");
    digits.starts_with(|first: char| first.is_ascii_digit())
        && digits.parse::<f64>().is_err()
        && !["0x", "0o", "0b"].iter().any(|radix| digits.starts_with(radix))
}
