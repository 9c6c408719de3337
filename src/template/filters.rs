//! The filters, tests and functions that templates can use.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use minijinja::value::{Kwargs, Object, ObjectRepr, Value as Jinja, ValueKind};
use minijinja::{Environment, Error, State};

use super::{Value, convert};

// minijinja has no way to list what it holds, and a suggestion needs the names.
pub(super) const FILTERS: &str = "abs attr basename batch bool capitalize chain count d default \
    dictsort e escape ext first float format groupby indent int items join last length lines list \
    lower map max min parent pprint raw reject rejectattr replace reverse round safe select \
    selectattr slice sort split stem string sum title tojson trim unique upper zip";
pub(super) const TESTS: &str = "boolean defined divisibleby endingwith eq equalto escaped even \
    filter float ge greaterthan gt int integer iterable le lessthan lower lt mapping ne number odd \
    safe sameas sequence startingwith string test undefined upper";
pub(super) const FUNCTIONS: &str = "dict namespace range";

const WIDEST_INDENT: usize = 8;

pub(super) fn add_to(environment: &mut Environment) {
    environment.add_filter("raw", |state: &mut State, value: Jinja| {
        convert::read(state, &value).map(|code| Jinja::from_object(Raw(code.to_string())))
    });
    environment.add_filter("tojson", tojson);
    add_path_filter(environment, "stem", |path| path.file_stem()?.to_str());
    add_path_filter(environment, "basename", |path| path.file_name()?.to_str());
    add_path_filter(environment, "ext", |path| path.extension()?.to_str());
    add_path_filter(environment, "parent", |path| match path.parent().unwrap_or(path).to_str() {
        Some("") => Some("."),
        parent => parent,
    });
}

/// The filter takes one path, or a list of them.
fn add_path_filter(
    environment: &mut Environment,
    name: &'static str,
    part: fn(&Path) -> Option<&str>,
) {
    let apply = move |path: &str| Jinja::from(part(Path::new(path)).unwrap_or(""));
    environment.add_filter(name, move |state: &mut State, value: Jinja| {
        convert::read(state, &value).map(|value| match value {
            Value::List(_) => value.words().iter().map(|path| apply(path)).collect(),
            path => apply(&path.to_string()),
        })
    });
}

/// minijinja's, except that it refuses what is undefined or past the limits.
fn tojson(
    state: &mut State,
    value: Jinja,
    indent: Option<usize>,
    options: Kwargs,
) -> Result<Jinja, Error> {
    let value = convert::to_jinja(&convert::read(state, &value)?);
    let indent = indent.or(options.get("indent")?).map(|width| width.min(WIDEST_INDENT).into());
    minijinja::filters::tojson(&value, indent, options)
}

/// Code to insert without quoting. Any further filter or operator turns it back into data.
#[derive(Debug)]
pub(super) struct Raw(String);

impl Raw {
    pub(super) fn code(&self) -> &str {
        &self.0
    }

    /// Whether `value` is code, or a list of nothing but code.
    pub(super) fn is_all_of(value: &Jinja) -> bool {
        let is_raw = |value: &Jinja| value.downcast_object_ref::<Self>().is_some();
        if !matches!(value.kind(), ValueKind::Seq | ValueKind::Iterable) {
            return is_raw(value);
        }
        value.try_iter().is_ok_and(|mut items| {
            items.next().is_some_and(|first| is_raw(&first)) && items.all(|item| is_raw(&item))
        })
    }
}

impl Object for Raw {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        ObjectRepr::Plain
    }

    fn is_true(self: &Arc<Self>) -> bool {
        !self.0.is_empty()
    }

    fn render(self: &Arc<Self>, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
