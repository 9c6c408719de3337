//! How tasks refer to each other, and where that differs from Task.

use std::collections::{HashMap, HashSet};

use super::template::REST;
use crate::import::model::{Call, Project, Step, Task, add_note};

/// How Task treats a call of a task.
pub(super) struct Policy {
    /// It runs every time that it is asked for.
    pub repeats: bool,
    /// Its own variables that win over the caller's, which here would win over them.
    pub fixed: Vec<String>,
}

pub(super) type Policies = HashMap<String, Policy>;

/// Spells out aliases, and drops the values that Task would ignore.
pub(super) fn resolve_calls(project: &mut Project, policies: &Policies) {
    let mut names = HashMap::new();
    for task in &project.tasks {
        names.extend(task.aliases.iter().map(|alias| (alias.clone(), task.name.clone())));
    }
    for task in &mut project.tasks {
        let called = task.steps.iter_mut().filter_map(|step| match step {
            Step::Call(call) => Some(call),
            _ => None,
        });
        for call in task.needs.iter_mut().chain(called) {
            if let Some(name) = names.get(&call.task) {
                call.task.clone_from(name);
            }
            if let Some(policy) = policies.get(&call.task) {
                call.values.retain(|(name, _)| !policy.fixed.contains(name));
            }
        }
    }
}

/// `needs` runs a task once and `call` every time; under Task the task itself decides.
pub(super) fn note_differences(project: &mut Project, policies: &Policies) {
    let tasks: HashMap<_, _> =
        project.tasks.iter().map(|task| (task.name.as_str(), task)).collect();
    let notes: Vec<_> =
        project.tasks.iter().map(|task| differences(task, &tasks, policies)).collect();
    project.tasks.iter_mut().zip(notes).for_each(|(task, notes)| task.notes.extend(notes));
}

fn differences(root: &Task, tasks: &HashMap<&str, &Task>, policies: &Policies) -> Vec<String> {
    let (mut notes, mut pending, mut seen) = (Vec::new(), vec![root], HashSet::new());
    let mut asked: HashMap<&str, Vec<(&Call, bool)>> = HashMap::new();
    while let Some(task) = pending.pop() {
        for (index, call) in task.calls().enumerate() {
            let Some(callee) = tasks.get(call.task.as_str()) else { continue };
            let (name, is_need) = (&callee.name, index < task.needs.len());
            let earlier = asked.entry(name).or_default();
            let mut same = earlier.iter().filter(|(other, _)| other.values == call.values);
            match policies.get(name).map(|policy| policy.repeats) {
                _ if !callee.sources.is_empty() => {}
                Some(true) if is_need && same.any(|&(_, was_need)| was_need) => {
                    add_note(
                        &mut notes,
                        format!("`{name}` is needed more than once and now runs only once"),
                    );
                }
                Some(false)
                    if earlier.iter().any(|&(other, was_need)| {
                        !(is_need && was_need) || other.values != call.values
                    }) =>
                {
                    add_note(
                        &mut notes,
                        format!("`{name}` was set to run once, and now may run again"),
                    );
                }
                _ => {}
            }
            earlier.push((call, is_need));
            if callee.arguments.iter().any(|argument| argument.name == REST) {
                add_note(&mut notes, format!("the words after `--` no longer reach `{name}`"));
            }
            if seen.insert(name) {
                pending.push(callee);
            }
        }
    }
    notes
}
