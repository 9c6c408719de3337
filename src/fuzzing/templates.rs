//! Templates, and the quoting of values.

use std::collections::BTreeMap;

use super::assert_inside;
use crate::template::{Dialect, RenderError, Template, Value};

/// A template, then a NUL and the value of `v`.
pub(super) fn template(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let (source, value) = text.split_once('\0').unwrap_or((&text, "é '\"$`\\\n"));
    let known = BTreeMap::from([
        ("v".to_owned(), value.into()),
        ("n".to_owned(), Value::Int(-3)),
        ("l".to_owned(), Value::List(vec![value.into(), "a/b.c".into()])),
        ("e".to_owned(), Value::List(Vec::new())),
        ("m".to_owned(), Value::Map([("k".to_owned(), value.into())].into())),
    ]);
    let dialect = [Dialect::Text, Dialect::Foreign].get(bytes.len() % 8);
    let template = match Template::compile(source, *dialect.unwrap_or(&Dialect::Shell)) {
        Ok(template) => template,
        Err(errors) => {
            assert!(!errors.is_empty());
            return errors.into_iter().for_each(|error| assert_inside(source, error.range));
        }
    };
    template.names().iter().for_each(|(_, range)| assert_inside(source, range.clone()));
    template.misspelt(&|_| true).into_iter().for_each(|error| assert_inside(source, error.range));
    template.takes_trailing_words();
    match template.evaluate(&known) {
        Ok(_) => {}
        Err(RenderError::Failed(error)) => assert_inside(source, error.range),
        Err(RenderError::Missing(name)) => {
            assert!(!known.contains_key(&name));
            assert!(template.names().iter().any(|(listed, _)| *listed == name), "{name}");
        }
    }
}

/// Words between NULs. Another crate's idea of shell syntax has to find the same words.
pub(super) fn quoting(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let words: Vec<_> = text.split('\0').map(str::to_owned).collect();
    let list = Value::List(words.iter().cloned().map(Value::Text).collect());
    let known = BTreeMap::from([("v".to_owned(), list)]);
    for source in ["c << v >>", "c '<< v >>'", "c \"<< v >>\"", "c ''<< v >>\"\" # << v >>"] {
        let script = Template::compile(source, Dialect::Shell).unwrap().render(&known).unwrap();
        assert_eq!(shlex::split(&script).unwrap()[1..], words, "{script}");
    }
}
