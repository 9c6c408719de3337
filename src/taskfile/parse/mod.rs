//! From one KDL document to definitions whose names are not yet looked up.

mod entry;
mod node;
mod steps;
mod supervision;
mod surroundings;
mod task;

use std::collections::HashMap;
use std::time::Duration;

use kdl::KdlDocument;

use super::{Kind, Queue, Surroundings, Task};
use crate::diagnostic::{Problem, Span, Spanned};
use node::Node;
pub(super) use node::Reading;
pub(crate) use supervision::parse_port;

const TOP_LEVEL: [&str; 13] = [
    "task",
    "service",
    "pipeline",
    "queue",
    "default",
    "vars",
    "env",
    "dotenv",
    "include",
    "inherit",
    "shell",
    "jobs",
    "semaphore",
];

#[derive(Default)]
pub(super) struct ParsedFile {
    pub setting: Surroundings,
    pub tasks: Vec<ParsedTask>,
    pub queues: Vec<ParsedQueue>,
    pub default: Vec<Spanned<String>>,
    pub includes: Vec<Include>,
    pub inherit: Option<Span>,
    pub jobs: Option<Spanned<usize>>,
    pub semaphores: Vec<(Spanned<String>, u32)>,
}

pub(super) struct ParsedTask {
    pub task: Task,
    pub phases: Vec<Task>,
}

pub(super) struct ParsedQueue {
    pub queue: Queue,
    pub scope: usize,
    pub worker: Option<Spanned<String>>,
    pub dead_letter: Option<Spanned<String>>,
}

pub(super) struct Include {
    pub path: Spanned<String>,
    pub name: Option<Spanned<String>>,
    pub optional: bool,
}

/// `shell` is the one to use unless the document names its own.
pub(super) fn file(reading: &Reading<'_>, document: &KdlDocument, shell: &[String]) -> ParsedFile {
    let mut parsed = ParsedFile::default();
    let nodes: Vec<Node<'_>> =
        document.nodes().iter().map(|node| Node::new(reading, node)).collect();
    report_repeats(&nodes, &["default", "inherit", "shell", "jobs"]);
    parsed.setting.shell = surroundings::shell_among(&nodes);
    let shell = &parsed.setting.shell.clone().unwrap_or_else(|| shell.to_vec());
    for node in nodes {
        match node.name() {
            "task" => parsed.tasks.extend(task::read(&node, Kind::Task, shell)),
            "service" => parsed.tasks.extend(task::read(&node, Kind::Service, shell)),
            "pipeline" => parsed.tasks.extend(task::read(&node, Kind::Pipeline, shell)),
            "queue" => parsed.queues.extend(queue(&node)),
            "default" => parsed.default = names(&node, "a task's name", "default build"),
            "include" => parsed.includes.extend(include(&node)),
            "inherit" => parsed.inherit = node.switch().then(|| node.name_span()),
            "jobs" => {
                let limit = node.required("a number", "jobs 4").and_then(|jobs| jobs.limit());
                parsed.jobs = limit.map(|value| Spanned { value, span: node.span() });
            }
            "semaphore" => parsed.semaphores.extend(semaphore(&node)),
            _ if surroundings::read(&node, &mut parsed.setting, shell) => {}
            name => node.reject(
                Problem::new(format!("`{name}` is not a top-level node"))
                    .at(node.name_span(), "unknown")
                    .help(match task::is_setting(name) {
                        true => format!("`{name}` belongs inside a task: task NAME {{ {name} … }}"),
                        false if name.ends_with(':') => {
                            "`runner --import` translates a Makefile, justfile or Taskfile".into()
                        }
                        false => format!("to define a task, write: task {name} \"command\""),
                    })
                    .suggest(name, TOP_LEVEL.into_iter().filter(|_| !task::is_setting(name))),
            ),
        }
    }
    parsed
}

/// A second `timeout` would silently undo the first.
fn report_repeats(nodes: &[Node<'_>], single: &[&str]) {
    let mut first = HashMap::new();
    for node in nodes.iter().filter(|node| single.contains(&node.name())) {
        if let Some(earlier) = first.insert(node.name(), node.name_span()) {
            node.reading.report(defined_twice(node.name(), earlier, node.name_span()));
        }
    }
}

pub(super) fn defined_twice(name: &str, first: Span, again: Span) -> Problem {
    Problem::new(format!("`{name}` is defined twice"))
        .at(again, "again here")
        .at(first, "first here")
        .help("keep one of them")
}

fn names(node: &Node<'_>, what: &str, example: &str) -> Vec<Spanned<String>> {
    node.at_least_one(what, example).into_iter().filter_map(|name| name.fixed()).collect()
}

fn include(node: &Node<'_>) -> Option<Include> {
    let name = node.property("as").and_then(|name| name.fixed());
    let optional = node.flag("optional").unwrap_or(false);
    let path = node.required("a path", "include \"web/runner.kdl\"")?.fixed()?;
    Some(Include { path, name, optional })
}

fn semaphore(node: &Node<'_>) -> Option<(Spanned<String>, u32)> {
    let example = "semaphore gpu 2";
    let name = node.required("a name", example)?.fixed();
    let holders = node.required("a number of holders", example)?.count(1);
    name.zip(holders)
}

fn queue(node: &Node<'_>) -> Option<ParsedQueue> {
    let worker = node.property("worker").and_then(|worker| worker.fixed());
    let dead_letter = node.property("dead-letter").and_then(|queue| queue.fixed());
    let attempts = node.property("attempts").and_then(|attempts| attempts.count(1)).unwrap_or(3);
    let visibility = node.property("visibility").and_then(|entry| {
        let visibility = entry.duration()?;
        match visibility < Duration::from_millis(100) {
            true => entry.refuse("a lease this short cannot be renewed", "use \"100ms\" or more"),
            false => Some(visibility),
        }
    });
    let description = node.string("desc").or_else(|| node.comment());
    let name = node.required("a name", "queue thumbs worker=resize")?.fixed()?;
    let queue = Queue {
        name: name.value,
        worker: None,
        attempts,
        visibility: visibility.unwrap_or(Duration::from_secs(300)),
        dead_letter: None,
        description,
        span: name.span,
    };
    Some(ParsedQueue { queue, scope: node.reading.scope, worker, dead_letter })
}
