//! Between variables' values and minijinja's.

use minijinja::value::{Value as Jinja, ValueKind};
use minijinja::{Error, ErrorKind, State};

use super::error::Fault;
use super::filters::Raw;
use super::value::ELEMENT_BYTES;
use super::{MAX_BYTES, MAX_NESTING, Value};

pub(super) fn error(fault: Fault) -> Error {
    Error::from(ErrorKind::InvalidOperation).with_source(fault)
}

pub(super) fn to_jinja(value: &Value) -> Jinja {
    match value {
        Value::None => Jinja::from(()),
        Value::Bool(flag) => Jinja::from(*flag),
        Value::Int(number) => Jinja::from(*number),
        // A number that would print differently, such as version 3.10, is more use as text.
        Value::Float(text) => (text.parse::<f64>().ok().map(Jinja::from))
            .filter(|number| number.to_string() == *text)
            .unwrap_or_else(|| Jinja::from(text)),
        Value::Text(text) => Jinja::from(text),
        Value::List(items) => items.iter().map(to_jinja).collect(),
        Value::Map(entries) => Jinja::from_pairs(entries.iter().map(|(k, v)| (k, to_jinja(v)))),
    }
}

/// The value within the limits on size and depth. Anything undefined in it is an error.
pub(super) fn read(state: &mut State, value: &Jinja) -> Result<Value, Error> {
    Reader { strict: true, ..Reader::lenient(state) }.read(value)
}

pub(super) struct Reader<'a, 'template, 'env> {
    state: &'a mut State<'template, 'env>,
    strict: bool,
    size: usize,
}

impl<'a, 'template, 'env> Reader<'a, 'template, 'env> {
    /// Reads what is undefined as `None`.
    pub(super) fn lenient(state: &'a mut State<'template, 'env>) -> Self {
        Self { state, strict: false, size: 0 }
    }

    pub(super) fn read(mut self, value: &Jinja) -> Result<Value, Error> {
        let value = self.nested(value, 0)?;
        self.state.consume_fuel(self.size as u64 / 64)?;
        Ok(value)
    }

    fn grow(&mut self, bytes: usize) -> Result<(), Error> {
        self.size += bytes;
        if self.size > MAX_BYTES { Err(error(Fault::TooLarge)) } else { Ok(()) }
    }

    fn element(&mut self, value: &Jinja, depth: usize) -> Result<Value, Error> {
        self.grow(ELEMENT_BYTES)?;
        self.nested(value, depth + 1)
    }

    fn nested(&mut self, value: &Jinja, depth: usize) -> Result<Value, Error> {
        if depth > MAX_NESTING {
            return Err(error(Fault::TooDeep));
        }
        if let Some(text) = value.as_str().or(value.downcast_object_ref().map(Raw::code)) {
            self.grow(text.len())?;
            return Ok(text.into());
        }
        Ok(match value.kind() {
            ValueKind::Undefined if self.strict => {
                // Fails, except for what `a if b` gives without an `else`.
                self.state.format(value.clone())?;
                Value::None
            }
            ValueKind::Undefined | ValueKind::None => Value::None,
            ValueKind::Bool => Value::Bool(value.is_true()),
            ValueKind::Number => match value.as_i64().filter(|_| value.is_integer()) {
                Some(number) => Value::Int(number),
                None => Value::Float(value.to_string()),
            },
            ValueKind::Seq | ValueKind::Iterable => {
                let items = value.try_iter()?.checked().map(|item| self.element(&item?, depth));
                Value::List(items.collect::<Result<_, _>>()?)
            }
            ValueKind::Map => {
                let entries = value.try_iter()?.checked().map(|key| {
                    let key = key?;
                    let entry = self.element(&value.get_item(&key)?, depth)?;
                    Ok((self.nested(&key, depth + 1)?.to_string(), entry))
                });
                Value::Map(entries.collect::<Result<_, Error>>()?)
            }
            _ => Value::Text(value.to_string()),
        })
    }
}
