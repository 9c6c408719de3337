//! `vars`, `env`, `dotenv` and `shell`, which read the same at top level and in a task.

use super::defined_twice;
use super::node::Node;
use crate::diagnostic::{Problem, Span};
use crate::taskfile::{Definition, Dotenv, Surroundings, Variable};
use crate::template::Value;

const KEYWORDS: [&str; 14] = [
    "true", "false", "none", "True", "False", "None", "and", "or", "not", "in", "is", "if", "else",
    "self",
];

/// Read before its neighbours, since it decides how their scripts are quoted.
pub(super) fn shell_among(nodes: &[Node<'_>]) -> Option<Vec<String>> {
    let shells = nodes.iter().filter(|node| node.name() == "shell").map(|node| {
        let words = node.at_least_one("a program", "shell bash -euo pipefail -c");
        let mut words: Vec<String> = words.into_iter().filter_map(|word| word.string()).collect();
        match words.as_slice() {
            [only] if only.contains(" -") => {
                node.complain(
                    "the shell and its options are separate values",
                    format!("write: shell {only}"),
                );
            }
            // Alone, the program would take the script for a file's name.
            [only] => words.push(inline_script_option(only).to_owned()),
            _ => {}
        }
        words
    });
    shells.last().filter(|words| !words.is_empty())
}

fn inline_script_option(program: &str) -> &'static str {
    match program.rsplit('/').next().unwrap_or(program) {
        "sh" | "bash" | "dash" | "zsh" | "ksh" | "ash" => "-ec",
        "node" | "ruby" | "perl" | "lua" => "-e",
        _ => "-c",
    }
}

/// Whether the node is one of these.
pub(super) fn read(node: &Node<'_>, setting: &mut Surroundings, shell: &[String]) -> bool {
    match node.name() {
        "shell" => {}
        "vars" => {
            for child in block(node, "vars { name \"app\" }") {
                check_identifier(&child, child.name(), child.name_span());
                let variable = variable(&child, shell);
                if let Some(first) = setting.vars.insert(child.name().to_owned(), variable) {
                    node.reading.report(defined_twice(child.name(), first.span, child.name_span()));
                }
            }
        }
        "env" => {
            for child in block(node, "env { PORT \"8080\" }") {
                let name = child.name();
                if name.is_empty() || name.contains(['=', '\0']) {
                    child.complain(
                        "this cannot name an environment variable",
                        "write: NAME \"value\"",
                    );
                }
                if let Some((_, first)) = setting.env.iter().find(|(other, _)| other == name) {
                    node.reading.report(defined_twice(name, first.span, child.name_span()));
                }
                setting.env.push((name.to_owned(), variable(&child, shell)));
            }
        }
        "dotenv" => {
            let required = node.flag("required").unwrap_or(false);
            let paths = node.at_least_one("a path", "dotenv \".env\"").into_iter();
            setting
                .dotenv
                .extend(paths.filter_map(|path| Some(Dotenv { path: path.text()?, required })));
        }
        _ => return false,
    }
    true
}

fn block<'a>(node: &Node<'a>, example: &str) -> Vec<Node<'a>> {
    if node.values().len() + node.properties().count() > 0 {
        node.complain(
            format!("`{}` takes a block", node.name()),
            format!("for example: {example}"),
        );
    }
    node.children()
}

fn variable(node: &Node<'_>, shell: &[String]) -> Variable {
    let secret = node.flag("secret").unwrap_or(false);
    let value = match (node.property("sh"), node.values().as_slice()) {
        (Some(script), []) => script.script(shell).map(Definition::Shell),
        (Some(_), [value, ..]) => {
            value.refuse("a variable has a value or `sh=`, not both", "remove one")
        }
        (None, []) => Some(Definition::List(Vec::new())),
        (None, [value]) => value.definition(),
        (None, values) => {
            Some(Definition::List(values.iter().filter_map(|value| value.text()).collect()))
        }
    };
    let value = value.unwrap_or(Definition::Constant(Value::None));
    Variable { value, secret, span: node.name_span(), scope: node.reading.scope }
}

pub(super) fn check_identifier(node: &Node<'_>, name: &str, span: Span) {
    let is_part = |character: char| character.is_alphanumeric() || character == '_';
    let help = if KEYWORDS.contains(&name) {
        format!("`{name}` is a word of the template language; choose another name")
    } else if !name.starts_with(|first: char| first.is_alphabetic() || first == '_') {
        "start it with a letter or `_`".to_owned()
    } else if !name.chars().all(is_part) {
        format!(
            "write `{}`: a name holds letters, digits and `_`",
            name.replace(|it| !is_part(it), "_")
        )
    } else {
        return;
    };
    node.reading.report(
        Problem::new(format!("a template could not name `{name}`")).at(span, "here").help(help),
    );
}
