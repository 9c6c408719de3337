//! Reading one KDL value as the type that a setting wants.

use std::time::Duration;

use kdl::{KdlEntry, KdlValue};

use super::Reading;
use crate::diagnostic::{Problem, Span, Spanned};
use crate::taskfile::{Definition, Text};
use crate::template::{Dialect, Template, Value};

/// One value or property. A reader that gives `None` has reported why.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub reading: &'a Reading<'a>,
    pub entry: &'a KdlEntry,
    pub node: &'a str,
}

impl<'a> Entry<'a> {
    pub fn key(self) -> Option<&'a str> {
        self.entry.name().map(|name| name.value())
    }

    pub fn key_span(self) -> Span {
        self.reading.span(self.entry.name().map_or(self.entry.span(), |name| name.span()))
    }

    /// The value alone, without its key.
    pub fn span(self) -> Span {
        let whole = self.reading.span(self.entry.span());
        let written = self.entry.format().map_or("", |format| &format.value_repr);
        match whole.text(self.reading.files).rfind(written).filter(|_| !written.is_empty()) {
            Some(offset) => {
                let start = whole.start as usize + offset;
                Span::new(whole.file, start..start + written.len())
            }
            None => whole,
        }
    }

    pub fn refuse<T>(self, message: impl Into<String>, help: impl Into<String>) -> Option<T> {
        self.reading.report(Problem::new(message).at(self.span(), "here").help(help));
        None
    }

    fn expected<T>(self, what: &str, help: impl Into<String>) -> Option<T> {
        self.refuse(format!("`{}` takes {what}", self.key().unwrap_or(self.node)), help)
    }

    /// Numbers count, as written: `1.10` stays `1.10`.
    pub fn string(self) -> Option<String> {
        match self.entry.value() {
            KdlValue::String(text) if text.contains('\0') => {
                self.refuse("a NUL character cannot be passed to a command", "remove it")
            }
            KdlValue::String(text) => Some(text.clone()),
            KdlValue::Integer(_) | KdlValue::Float(_) => {
                Some(self.span().text(self.reading.files).into())
            }
            KdlValue::Bool(_) | KdlValue::Null => {
                self.expected("a string", "put the value in quotes")
            }
        }
    }

    pub fn name(self) -> Option<Spanned<String>> {
        let value = self.string()?;
        if value.trim().is_empty() || value.contains(char::is_control) {
            return self
                .refuse("this cannot be a name", "a name is not blank, and stays on one line");
        }
        Some(Spanned { value, span: self.span() })
    }

    /// A string in which a template would be taken for plain text.
    pub fn fixed(self) -> Option<Spanned<String>> {
        let name = self.name()?;
        if Template::compile(&name.value, Dialect::Text).is_ok_and(|it| it.literal().is_none()) {
            let help = "it is read before any variable has a value, so write it out";
            return self.expected("no templates here", help);
        }
        Some(name)
    }

    pub fn template(self, dialect: impl FnOnce(&str) -> Dialect) -> Option<Text> {
        let (source, span) = (self.string()?, self.span());
        match Template::compile(&source, dialect(&source)) {
            Ok(template) => {
                let names = template.names().iter().map(|(name, _)| name.clone());
                self.reading.mentioned.borrow_mut().extend(names);
                Some(Text { template, span })
            }
            Err(errors) => {
                let text = Text { template: Template::plain(source), span };
                for error in errors {
                    self.reading.report(text.problem(self.reading.files, error));
                }
                // Kept as plain text, so that this one fault leads to no others.
                Some(text)
            }
        }
    }

    pub fn text(self) -> Option<Text> {
        self.template(|_| Dialect::Text)
    }

    pub fn script(self, shell: &[String]) -> Option<Text> {
        self.template(|source| Dialect::of_script(source, shell))
    }

    /// Text that `check` has passed, unless a template puts that off until it runs.
    pub fn checked_text(
        self,
        check: impl Fn(&str) -> Result<(), String>,
        help: &str,
    ) -> Option<Text> {
        let text = self.text()?;
        match text.template.literal().map(check) {
            Some(Err(message)) => self.refuse(message, help),
            _ => Some(text),
        }
    }

    /// A variable's value, which keeps its KDL type.
    pub fn definition(self) -> Option<Definition> {
        Some(match self.entry.value() {
            KdlValue::String(_) => Definition::One(self.text()?),
            KdlValue::Bool(value) => Definition::Constant(Value::Bool(*value)),
            KdlValue::Null => Definition::Constant(Value::None),
            KdlValue::Float(_) => Definition::Constant(Value::Float(self.string()?)),
            KdlValue::Integer(_) => {
                // `0755` and `0x1F` keep their spelling.
                let written = self.string()?;
                let number =
                    written.parse::<i64>().ok().filter(|number| number.to_string() == written);
                Definition::Constant(number.map_or(Value::Text(written), Value::Int))
            }
        })
    }

    pub fn boolean(self) -> Option<bool> {
        self.entry.value().as_bool().or_else(|| self.expected("a boolean", "write #true or #false"))
    }

    pub fn count(self, least: u32) -> Option<u32> {
        let count = self.entry.value().as_integer().and_then(|number| u32::try_from(number).ok());
        let help = format!("write a number from {least} up, without quotes");
        count.filter(|count| *count >= least).or_else(|| self.expected("a whole number", help))
    }

    /// A count in which 0 stands for no limit.
    pub fn limit(self) -> Option<usize> {
        self.count(0).map(|count| if count == 0 { usize::MAX } else { count as usize })
    }

    pub fn factor(self) -> Option<f64> {
        let value = self.entry.value();
        let number = value.as_float().or(value.as_integer().map(|number| number as f64));
        let number = number.filter(|number| number.is_finite() && *number >= 1.0);
        number
            .or_else(|| self.expected("a number of 1 or more", "2 doubles each delay; 1 keeps it"))
    }

    pub fn duration(self) -> Option<Duration> {
        let text = self.string()?;
        if text.parse::<f64>().is_ok() {
            let help = format!("write \"{text}s\" for seconds; the units are ms, s, m, h and d");
            return self.refuse(format!("the duration {text} has no unit"), help);
        }
        match crate::text::duration::parse(&text) {
            Ok(duration) => Some(duration),
            Err(message) => self.refuse(message, "the units are ms, s, m, h and d"),
        }
    }

    pub fn regex(self) -> Option<String> {
        let pattern = self.string()?;
        let Err(error) = regex::bytes::Regex::new(&pattern) else { return Some(pattern) };
        let error = error.to_string();
        let cause = error.lines().last().unwrap_or("").trim_start_matches("error: ");
        self.refuse(
            format!("this regex is wrong: {cause}"),
            "a backslash makes a special character plain",
        )
    }

    pub fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Option<T> {
        self.choose(&self.string()?, choices)
    }

    /// Choices separated by spaces.
    pub fn choices<T: Copy>(self, choices: &[(&str, T)]) -> Option<Vec<T>> {
        self.string()?.split_whitespace().map(|word| self.choose(word, choices)).collect()
    }

    fn choose<T: Copy>(self, word: &str, choices: &[(&str, T)]) -> Option<T> {
        if let Some((_, value)) = choices.iter().find(|(name, _)| *name == word) {
            return Some(*value);
        }
        let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
        let problem =
            Problem::new(format!("`{}` cannot be `{word}`", self.key().unwrap_or(self.node)))
                .at(self.span(), format!("one of {}", names.join(", ")))
                .help(format!("for example: {}", names.first().unwrap_or(&"")));
        self.reading.report(problem.suggest(word, names));
        None
    }
}
