//! Reads loosely typed JSON, YAML and TOML.

use serde_json::Value;

/// The entries of a map; anything else has none.
pub(super) fn entries(value: &Value) -> impl Iterator<Item = (&str, &Value)> {
    value.as_object().into_iter().flatten().map(|(key, value)| (key.as_str(), value))
}

/// The elements of a list; a lone value is a list of one.
pub(super) fn items(value: &Value) -> &[Value] {
    match value {
        Value::Null => &[],
        Value::Array(items) => items,
        other => std::slice::from_ref(other),
    }
}

pub(super) fn string(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

pub(super) fn strings(value: &Value) -> Vec<String> {
    items(value).iter().map(string).collect()
}

pub(super) fn optional(value: &Value) -> Option<String> {
    Some(string(value)).filter(|text| !text.is_empty())
}

/// The note for a setting that has no counterpart.
pub(super) fn left_out(key: &str, value: &Value) -> String {
    format!("`{key}` has no counterpart and is left out: {}", string(value))
}
