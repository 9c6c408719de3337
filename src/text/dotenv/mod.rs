//! `.env` files.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

/// For all values of one file together, so that doubling line by line ends early.
const MAX_BYTES: usize = 16 << 20;
const MAX_NESTING: usize = 64;

/// A line that cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub(crate) struct DotenvError {
    /// Bytes of the parsed text.
    pub(crate) range: Range<usize>,
    pub(crate) message: String,
    pub(crate) help: Option<String>,
}

/// The file's entries, each name once with its last value.
///
/// `$NAME` is looked up through `outer` first, then among earlier entries, then in
/// `earlier_files`; unset, it is empty.
pub(crate) fn parse(
    text: &str,
    outer: &dyn Fn(&str) -> Option<String>,
    earlier_files: &BTreeMap<String, String>,
) -> Result<Vec<(String, String)>, DotenvError> {
    if let Some(at) = text.find('\0') {
        return Err(error(at..at + 1, "a NUL byte cannot be part of the environment", "remove it"));
    }
    let mut parser = Parser {
        text,
        at: 0,
        outer,
        earlier_files,
        entries: Vec::new(),
        places: HashMap::new(),
        expanded: 0,
    };
    loop {
        parser.take_while(char::is_whitespace);
        match parser.peek() {
            None => return Ok(parser.entries),
            Some('#') => _ = parser.take_while(|c| c != '\n'),
            Some(_) => parser.entry()?,
        }
    }
}

fn error(range: Range<usize>, message: impl Into<String>, help: &str) -> DotenvError {
    DotenvError { range, message: message.into(), help: Some(help.to_owned()) }
}

fn is_blank(c: char) -> bool {
    c == ' ' || c == '\t'
}

fn is_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
    outer: &'a dyn Fn(&str) -> Option<String>,
    earlier_files: &'a BTreeMap<String, String>,
    entries: Vec<(String, String)>,
    /// Each name's index in `entries`.
    places: HashMap<&'a str, usize>,
    expanded: usize,
}

impl<'a> Parser<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn peek(&self) -> Option<char> {
        self.rest().chars().next()
    }

    fn next(&mut self) -> Option<char> {
        self.peek().inspect(|c| self.at += c.len_utf8())
    }

    fn eat(&mut self, prefix: &str) -> bool {
        let found = self.rest().starts_with(prefix);
        self.at += if found { prefix.len() } else { 0 };
        found
    }

    fn take_while(&mut self, keep: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let taken = &rest[..rest.find(|c| !keep(c)).unwrap_or(rest.len())];
        self.at += taken.len();
        taken
    }

    fn to_line_end(&self, start: usize) -> Range<usize> {
        start..self.text[start..].find('\n').map_or(self.text.len(), |length| start + length)
    }

    fn entry(&mut self) -> Result<(), DotenvError> {
        let start = self.at;
        let exported = self.eat("export ") || self.eat("export\t");
        self.take_while(is_blank);
        let name = self.take_while(|c| is_name(c) || c == '.' || c == '-');
        self.take_while(is_blank);
        if exported && matches!(self.peek(), None | Some('\n')) && self.places.contains_key(name) {
            return Ok(());
        }
        if name.is_empty() || !self.eat("=") {
            let help = "write NAME=value, or start a comment with #";
            return Err(error(self.to_line_end(start), "this line sets no variable", help));
        }
        let value = self.value()?;
        let place = *self.places.entry(name).or_insert(self.entries.len());
        match self.entries.get_mut(place) {
            Some(entry) => entry.1 = value,
            None => self.entries.push((name.to_owned(), value)),
        }
        Ok(())
    }

    fn value(&mut self) -> Result<String, DotenvError> {
        let spaced = !self.take_while(is_blank).is_empty();
        let value = match self.peek() {
            Some('#') if spaced => String::new(),
            Some(quote @ ('\'' | '"')) => self.quoted(quote)?,
            _ => self.unquoted()?,
        };
        self.take_while(is_blank);
        if matches!(self.peek(), None | Some('\n' | '#')) {
            return Ok(value);
        }
        let help = "put the whole value inside one pair of quotes";
        Err(error(self.to_line_end(self.at), "text follows the closing quote", help))
    }

    fn unquoted(&mut self) -> Result<String, DotenvError> {
        let mut value = String::new();
        loop {
            let blanks = self.take_while(is_blank);
            match self.peek() {
                None | Some('\n') => return Ok(value),
                Some('#') if !blanks.is_empty() => return Ok(value),
                Some(_) => value.push_str(blanks),
            }
            self.piece(&mut value, 0)?;
        }
    }

    fn quoted(&mut self, quote: char) -> Result<String, DotenvError> {
        let start = self.at;
        self.next();
        let mut value = String::new();
        loop {
            match self.peek() {
                None => {
                    let help = format!("end the value with {quote}");
                    return Err(error(start..start + 1, "this quote is never closed", &help));
                }
                Some(c) if c == quote => {
                    self.next();
                    return Ok(value);
                }
                Some(_) if quote == '\'' => value.extend(self.next()),
                Some('\\') => self.escape(&mut value),
                Some(_) => self.piece(&mut value, 0)?,
            }
        }
    }

    /// An unknown escape keeps its backslash, as in `"C:\data"`.
    fn escape(&mut self, value: &mut String) {
        self.next();
        match self.next() {
            Some('n') => value.push('\n'),
            Some('r') => value.push('\r'),
            Some('t') => value.push('\t'),
            Some(c @ ('"' | '\\' | '$' | '`')) => value.push(c),
            Some('\n') | None => {}
            Some(c) => value.extend(['\\', c]),
        }
    }

    /// One character or one reference to a variable.
    fn piece(&mut self, value: &mut String, depth: usize) -> Result<(), DotenvError> {
        let start = self.at;
        let starts_name = |rest: &str| rest.starts_with(|c: char| c.is_alphabetic() || c == '_');
        let expansion = if self.eat("${") {
            self.braced(start, depth)?
        } else if self.rest().strip_prefix('$').is_some_and(starts_name) {
            self.next();
            let name = self.take_while(is_name);
            self.lookup(name).unwrap_or_default()
        } else {
            let character = if self.eat("\\$") { Some('$') } else { self.next() };
            value.extend(character);
            return Ok(());
        };
        self.charge(start, expansion.len())?;
        value.push_str(&expansion);
        Ok(())
    }

    fn charge(&mut self, start: usize, bytes: usize) -> Result<(), DotenvError> {
        self.expanded += bytes;
        if self.expanded <= MAX_BYTES {
            return Ok(());
        }
        let message = "the values of this file expand past the limit of 16 MiB";
        Err(error(start..self.at, message, "look for a value that repeats earlier ones"))
    }

    fn braced(&mut self, start: usize, depth: usize) -> Result<String, DotenvError> {
        let help = "write ${NAME} or ${NAME:-default}; single quotes keep a $ as it is";
        let malformed =
            |parser: &Self| error(parser.to_line_end(start), "this ${ cannot be read", help);
        if depth >= MAX_NESTING {
            return Err(error(start..self.at, "defaults nest deeper than the limit of 64", help));
        }
        let name = self.take_while(is_name);
        let found = match self.lookup(name) {
            _ if name.is_empty() => return Err(malformed(self)),
            found if self.eat(":-") => found.filter(|value| !value.is_empty()),
            found if self.eat("-") || self.peek() == Some('}') => found,
            _ => return Err(malformed(self)),
        };
        let mut default = String::new();
        while !self.eat("}") {
            if matches!(self.peek(), None | Some('\n')) {
                return Err(malformed(self));
            }
            self.piece(&mut default, depth + 1)?;
        }
        Ok(found.unwrap_or(default))
    }

    fn lookup(&self, name: &str) -> Option<String> {
        (self.outer)(name)
            .or_else(|| Some(self.entries.get(*self.places.get(name)?)?.1.clone()))
            .or_else(|| self.earlier_files.get(name).cloned())
    }
}
