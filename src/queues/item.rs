//! An item's text as a template value, and as a few words in a message.

use crate::template::Value;

const LONGEST_EXCERPT: usize = 60;

/// JSON, or else a string. A lone number keeps its spelling: `3.10` may be a version.
pub(crate) fn item_value(body: &str) -> Value {
    match serde_json::from_str(body) {
        Ok(serde_json::Value::Number(number)) if number.to_string() != body.trim() => {
            Value::Float(body.trim().to_owned())
        }
        Ok(json) => Value::from_json(&json),
        Err(_) => body.into(),
    }
}

/// The start of the item, on one line.
pub(crate) fn excerpt(body: &str) -> String {
    let mut letters = body.chars().map(|letter| if letter.is_control() { ' ' } else { letter });
    let mut text: String = letters.by_ref().take(LONGEST_EXCERPT).collect();
    text.extend(letters.next().map(|_| '…'));
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_only_looks_like_json_keeps_its_spelling() {
        for body in ["3.10", "007", "1e3", "-0", "123456789012345678901234567890", "{\"a\":", " a"]
        {
            assert_eq!(item_value(body).to_string(), body);
        }
        assert_eq!(item_value("42"), Value::Int(42));
        assert_eq!(item_value("\"42\""), Value::Text("42".into()));
    }
}
