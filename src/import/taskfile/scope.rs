//! What both a Taskfile and its tasks can set: the shell, variables and the environment.

use std::collections::BTreeSet;

use serde_json::Value;

use super::template::{REST, Translator};
use crate::import::fields::{entries, items, string, strings};
use crate::import::model::{Definition, Variable, words};
use crate::import::phrase::{Phrase, identifier};

/// Task's built-in shell speaks bash and stops at the first error.
pub(super) fn shell(levels: &[&Value]) -> Vec<String> {
    let mut shell = words("bash");
    for (key, flag) in [("set", "-o"), ("shopt", "-O")] {
        for option in levels.iter().flat_map(|level| strings(&level[key])) {
            shell.extend(if option.len() == 1 {
                vec![format!("-{option}")]
            } else {
                vec![flag.to_owned(), option]
            });
        }
    }
    shell.push("-ec".into());
    shell
}

/// By its own name, a variable means the one in `outer`, or else the environment's.
pub(super) fn variables(
    table: &Value,
    outer: &[Variable],
    translator: &mut Translator,
) -> Vec<Variable> {
    let variable = |(name, value): (&str, &Value)| {
        let hidden = match outer.iter().rfind(|known| known.name == name).map(|known| &known.value)
        {
            Some(Definition::Text(text)) => text.clone(),
            Some(Definition::Shell(_)) if string(value).contains(&format!(".{name}")) => {
                return Variable::lost(name, "it builds on an `sh` variable of the same name");
            }
            _ => Phrase::environment(name, Some(&Phrase::default())),
        };
        translator.bound.push((name.to_owned(), hidden));
        let definition = match value {
            Value::Object(_) if value["sh"].is_string() => {
                translator.translate(string(&value["sh"]).trim_end()).map(Definition::Shell)
            }
            Value::Object(_) | Value::Array(_) => Err(format!("{value} is no text")),
            _ => translator.translate(&string(value)).map(Definition::Text),
        };
        translator.bound.pop();
        let mut variable = definition.map_or_else(
            |reason| Variable::lost(name, &reason),
            |value| Variable::new(name, value),
        );
        if value == false {
            variable
                .notes
                .push("is now the text \"false\", which a condition takes as true".into());
        }
        variable
    };
    entries(table).map(variable).collect()
}

/// Under Task the real environment wins over `env`.
pub(super) fn environment(table: &Value, translator: &mut Translator) -> Vec<Variable> {
    let entry = |(name, value): (&str, &Value)| {
        let definition = match value["sh"].as_str() {
            Some(command) => translator.translate(command.trim_end()).map(|command| {
                let parts = [
                    format!("printenv {} || ", crate::text::quote(name)).into(),
                    command.subshell(),
                ];
                Definition::Shell(parts.into_iter().collect())
            }),
            None => translator
                .translate(&string(value))
                .map(|text| Definition::Text(Phrase::environment(name, Some(&text)))),
        };
        definition
            .map_or_else(|reason| Variable::lost(name, &reason), |value| Variable::new(name, value))
    };
    entries(table).map(entry).collect()
}

/// Under Task the first file wins, here the last.
pub(super) fn dotenv(
    files: &Value,
    translator: &mut Translator,
    notes: &mut Vec<String>,
) -> Vec<Phrase> {
    let file = |file: &Value| {
        let path = translator.translate(&string(file));
        path.map_err(|reason| notes.push(format!("a `dotenv` file is left out: {reason}"))).ok()
    };
    items(files).iter().rev().filter_map(file).collect()
}

/// Task's templates see the environment as variables.
pub(super) fn undeclared(name: &str, env: &[Variable]) -> Variable {
    if name == REST {
        return Variable::lost(name, "only a task can take the words after `--`");
    }
    let sets_it = |entry: &&Variable| {
        let mut mentioned = BTreeSet::new();
        entry.value.phrase().mentions(&mut mentioned);
        entry.name == name && !mentioned.contains(&identifier(name))
    };
    env.iter().find(sets_it).cloned().unwrap_or_else(|| Variable::from_outside(name))
}
