//! The steps of a task, and the references that `needs` and `call` make.

use super::node::Node;
use super::surroundings::check_identifier;
use crate::diagnostic::{Problem, Spanned};
use crate::graph::{TaskId, is_wildcard};
use crate::taskfile::{Reference, Script, Step, Task, Text};

pub(super) const NAMES: [&str; 5] = ["run", "call", "emit", "strategy", "finally"];

pub(super) fn read(node: &Node<'_>, task: &mut Task, shell: &[String]) {
    match node.name() {
        "run" => task.steps.extend(run(node, shell).map(Step::Run)),
        "call" => {
            let name = node.required("a task's name", "call build mode=release");
            let name = name.and_then(|name| name.fixed());
            task.steps
                .extend(references(node, name.into_iter().collect()).into_iter().map(Step::Call));
        }
        "emit" => task.steps.extend(emit(node).map(Step::Emit)),
        "strategy" => task.steps.extend(strategy(node, shell).map(Step::Strategy)),
        _ => {
            let ignore_error = node.flag("ignore-error").unwrap_or(false);
            task.finally
                .extend(script(node, shell).map(|script| Script { ignore_error, ..script }));
        }
    }
}

pub(super) fn plain(text: Text) -> Script {
    Script { text, into: None, ignore_error: false, falls_through_on: None, timeout: None }
}

pub(super) fn references(node: &Node<'_>, names: Vec<Spanned<String>>) -> Vec<Reference> {
    let arguments = node.properties().filter_map(|(name, value)| Some((name, value.definition()?)));
    let arguments: Vec<_> = arguments.collect();
    let reference =
        |name| Reference { task: TaskId::default(), name, arguments: arguments.clone() };
    names.into_iter().map(reference).collect()
}

fn script(node: &Node<'_>, shell: &[String]) -> Option<Script> {
    let example = format!("{} \"cargo build\"", node.name());
    node.required("a command", &example)?.script(shell).map(plain)
}

fn run(node: &Node<'_>, shell: &[String]) -> Option<Script> {
    let into = into(node);
    let ignore_error = node.flag("ignore-error").unwrap_or(false);
    Some(Script { into, ignore_error, ..script(node, shell)? })
}

fn into(node: &Node<'_>) -> Option<String> {
    let name = node.property("into")?.name()?;
    check_identifier(node, &name.value, name.span);
    Some(name.value)
}

fn emit(node: &Node<'_>) -> Option<Spanned<String>> {
    let entry = node.required("an event", "emit deployed")?;
    let event = entry.fixed()?;
    match is_wildcard(&event.value) {
        true => entry.refuse("an event that is fired holds no `*`", "patterns belong to `on`"),
        false => Some(event),
    }
}

fn strategy(node: &Node<'_>, shell: &[String]) -> Option<Vec<Script>> {
    let example = "for example: strategy { try \"fast-way\"; try \"slow-way\" }";
    let children = node.children();
    if children.is_empty() {
        node.complain("a `strategy` needs something to try", example);
    }
    let tries = children.iter().filter_map(|child| {
        if child.name() != "try" {
            let problem = Problem::new("a `strategy` holds only `try` steps").help(example);
            child.reject(problem.at(child.name_span(), "not a `try`"));
            return None;
        }
        let falls_through_on = child.property("on").and_then(|pattern| pattern.regex());
        let (timeout, into) = (child.duration("timeout"), into(child));
        Some(Script { falls_through_on, timeout, into, ..script(child, shell)? })
    });
    Some(tries.collect::<Vec<_>>()).filter(|tries| !tries.is_empty())
}
