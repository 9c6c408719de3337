//! Templates: scan, resolve, quote.
//!
//! `scan` finds the tags among the shell's own syntax, `program` checks them and hands them to
//! minijinja, `jinja` runs that, and `shell` quotes each value for the place where it lands.

mod convert;
mod dialect;
mod error;
mod filters;
mod jinja;
mod program;
mod scan;
mod shell;
#[cfg(test)]
mod tests;
mod tokens;
mod value;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

pub(crate) use dialect::Dialect;
use error::Fault;
pub(crate) use error::{RenderError, TemplateError};
use program::Program;
use scan::{Kind, Part};
pub(crate) use shell::check_shell_append;
pub(crate) use value::Value;

/// Lower for the fuzzer, which would spend its time on inputs that come close.
pub(crate) const MAX_BYTES: usize = if cfg!(fuzzing) { 64 << 10 } else { 16 << 20 };
const MAX_NESTING: usize = 64;

/// Checked text with `<< expressions >>` and `<% tags %>`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Template {
    source: String,
    dialect: Dialect,
    body: Body,
    names: Vec<(String, Range<usize>)>,
    /// What would be an expression if it had its spaces.
    near_misses: Vec<Range<usize>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Body {
    Verbatim,
    /// Text and plain names, which need no minijinja.
    Names(Vec<Part>),
    Program(Program),
}

/// A stretch of an expansion, before quoting.
enum Piece<'a> {
    Code(Cow<'a, str>),
    /// With the range of the expression that gave it.
    Data(Cow<'a, Value>, Range<usize>),
}

impl Template {
    /// Finds every fault that does not depend on the variables' values.
    pub(crate) fn compile(source: &str, dialect: Dialect) -> Result<Self, Vec<TemplateError>> {
        if let Some(at) = source.find('\0') {
            return Err(vec![Fault::Nul.at(at..at + 1)]);
        }
        let mut template = Self { dialect, ..Self::plain(source) };
        if !source.contains('<') {
            return Ok(template);
        }
        let (parts, near_misses) = scan::scan(source).map_err(|error| vec![error])?;
        template.near_misses = near_misses;
        if matches!(&parts[..], [only] if only.kind == Kind::Text && only.range == (0..source.len()))
        {
            return Ok(template);
        }
        let checked = program::check(source, &parts, dialect)?;
        template.names = checked.names;
        template.body = checked.program.map_or(Body::Names(parts), Body::Program);
        Ok(template)
    }

    /// Text that is never expanded.
    pub(crate) fn plain(text: impl Into<String>) -> Self {
        Self {
            source: text.into(),
            dialect: Dialect::Text,
            body: Body::Verbatim,
            names: Vec::new(),
            near_misses: Vec::new(),
        }
    }

    pub(crate) fn source(&self) -> &str {
        &self.source
    }

    /// The text, when there is nothing to expand.
    pub(crate) fn literal(&self) -> Option<&str> {
        matches!(self.body, Body::Verbatim).then_some(&self.source)
    }

    /// Whether words put at its end would become arguments of a shell command.
    pub(crate) fn takes_trailing_words(&self) -> bool {
        self.dialect == Dialect::Shell && check_shell_append(&self.outline())
    }

    /// The source with a plain word in place of each expression, and without its tags.
    fn outline(&self) -> String {
        let parts = scan::scan(&self.source).map(|(parts, _)| parts).unwrap_or_default();
        let stand_in = |part: &Part| match part.kind {
            Kind::Text => &self.source[part.inner.clone()],
            Kind::Expression => "word",
            Kind::Tag => "",
        };
        parts.iter().map(stand_in).collect()
    }

    /// Each free variable once, with the place of its first use.
    pub(crate) fn names(&self) -> &[(String, Range<usize>)] {
        &self.names
    }

    /// An error for each `<<name>>` that lacks a space and names a defined variable.
    pub(crate) fn misspelt(&self, is_defined: &dyn Fn(&str) -> bool) -> Vec<TemplateError> {
        let check = |range: &Range<usize>| {
            let inner = self.source.get(range.clone())?.trim_matches(['<', '>', ' ']);
            is_defined(tokens::leading_name(inner))
                .then(|| Fault::Misspelt(inner.to_owned()).at(range.clone()))
        };
        self.near_misses.iter().filter_map(check).collect()
    }

    /// The text with every value in place, quoted as the dialect asks.
    pub(crate) fn render(&self, known: &BTreeMap<String, Value>) -> Result<String, RenderError> {
        match self.literal() {
            Some(text) => Ok(text.to_owned()),
            None => Ok(self.join(&self.expand(known)?)?),
        }
    }

    /// Like `render`, but a source that is exactly one expression keeps its type.
    pub(crate) fn evaluate(&self, known: &BTreeMap<String, Value>) -> Result<Value, RenderError> {
        match &self.expand(known)?[..] {
            [Piece::Data(value, range)] if *range == (0..self.source.len()) => {
                Ok(value.as_ref().clone())
            }
            pieces => Ok(Value::Text(self.join(pieces)?)),
        }
    }

    pub(crate) fn evaluate_words(
        &self,
        known: &BTreeMap<String, Value>,
    ) -> Result<Vec<String>, RenderError> {
        match self.literal() {
            Some(word) => Ok(vec![word.to_owned()]),
            None => Ok(self.evaluate(known)?.words()),
        }
    }

    fn expand<'a>(
        &'a self,
        known: &'a BTreeMap<String, Value>,
    ) -> Result<Vec<Piece<'a>>, RenderError> {
        let parts = match &self.body {
            Body::Verbatim => return Ok(vec![Piece::Code(Cow::Borrowed(&self.source))]),
            Body::Program(program) => return jinja::run(program, self, known),
            Body::Names(parts) => parts,
        };
        let mut size = 0;
        let piece = |part: &Part| {
            let text = &self.source[part.inner.clone()];
            if part.kind == Kind::Text {
                return Ok(Piece::Code(Cow::Borrowed(text)));
            }
            let value = known.get(text).ok_or_else(|| RenderError::Missing(text.to_owned()))?;
            size += value.size();
            if size > MAX_BYTES {
                return Err(Fault::TooLarge.at(part.range.clone()).into());
            }
            Ok(Piece::Data(Cow::Borrowed(value), part.range.clone()))
        };
        parts.iter().map(piece).collect()
    }

    fn join(&self, pieces: &[Piece]) -> Result<String, TemplateError> {
        let text = if self.dialect == Dialect::Shell {
            shell::write(pieces)?
        } else {
            let mut text = String::new();
            for piece in pieces {
                match piece {
                    Piece::Code(code) => text.push_str(code),
                    Piece::Data(value, _) => text.push_str(&value.to_string()),
                }
            }
            text
        };
        let whole = 0..self.source.len();
        if text.len() > MAX_BYTES {
            Err(Fault::TooLarge.at(whole))
        } else if self.dialect != Dialect::Text && text.contains('\0') {
            Err(Fault::Nul.at(whole))
        } else {
            Ok(text)
        }
    }
}
