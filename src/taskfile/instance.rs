//! A task together with what one run of it is given.

use std::fmt::Write;
use std::sync::Arc;

use super::{Arguments, MAX_INSTANCES, TRAILING_WORDS, Task};
use crate::diagnostic::Problem;
use crate::template::Value;

/// A task with its arguments, and with its item if it is one part of an `each`.
#[derive(Clone, Debug)]
pub(crate) struct Instance {
    pub task: Arc<Task>,
    pub arguments: Arguments,
    pub item: Option<Value>,
}

impl Instance {
    pub fn new(task: Arc<Task>, mut arguments: Arguments) -> Self {
        task.normalise(&mut arguments);
        Self { task, arguments, item: None }
    }

    /// Names it, also across reloads of the task file.
    pub fn key(&self) -> Arc<str> {
        if self.arguments.is_empty() && self.item.is_none() {
            return self.task.name.as_str().into();
        }
        let arguments = self.arguments.iter().map(|(name, value)| (name, value.to_json()));
        let given = (arguments.collect::<Vec<_>>(), self.item.as_ref().map(Value::to_json));
        format!("{}\0{}", self.task.name, serde_json::json!(given)).into()
    }

    pub fn label(&self) -> String {
        let mut label = self.task.name.clone();
        label.extend(self.task.phase.iter().flat_map(|phase| [":", phase]));
        for (name, value) in self.arguments.iter().filter(|_| self.task.phase.is_none()) {
            let value = shown(value);
            let _ = match self.task.arg(name) {
                Some(arg) if arg.secret => write!(label, " {}=***", arg.name),
                Some(arg) => write!(label, " {}={value}", arg.name),
                None if name == TRAILING_WORDS => write!(label, " -- {value}"),
                None => write!(label, " {name}={value}"),
            };
        }
        if let Some(item) = &self.item {
            let _ = write!(label, "[{}]", shown(item));
        }
        label
    }

    /// Whether its work is done by one part for each value of its `each`.
    pub fn fans_out(&self) -> bool {
        self.task.each.is_some() && self.item.is_none()
    }
}

impl Task {
    pub fn one_instance_too_many(&self) -> Problem {
        Problem::new(format!("this run goes past the limit of {MAX_INSTANCES} task instances"))
            .at(self.name_span, "one too many")
            .help("give each instance more of the work")
    }
}

/// A label goes before every line of output. Cutting a value short could bare part of a secret.
fn shown(value: &Value) -> String {
    const LONGEST: usize = 4096;
    match value.to_string() {
        text if text.len() > LONGEST => format!("({} bytes)", text.len()),
        text => text,
    }
}
