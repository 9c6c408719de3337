//! A pass over the characters before the `kdl` crate sees them.
//!
//! That parser recurses on blocks, slashdashes, the inside of comments and every error that it
//! recovers from, and it words the usual slips poorly. So this refuses deep nesting, blanks the
//! comments and finds the errors of KDL 2 first.

mod grammar;
mod slips;
#[cfg(test)]
mod tests;

use grammar::{Grammar, Token};

use super::MAX_DEPTH;
use crate::diagnostic::{Problem, Span};
use crate::text::tokens::{Version, is_newline};

/// The parser takes hundreds of bytes of memory for each.
const MAX_WORDS: usize = 1_000_000;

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
        grammar: Grammar::default(),
        token_end: 0,
        last_comment_end: text.rfind("*/"),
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
    grammar: Grammar,
    token_end: usize,
    last_comment_end: Option<usize>,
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
        if self.version == Version::Two {
            self.problems.extend(slips::forbidden_character(self.text, self.file));
        }
        let (mut slashdashes, mut continued, mut words) = (0, false, 0);
        while let Some(next) = self.rest().chars().next() {
            let (start, rest) = (self.at, self.rest());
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
                self.follow(Token::Slashdash, start);
            } else if next.is_whitespace() {
                self.at += next.len_utf8();
                if is_newline(next) && !std::mem::take(&mut continued) {
                    self.follow(Token::Newline, start);
                }
            } else if next == '\\' && !continued {
                self.at += 1;
                continued = true;
                continue;
            } else {
                slashdashes = 0;
                let token = self.token(next)?;
                words += usize::from(matches!(token, Token::String | Token::Scalar));
                if words > MAX_WORDS {
                    let message = format!("this file goes past the limit of {MAX_WORDS} words");
                    let problem =
                        Problem::new(message).at(self.span(start, self.at - start), "here");
                    return Err(problem.help("split it with `include`"));
                }
                self.follow(token, start);
            }
            if continued && self.token_end > start && self.version == Version::Two {
                let problem =
                    Problem::new("only a comment can follow the `\\` that continues a line");
                return Err(problem
                    .at(self.span(start, self.at - start), "after a `\\`")
                    .help("put text with a backslash in a raw string: #\"…\"#"));
            }
        }
        self.follow(Token::End, self.at);
        // After a slip, the rest of its line may have been passed over, with any `}`.
        match self.open.last().filter(|_| self.problems.is_empty()) {
            Some(&start) => Err(Problem::new("a block is never closed")
                .at(self.span(start, 1), "opened here")
                .help("add the missing `}`")),
            None => Ok(()),
        }
    }

    /// Checks the place of the token that was just passed. After any error that means little.
    fn follow(&mut self, token: Token, start: usize) {
        let spaced = start > std::mem::replace(&mut self.token_end, self.at);
        if self.version == Version::Two
            && self.problems.is_empty()
            && let Err(message) = self.grammar.take(token, spaced)
        {
            let length = self.text[start..self.at].trim_end().len();
            let help =
                "a node is a name, then values and key=value pairs, then an optional { block }";
            self.problems
                .push(Problem::new(message).at(self.span(start, length), "here").help(help));
        }
    }

    fn token(&mut self, next: char) -> Result<Token, Problem> {
        let here = self.span(self.at, 1);
        let marker = if self.version == Version::One { "r" } else { "" };
        let hashes = self.rest().strip_prefix(marker).and_then(|rest| {
            let quoted = rest.trim_start_matches('#');
            quoted.starts_with('"').then_some(rest.len() - quoted.len())
        });
        let token = match (next, hashes) {
            ('"', _) => return self.string(0, None),
            (_, Some(hashes)) => return self.string(marker.len() + hashes, Some(hashes)),
            ('{', _) if self.open.len() == MAX_DEPTH => return Err(too_deep(here, "blocks")),
            ('{', _) => {
                self.open.push(self.at);
                Token::Open
            }
            ('}', _) if self.open.pop().is_none() => {
                let problem = Problem::new("this `}` closes nothing").at(here, "no block is open");
                return Err(problem.help("remove it, or add the missing `{`"));
            }
            ('}', _) => Token::Close,
            ('=', _) => {
                self.problems.extend(slips::at_equals(self.text, here));
                Token::Equals
            }
            ('(', _) => Token::OpenType,
            (')', _) => Token::CloseType,
            (';', _) => Token::Semicolon,
            _ => return Ok(self.word()),
        };
        self.at += 1;
        Ok(token)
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
    fn string(&mut self, prefix: usize, hashes: Option<usize>) -> Result<Token, Problem> {
        let start = self.at;
        self.at += prefix;
        let is_block = self.version == Version::Two && self.rest().starts_with("\"\"\"");
        let quotes = if is_block { "\"\"\"" } else { "\"" };
        let closer = quotes.to_owned() + &"#".repeat(hashes.unwrap_or(0));
        self.at += quotes.len();
        let opener = self.span(start, self.at - start);
        while let Some(next) = self.rest().chars().next() {
            if self.rest().starts_with(&closer) {
                if is_block {
                    let body = Span::new(self.file, opener.end as usize..self.at);
                    self.problems.extend(slips::in_block_string(self.text, opener, body));
                }
                self.at += closer.len();
                self.after_string(start);
                return Ok(Token::String);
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

    /// Text right after the closing quote means that the quote was meant to be inside.
    fn after_string(&mut self, start: usize) {
        let rest = self.rest();
        let ends = |next: char| next != '"' && next != '(' && ends_word(next);
        if rest.chars().next().is_none_or(ends) {
            return;
        }
        if rest.starts_with(", ") {
            let problem = Problem::new("values are separated by spaces alone");
            self.problems.push(problem.at(self.span(self.at, 1), "here").help("remove the comma"));
            return;
        }
        let help = match self.text[start..].starts_with('"') {
            true => r##"write \" for a quote inside it, or use a raw string: #"echo "hi""#"##,
            false => "put one more # at each end",
        };
        let problem = Problem::new("a quote ends this string too early").help(help);
        self.problems.push(problem.at(self.span(self.at - 1, 1), "it ends here"));
        // The other quotes on this line are out of step, so go on after the last.
        let line = &rest[..rest.find(is_newline).unwrap_or(rest.len())];
        let after = line.rfind('"').map_or(line, |last| line[last + 1..].trim_start_matches('#'));
        self.at += line.len() - after.len();
    }

    fn escape(&mut self) {
        let rest = self.rest();
        let Some(next) = rest.chars().next() else { return };
        if next.is_whitespace() && self.version == Version::Two {
            self.at += rest.len() - rest.trim_start().len();
            return;
        }
        let known = if self.version == Version::One { "\"\\bfnrt/" } else { "\"\\bfnrts" };
        if !known.contains(next) && !slips::is_code_point(rest) {
            self.problems.push(
                Problem::new(format!("`\\{next}` is not an escape in KDL"))
                    .at(self.span(self.at - 1, 1 + next.len_utf8()), "unknown escape")
                    .help(format!("use a raw string, #\"…\\{next}…\"#, or double the backslash")),
            );
        }
        self.at += next.len_utf8();
    }

    fn word(&mut self) -> Token {
        let rest = self.rest();
        let may_close = |at| self.version == Version::One || self.last_comment_end > Some(at);
        // A slash that opens no comment is taken in, to say that a path needs quotes.
        let is_end = |(index, character): &(usize, char)| match character {
            '/' => {
                ["//", "/-"].iter().any(|opener| rest[*index..].starts_with(opener))
                    || (rest[*index..].starts_with("/*") && may_close(self.at + index))
            }
            _ => ends_word(*character),
        };
        let length =
            rest.char_indices().skip(1).find(is_end).map_or(rest.len(), |(index, _)| index);
        let (word, span) = (&rest[..length], self.span(self.at, length));
        self.at += length;
        if self.version == Version::One {
            return Token::String;
        }
        if word == "r#" && self.rest().starts_with('"') {
            self.at -= 1;
        }
        let problem = slips::in_word(word, self.rest(), span);
        if problem.is_some() && word.starts_with(['#', '[']) {
            self.at += self.rest().find(is_newline).unwrap_or(self.rest().len());
        }
        self.problems.extend(problem);
        if word.starts_with('#') || slips::is_numeric(word) { Token::Scalar } else { Token::String }
    }
}
