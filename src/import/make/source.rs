//! What only the text of the makefiles tells: order, descriptions, exports, conditions, and how a
//! `:=` variable was written before make expanded it.

use std::collections::{HashMap, HashSet};

use super::database::Place;
use crate::import::model::{add_note, words};
use crate::import::phrase::is_continued;

#[derive(Default)]
pub(super) struct Source {
    pub assignments: HashMap<String, Vec<Written>>,
    pub targets: HashMap<String, Head>,
    pub exported: HashSet<String>,
    pub exports_all: bool,
    pub includes: Vec<String>,
    /// Where the recipes start that have a condition in or around them.
    pub conditional_recipes: HashSet<Place>,
    pub notes: Vec<String>,
    /// Counts the lines of all files.
    position: usize,
}

pub(super) struct Written {
    pub operator: String,
    pub value: String,
    pub position: usize,
    pub conditional: bool,
}

#[derive(Default)]
pub(super) struct Head {
    pub position: usize,
    pub description: Option<String>,
    /// A variable or function gives some of its prerequisites.
    pub computed: Vec<String>,
}

impl Source {
    pub fn scan(&mut self, file: &str, text: &str) {
        let mut lines = text.lines().zip(1..);
        let (mut conditions, mut comment, mut recipe) = (0_usize, None, None);
        while let Some((first, number)) = lines.next() {
            let mut line = first.to_owned();
            while is_continued(&line)
                && let Some((next, _)) = lines.next()
            {
                line.pop();
                line = format!("{} {}", line.trim_end(), next.trim_start());
            }
            self.position += 1;
            let (code, remark) = split_comment(&line);
            let (keyword, rest) = code.trim().split_once([' ', '\t']).unwrap_or((code.trim(), ""));
            let above = comment.take();
            match keyword {
                _ if line.starts_with('\t') && (conditions == 0 || assignment(code).is_none()) => {
                    let start = recipe.get_or_insert((file.to_owned(), number));
                    self.conditional_recipes.extend((conditions > 0).then(|| start.clone()));
                }
                "" => comment = remark.and_then(|remark| description(remark, "")),
                ".PHONY:" => comment = above,
                "ifeq" | "ifneq" | "ifdef" | "ifndef" => {
                    conditions += 1;
                    let note = "was decided at import, and only the branch taken is here";
                    self.notes.push(format!("{file}:{number}: `{}` {note}", code.trim()));
                }
                "endif" => conditions = conditions.saturating_sub(1),
                "define" => drop(lines.find(|(line, _)| line.trim() == "endef")),
                "include" | "-include" | "sinclude" => self.includes.push(rest.to_owned()),
                "vpath" | "unexport" | "VPATH" => {
                    add_note(
                        &mut self.notes,
                        format!("`{}` has no counterpart and is left out", code.trim()),
                    );
                }
                _ => match assignment(code) {
                    Some(parts) => self.assign(parts, conditions > 0),
                    None if keyword == "export" => {
                        self.exports_all |= rest.is_empty();
                        self.exported.extend(words(rest));
                    }
                    None => {
                        recipe = None;
                        let beside = remark.and_then(|remark| description(remark, "#"));
                        self.rule(code, beside.or(above));
                    }
                },
            }
        }
    }

    fn assign(&mut self, (left, operator, value): (&str, &str, &str), conditional: bool) {
        let Some(name) = left.split_whitespace().next_back() else { return };
        if left.split_whitespace().any(|word| word == "export") {
            self.exported.insert(name.to_owned());
        }
        let (operator, value) = (operator.to_owned(), value.to_owned());
        let written = Written { operator, value, position: self.position, conditional };
        self.assignments.entry(name.to_owned()).or_default().push(written);
    }

    fn rule(&mut self, code: &str, description: Option<String>) {
        let Some((targets, rest)) = code.split_once(':') else { return };
        let rest = rest.split(';').next().unwrap_or_default();
        let exported = rest.trim_start().strip_prefix("export ").and_then(assignment);
        let names = words(targets.trim_end_matches('&'));
        if let Some((name, ..)) = exported {
            self.exported.extend(names.iter().map(|target| format!("{target}: {}", name.trim())));
        }
        if let Some((name, ":=" | "::=", value)) = assignment(rest)
            && value.contains('$')
        {
            let note = "holds the value that make worked out at import";
            self.notes.push(format!("`{}` of `{}` {note}", name.trim(), targets.trim()));
        }
        if targets.contains('$') || rest.contains('$') && assignment(rest).is_none() {
            let note =
                "where variables name targets or prerequisites, their values at import are used";
            add_note(&mut self.notes, note);
        }
        for name in names {
            let position = self.position;
            let head = self.targets.entry(name).or_insert(Head { position, ..Head::default() });
            head.description = head.description.take().or(description.clone());
            if rest.contains('$') && assignment(rest).is_none() {
                head.computed.push(rest.to_owned());
            }
        }
    }
}

fn split_comment(line: &str) -> (&str, Option<&str>) {
    let starts = |&(at, _): &(usize, _)| !line.get(..at).is_some_and(is_continued);
    let at = line.match_indices('#').find(starts).map(|(at, _)| at);
    at.and_then(|at| Some((line.get(..at)?, line.get(at + 1..)))).unwrap_or((line, None))
}

fn description(remark: &str, marker: &str) -> Option<String> {
    let text = remark.strip_prefix(marker)?.trim_start_matches('#').trim();
    text.starts_with(char::is_alphanumeric).then(|| text.to_owned())
}

/// What stands left of the operator, the operator and the value.
fn assignment(code: &str) -> Option<(&str, &str, &str)> {
    let (before, value) = code.split_once('=')?;
    let left = before.trim_end_matches([':', '?', '+', '!']);
    (!left.contains([':', '$'])).then_some((
        left,
        code.get(left.len()..=before.len())?,
        value.trim_start(),
    ))
}
