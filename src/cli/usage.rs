//! A task's arguments, as a usage line spells them.

use crate::taskfile::{Arg, ArgKind, Definition, Task};
use crate::text::quote;

/// Such as `<env: dev|prod> [tag=latest] [--force] [files...]`.
pub(super) fn arguments(task: &Task) -> String {
    task.args.iter().map(argument).collect::<Vec<_>>().join(" ")
}

fn argument(arg: &Arg) -> String {
    let name = &arg.name;
    let default = default(arg).map(|value| format!("={value}")).unwrap_or_default();
    let choices = match arg.choices.is_empty() {
        true => String::new(),
        false => format!(": {}", arg.choices.join("|")),
    };
    match arg.kind {
        ArgKind::Flag => format!("[--{name}]"),
        ArgKind::Rest => format!("[{name}...{choices}]"),
        ArgKind::Single if arg.is_required() => format!("<{name}{choices}>"),
        ArgKind::Single => format!("[{name}{default}{choices}]"),
    }
}

/// The default as it is written, with its templates unexpanded.
pub(super) fn default(arg: &Arg) -> Option<String> {
    Some(match arg.default.as_ref()? {
        _ if arg.secret => "***".to_owned(),
        Definition::Constant(value) => value.to_string(),
        Definition::Shell(text) => format!("$({})", text.source()),
        Definition::One(text) => text.source().to_owned(),
        Definition::List(texts) => {
            texts.iter().map(|text| quote(text.source())).collect::<Vec<_>>().join(" ")
        }
    })
}
