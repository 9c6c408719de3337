//! The JSON form of tasks and queues, which `--list` and `--show` share.

use serde_json::{Value, json};

use crate::cli::usage;
use crate::diagnostic::{SourceFile, Span};
use crate::taskfile::{Arg, ArgKind, Project, Queue, Task};

pub(super) fn task(project: &Project, task: &Task) -> Value {
    let needs = task.needs.iter().map(|need| &project.task(need.task).name);
    json!({
        "name": task.name,
        "kind": task.kind.name(),
        "description": task.description,
        "group": task.group,
        "aliases": task.aliases.iter().map(|alias| &alias.value).collect::<Vec<_>>(),
        "private": task.private,
        "default": project.default.contains(&task.id),
        "arguments": task.args.iter().map(argument).collect::<Vec<_>>(),
        "needs": needs.collect::<Vec<_>>(),
        "on": task.on.iter().map(|event| &event.value).collect::<Vec<_>>(),
        "location": location(&project.files, task.span),
    })
}

fn argument(arg: &Arg) -> Value {
    json!({
        "name": arg.name,
        "kind": match arg.kind {
            ArgKind::Single => "value",
            ArgKind::Rest => "rest",
            ArgKind::Flag => "flag",
        },
        "required": arg.is_required(),
        "default": usage::default(arg),
        "choices": arg.choices,
        "description": arg.description,
    })
}

pub(super) fn queue(project: &Project, queue: &Queue) -> Value {
    json!({
        "name": queue.name,
        "description": queue.description,
        "worker": queue.worker.map(|worker| &project.task(worker).name),
        "location": location(&project.files, queue.span),
    })
}

/// Lines and columns count from 1, and columns count characters.
pub(super) fn location(files: &[SourceFile], span: Span) -> Value {
    let Some((path, line)) = span.location(files) else { return Value::Null };
    let before = Span { start: 0, end: span.start, ..span }.text(files);
    let column = before.chars().rev().take_while(|letter| *letter != '\n').count() + 1;
    json!({ "file": path.to_string_lossy(), "line": line, "column": column })
}
