//! make's variables as `vars`.

use std::collections::{BTreeSet, HashSet};

use super::Makefile;
use super::database::{Assignment, Rule};
use super::expand::Expander;
use super::source::Written;
use super::syntax::{is_automatic, references};
use crate::import::model::{Definition, Variable};
use crate::import::phrase::Phrase;

impl Makefile<'_> {
    /// The variables in `wanted` and those they use, in the order written.
    pub(super) fn variables(&self, mut wanted: BTreeSet<String>) -> Vec<Variable> {
        let (mut done, mut groups) = (HashSet::new(), Vec::new());
        while let Some(name) = wanted.pop_first() {
            if done.insert(name.clone()) {
                let position = self.written(&name).last().map_or(usize::MAX, |last| last.position);
                groups.push((position, self.variable(&name, &mut wanted)));
            }
        }
        groups.sort_by_key(|(position, _)| *position);
        groups.into_iter().flat_map(|(_, group)| group).collect()
    }

    fn variable(&self, name: &str, used: &mut BTreeSet<String>) -> Vec<Variable> {
        let Some(assignment) = self.database.variables.get(name).filter(|a| !a.from_environment)
        else {
            return vec![Variable::from_outside(name)];
        };
        let written = self.written(name);
        let recovered = self.as_written(assignment);
        // make starts from the environment's value unless the first assignment replaces it.
        let yields = |first: &Written| first.operator == "?=" || first.operator == "+=";
        let additions = written.iter().skip_while(|written| written.operator == "?=");
        let from_outside = assignment.place.is_none()
            || written.first().is_some_and(yields)
                && additions.clone().all(|addition| addition.operator == "+=");
        let added = additions.map(|addition| addition.value.as_str()).collect::<Vec<_>>().join(" ");
        let mut notes = Vec::new();
        if written.iter().any(|written| written.conditional) {
            notes.push("depends on a condition that was decided at import".to_owned());
        }
        let mut translate = |text: &str| {
            let fallback = text.strip_suffix(&added).filter(|_| from_outside);
            self.define(name, text, fallback.map(str::trim_end), None, used)
        };
        let mut group =
            recovered.as_deref().map(&mut translate).and_then(Result::ok).unwrap_or_else(|| {
                if is_expanded(assignment, written) {
                    notes.push("holds the value that make worked out at import".to_owned());
                }
                translate(&assignment.value)
                    .unwrap_or_else(|reason| vec![Variable::lost(name, &reason)])
            });
        if let Some(variable) = group.last_mut() {
            variable.notes.extend(notes);
        }
        group
    }

    /// The variable `name`, after those that stand for its `$(shell)` calls. `fallback` is the
    /// start of `text` that a value in the environment replaces.
    pub(super) fn define(
        &self,
        name: &str,
        text: &str,
        fallback: Option<&str>,
        rule: Option<&Rule>,
        used: &mut BTreeSet<String>,
    ) -> Result<Vec<Variable>, String> {
        let mut expander = Expander::new(self, rule);
        expander.defining = Some(name);
        let text = match fallback {
            None => expander.expand(text)?,
            Some(fallback) => {
                let start = Phrase::environment(name, Some(&expander.expand(fallback)?));
                match text[fallback.len()..].trim_start() {
                    "" => start,
                    added => Phrase::join([start, expander.expand(added)?], " ").filtered("trim"),
                }
            }
        };
        used.append(&mut expander.used);
        let mut group = expander.commands;
        let whole = group.pop_if(|last| Phrase::variable(&last.name) == text);
        let value = whole.map_or(Definition::Text(text), |command| command.value);
        group.push(Variable { notes: expander.notes, ..Variable::new(name, value) });
        Ok(group)
    }

    fn written(&self, name: &str) -> &[Written] {
        self.source.assignments.get(name).map_or(&[], Vec::as_slice)
    }

    /// The text of a variable that make has expanded, if expanding it later gives the same: each
    /// variable in it has its last value by then.
    fn as_written(&self, assignment: &Assignment) -> Option<String> {
        let written = self.written(&assignment.name);
        let (first, additions) = written.split_first()?;
        let is_settled = |written: &Written| {
            references(&written.value).all(|name| match self.written(name).last() {
                _ if name == assignment.name => written.position == first.position,
                Some(last) => last.position < written.position,
                None => name != "MAKEFILE_LIST",
            })
        };
        let usable = is_expanded(assignment, written)
            && first.operator != "+="
            && additions.iter().all(|addition| addition.operator == "+=")
            && written.iter().all(|written| !written.conditional && is_settled(written));
        let texts = written.iter().map(|written| match written.operator.as_str() {
            "!=" => format!("$(shell {})", written.value),
            _ => written.value.replace(r"\#", "#"),
        });
        usable.then(|| texts.collect::<Vec<_>>().join(" "))
    }

    /// Whether `name` has to be spelled out wherever it is used: it holds recipe lines, varies by
    /// rule, or is a part of make's built-in rules, such as `COMPILE.c`.
    pub(super) fn is_macro(&self, name: &str, own: Option<&Assignment>) -> bool {
        let holds_recipe = |value: &str| value.contains('\n') || value.starts_with('@');
        self.reaches(name, own, |value| holds_recipe(value) || varies_by_rule(value))
            || name.contains('.')
                && self.database.variables.get(name).is_some_and(|known| known.place.is_none())
    }

    /// Whether `test` holds for the text of `name`, or of any variable that it uses.
    pub(super) fn reaches(
        &self,
        name: &str,
        own: Option<&Assignment>,
        test: impl Fn(&str) -> bool,
    ) -> bool {
        let mut pending: Vec<_> =
            own.into_iter().chain(self.database.variables.get(name)).collect();
        let mut seen = HashSet::new();
        while let Some(assignment) = pending.pop() {
            if test(&assignment.value) {
                return true;
            }
            let names = references(&assignment.value).filter(|name| seen.insert(*name));
            pending.extend(names.filter_map(|name| self.database.variables.get(name)));
        }
        false
    }
}

/// Whether `text` uses something of the rule or the `call` that it is expanded in.
pub(super) fn varies_by_rule(text: &str) -> bool {
    references(text).any(|name| is_automatic(name) || name.parse::<u8>().is_ok())
}

/// Whether the database holds the result of an expansion in place of what was written.
fn is_expanded(assignment: &Assignment, written: &[Written]) -> bool {
    let computed = |written: &Written| {
        written.operator == "!=" || assignment.operator == ":=" && written.value.contains('$')
    };
    written.iter().any(computed)
}
