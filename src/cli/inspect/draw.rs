//! `--graph` as a tree, for Graphviz, for Mermaid, or as JSON.

use std::collections::VecDeque;
use std::io;

use console::Style;
use serde_json::{Value, json};

use super::graph::{Edge, Link, Node, Picture};
use crate::cli::options::GraphFormat;
use crate::cli::screen::{self, paint};
use crate::cli::{Invocation, Outcome};
use crate::diagnostic::Problem;

/// A branch that goes deeper is continued as a tree of its own, so that lines stay short.
const DEEPEST_BRANCH: usize = 16;

pub(in crate::cli) fn graph(invocation: Invocation, format: Option<GraphFormat>) -> Outcome {
    let Invocation { project, goals, options, overrides, .. } = invocation;
    if !overrides.is_empty() || goals.iter().any(|goal| !goal.arguments.is_empty()) {
        let problem = Problem::new("arguments and variables have no effect with `--graph`");
        return Err(problem.help("name only the tasks").into());
    }
    let picture = Picture::new(&project, &goals.iter().map(|goal| goal.task).collect::<Vec<_>>());
    match (format, options.json) {
        (Some(_), true) => {
            Err(Problem::new("`--json` is a format of its own").help("use --graph --json").into())
        }
        (None, true) => screen::print_json(&as_json(&picture)),
        (Some(GraphFormat::Dot), _) => screen::print(&dot(&picture)),
        (Some(GraphFormat::Mermaid), _) => screen::print(&mermaid(&picture)),
        _ => screen::print(&tree(&picture, screen::look(options.color, io::stdout()).colour)),
    }
}

/// What an edge is labelled with, where its ends do not say it all.
fn label(picture: &Picture, edge: &Edge) -> String {
    let source = &picture.nodes[edge.from];
    let event = edge.event.as_deref().filter(|_| source.kind != "event").unwrap_or("");
    let event = event.strip_suffix(&format!(":{}", source.name)).unwrap_or(event);
    format!("{} {event}", edge.link.name()).trim_end().to_owned()
}

fn tree(picture: &Picture, colour: bool) -> String {
    let count = picture.nodes.len();
    let (mut branches, mut is_root) = (vec![Vec::new(); count], vec![true; count]);
    for edge in &picture.edges {
        let (cause, effect) = edge.cause_and_effect();
        branches[cause].push(edge);
        is_root[effect] = false;
    }
    // The last of these are for nodes that lie only on cycles.
    let roots = picture.asked.iter().copied().chain((0..count).filter(|node| is_root[*node]));
    let mut roots: VecDeque<usize> = roots.chain(0..count).collect();
    let dim = |text: &str| paint(text, Style::new().dim(), colour);
    let (mut text, mut drawn) = (String::new(), vec![false; count]);
    while let Some(root) = roots.pop_front() {
        // Each with its depth, what leads its own line, and what leads the lines below it.
        let mut stack = vec![(root, 0, String::new(), String::new())];
        stack.retain(|_| !drawn[root]);
        while let Some((node, depth, lead, below)) = stack.pop() {
            let Node { name, kind } = &picture.nodes[node];
            let mut notes: Vec<&str> = Vec::from_iter(Some(*kind).filter(|kind| *kind != "task"));
            if branches[node].is_empty() {
                drawn[node] = true;
            } else if drawn[node] {
                notes.push("see above");
            } else if depth == DEEPEST_BRANCH {
                notes.push("see below");
                roots.push_front(node);
            } else {
                drawn[node] = true;
                for (from_end, edge) in branches[node].iter().rev().enumerate() {
                    let (twig, trunk) =
                        if from_end == 0 { ("└─", "   ") } else { ("├─", "│  ") };
                    let pushes =
                        if matches!(edge.link, Link::Needs | Link::Call) { "" } else { "→ " };
                    let lead = dim(&format!("{below}{twig} {} {pushes}", label(picture, edge)));
                    stack.push((edge.cause_and_effect().1, depth + 1, lead, below.clone() + trunk));
                }
            }
            text.extend([lead.as_str(), name]);
            if !notes.is_empty() {
                text += &dim(&format!(" ({})", notes.join("; ")));
            }
            text.push('\n');
        }
    }
    text
}

fn dot(picture: &Picture) -> String {
    let escape = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
    let mut text = "digraph runner {\n    rankdir=LR\n".to_owned();
    for (id, Node { name, kind }) in picture.nodes.iter().enumerate() {
        let shape = match *kind {
            "event" => "plaintext",
            "queue" => "cylinder",
            "service" => "ellipse",
            _ => "box",
        };
        text += &format!("    n{id} [label=\"{}\" shape={shape}]\n", escape(name));
    }
    for edge in &picture.edges {
        let (label, Edge { from, to, link, .. }) = (escape(&label(picture, edge)), edge);
        text += &match link {
            Link::Needs => format!("    n{from} -> n{to}\n"),
            _ => format!("    n{from} -> n{to} [label=\"{label}\" style=dashed]\n"),
        };
    }
    text + "}\n"
}

/// Mermaid reads a label as Markdown and HTML, so most punctuation is written as entities.
fn entities(text: &str) -> String {
    let letter = |(at, letter): (usize, char)| {
        let is_inside_word = text[..at].ends_with(char::is_alphanumeric)
            && text[at + letter.len_utf8()..].starts_with(char::is_alphanumeric);
        match !letter.is_ascii_punctuation() || (is_inside_word && "-_:./".contains(letter)) {
            true => letter.to_string(),
            false => format!("#{};", letter as u32),
        }
    };
    text.char_indices().map(letter).collect()
}

fn mermaid(picture: &Picture) -> String {
    let mut text = "flowchart LR\n".to_owned();
    for (id, Node { name, kind }) in picture.nodes.iter().enumerate() {
        let (open, close) = match *kind {
            "event" => (">", "]"),
            "queue" => ("[(", ")]"),
            "service" => ("([", "])"),
            _ => ("[", "]"),
        };
        text += &format!("    n{id}{open}\"{}\"{close}\n", entities(name));
    }
    for edge in &picture.edges {
        let (label, Edge { from, to, link, .. }) = (entities(&label(picture, edge)), edge);
        text += &match link {
            Link::Needs => format!("    n{from} --> n{to}\n"),
            _ => format!("    n{from} -.->|\"{label}\"| n{to}\n"),
        };
    }
    text
}

fn as_json(picture: &Picture) -> Value {
    let nodes = picture.nodes.iter().enumerate();
    let nodes = nodes.map(|(id, node)| json!({ "id": id, "name": node.name, "kind": node.kind }));
    let edges = picture.edges.iter().map(|Edge { from, to, link, event }| {
        json!({ "from": from, "to": to, "kind": link.name(), "event": event })
    });
    json!({ "nodes": nodes.collect::<Vec<_>>(), "edges": edges.collect::<Vec<_>>() })
}
