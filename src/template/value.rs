//! What a variable holds.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

/// Counted for each element, so that a list of empty strings has a size too.
pub(super) const ELEMENT_BYTES: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Value {
    None,
    Bool(bool),
    Int(i64),
    /// As written, so that version 3.10 does not become 3.1.
    Float(String),
    Text(String),
    List(Vec<Value>),
    Map(BTreeMap<String, Value>),
}

impl Value {
    pub(crate) fn from_json(json: &Json) -> Self {
        match json {
            Json::Null => Self::None,
            Json::Bool(flag) => Self::Bool(*flag),
            Json::Number(number) => {
                number.as_i64().map_or_else(|| Self::Float(number.to_string()), Self::Int)
            }
            Json::String(text) => Self::Text(text.clone()),
            Json::Array(items) => Self::List(items.iter().map(Self::from_json).collect()),
            Json::Object(entries) => Self::Map(
                entries.iter().map(|(key, value)| (key.clone(), Self::from_json(value))).collect(),
            ),
        }
    }

    pub(crate) fn to_json(&self) -> Json {
        match self {
            Self::None => Json::Null,
            Self::Bool(flag) => Json::Bool(*flag),
            Self::Int(number) => Json::from(*number),
            Self::Float(text) => text.parse().map_or_else(|_| text.as_str().into(), Json::Number),
            Self::Text(text) => text.as_str().into(),
            Self::List(items) => items.iter().map(Self::to_json).collect(),
            Self::Map(entries) => {
                entries.iter().map(|(key, value)| (key.clone(), value.to_json())).collect()
            }
        }
    }

    /// A list's elements (those of nested lists too), none for `None`, and otherwise one.
    pub(crate) fn words(&self) -> Vec<String> {
        match self {
            Self::None => Vec::new(),
            Self::List(items) => items.iter().flat_map(Self::words).collect(),
            other => vec![other.to_string()],
        }
    }

    /// Roughly the bytes it takes, for the limit on expansion.
    pub(crate) fn size(&self) -> usize {
        match self {
            Self::None | Self::Bool(_) | Self::Int(_) => 1,
            Self::Float(text) | Self::Text(text) => text.len(),
            Self::List(items) => items.iter().map(|item| ELEMENT_BYTES + item.size()).sum(),
            Self::Map(entries) => {
                entries.iter().map(|(key, value)| ELEMENT_BYTES + key.len() + value.size()).sum()
            }
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => Ok(()),
            Self::Bool(flag) => flag.fmt(f),
            Self::Int(number) => number.fmt(f),
            Self::Float(text) | Self::Text(text) => text.fmt(f),
            Self::List(_) => self.words().join(" ").fmt(f),
            Self::Map(_) => write!(f, "{}", self.to_json()),
        }
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}
