//! What can go wrong with a template, and the words for it.

use std::ops::Range;

/// A fault at a place in a template.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub(crate) struct TemplateError {
    /// Bytes of the template's source.
    pub(crate) range: Range<usize>,
    pub(crate) message: String,
    pub(crate) help: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum RenderError {
    /// Evaluation reached this variable; supply it and render again.
    #[error("`{0}` has no value")]
    Missing(String),
    #[error(transparent)]
    Failed(#[from] TemplateError),
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(super) enum Fault {
    #[error("{0}")]
    Jinja(String),
    #[error("unknown {what} `{name}`")]
    Unknown { what: &'static str, name: String, nearest: Option<&'static str> },
    #[error("this tag has no `%>` on its line")]
    UnclosedTag,
    #[error("this `{0}` is never closed")]
    UnclosedBlock(&'static str),
    #[error("this `{0}` belongs to no open block")]
    StrayTag(String),
    #[error("this bracket closes nothing")]
    StrayBracket,
    #[error("this quote or bracket is never closed")]
    Unclosed,
    #[error("there is no expression between `<<` and `>>`")]
    Empty,
    #[error("an expression needs a space after `<<` and before `>>`")]
    Misspelt(String),
    #[error("a `filter` block would turn values into code")]
    FilterBlock,
    #[error("recursive loops are not supported")]
    Recursive,
    #[error("this script's interpreter is no POSIX shell, so the value cannot be quoted for it")]
    Foreign(String),
    #[error("`{0}` uses something that is undefined")]
    Undefined(String),
    #[error("this nests deeper than the limit of 64")]
    TooDeep,
    #[error("this expands past the limit of 16 MiB")]
    TooLarge,
    #[error("this goes past the limit of 16 MiB or a million steps")]
    OutOfFuel,
    #[error("a NUL byte cannot be passed to a command")]
    Nul,
    #[error("only an integer can stand in shell arithmetic")]
    NotInteger,
    #[error("a value cannot be quoted {0}")]
    Unquotable(&'static str),
    #[error("a line of this value would end the here-document `{0}`")]
    EndsHereDocument(String),
    #[error("dash would garble a line of this value, which starts like the delimiter `{0}`")]
    ResemblesDelimiter(String),
    #[error("`<<-` would strip this value's leading tabs")]
    LosesTabs,
}

impl Fault {
    pub(super) fn unknown(what: &'static str, name: &str, known: &'static str) -> Self {
        let nearest = crate::text::suggest(name, known.split(' '));
        Self::Unknown { what, name: name.to_owned(), nearest }
    }

    pub(super) fn at(self, range: Range<usize>) -> TemplateError {
        TemplateError { range, message: self.to_string(), help: self.help() }
    }

    fn help(&self) -> Option<String> {
        Some(match self {
            Self::Unknown { nearest: Some(name), .. } => format!("did you mean `{name}`?"),
            Self::Unknown { what: "tag", .. } => {
                "text between `<% raw %>` and `<% endraw %>` is left as it is".into()
            }
            Self::UnclosedBlock(name) => format!("add `<% end{name} %>`"),
            Self::Misspelt(inner) => format!("write `<< {inner} >>`"),
            Self::FilterBlock => "filter each value instead, as in `<< name | upper >>`".into(),
            Self::Foreign(value) => {
                format!("write `<< {value} | tojson >>` for data or `<< {value} | raw >>` for code")
            }
            Self::Undefined(_) => {
                r#"give it a fallback with `| default("...")`, or test it with `if`"#.into()
            }
            Self::Unquotable(_) => {
                "put it in a shell variable earlier in the script, or insert code with `| raw`"
                    .into()
            }
            Self::EndsHereDocument(_) | Self::ResemblesDelimiter(_) => {
                "choose another delimiter".into()
            }
            Self::LosesTabs => "write `<<` without the dash".into(),
            _ => return None,
        })
    }
}
