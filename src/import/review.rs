//! Checks that need the whole project.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::model::{Call, Project, Setting, Step, Task, Variable};
use super::phrase::{Phrase, identifier};
use crate::taskfile::{self, Source};

pub(super) const DOES_NOT_LOAD: &str = "the file does not load until this is mended";

/// Replaces references to tasks that were not imported, which would keep the file from loading.
pub(super) fn review(project: &mut Project) {
    let known: HashSet<String> = project.tasks.iter().map(|task| task.name.clone()).collect();
    let lost = |call: &Call| Step::Lost {
        original: call.task.clone(),
        reason: "no task of that name was imported".into(),
    };
    for task in &mut project.tasks {
        for step in &mut task.steps {
            if let Step::Call(call) = step
                && !known.contains(&call.task)
            {
                *step = lost(call);
            }
        }
        let missing = task.needs.extract_if(.., |call| !known.contains(&call.task));
        task.steps.splice(..0, missing.map(|call| lost(&call)));
    }
}

/// A note for each thing that the other tool allows and a task file does not, such as a cycle.
pub(super) fn load_problems(kdl: String) -> Vec<String> {
    let source = Source { file: None, root: "/".into(), overlay: vec![(String::new(), Some(kdl))] };
    let problems = taskfile::load_uncached(&source).err().unwrap_or_default();
    problems.list.iter().map(|problem| format!("{DOES_NOT_LOAD}: {}", problem.message)).collect()
}

/// For tools in which a file's variables are settled before a task can hide one of them.
pub(super) fn note_shadowing(project: &mut Project) {
    let file = by_name(&project.scope.vars);
    for task in &mut project.tasks {
        let own: BTreeSet<_> = (task.arguments.iter().map(|argument| &argument.name))
            .chain(task.scope.vars.iter().map(|variable| &variable.name))
            .map(|name| identifier(name))
            .collect();
        let direct = mentioned_by(task).difference(&own).cloned().collect();
        for name in reached(direct, &file).intersection(&own) {
            task.notes.push(format!(
                "the file's variables that use `{name}` now follow this task's own `{name}`"
            ));
        }
    }
}

pub(super) fn tasks_with_warnings(project: &Project) -> usize {
    let file = by_name(&project.scope.vars);
    let noted = |variable: &Variable| !variable.notes.is_empty();
    let has_warning = |task: &&Task| {
        let mut names = mentioned_by(task);
        project.scope.env.iter().for_each(|entry| entry.value.phrase().mentions(&mut names));
        !task.notes.is_empty()
            || task.steps.iter().any(|step| matches!(step, Step::Lost { .. }))
            || task.scope.vars.iter().chain(&task.scope.env).chain(&project.scope.env).any(noted)
            || reached(names, &file).iter().filter_map(|name| file.get(name).copied()).any(noted)
    };
    project.tasks.iter().filter(has_warning).count()
}

fn by_name(variables: &[Variable]) -> HashMap<String, &Variable> {
    variables.iter().map(|variable| (identifier(&variable.name), variable)).collect()
}

/// `names` and all that their definitions use.
fn reached(mut names: BTreeSet<String>, file: &HashMap<String, &Variable>) -> BTreeSet<String> {
    let mut done = BTreeSet::new();
    while let Some(name) = names.pop_first() {
        let variable = file.get(&name);
        if done.insert(name)
            && let Some(variable) = variable
        {
            variable.value.phrase().mentions(&mut names);
        }
    }
    done
}

pub(super) fn mentioned_by(task: &Task) -> BTreeSet<String> {
    let scripts = task.steps.iter().filter_map(|step| match step {
        Step::Run { script, .. } | Step::Capture { script, .. } | Step::Finally(script) => {
            Some(script)
        }
        _ => None,
    });
    let checks = task.settings.iter().filter_map(|setting| match setting {
        Setting::Require { command, .. } => Some(command),
        _ => None,
    });
    let mut names = BTreeSet::new();
    scripts
        .chain(checks)
        .chain(task.calls().flat_map(|call| &call.values).map(|(_, value)| value))
        .chain(task.arguments.iter().filter_map(|argument| argument.default.as_ref()))
        .chain(task.scope.vars.iter().chain(&task.scope.env).map(|entry| entry.value.phrase()))
        .chain(task.sources.iter().chain(&task.outputs).chain(&task.cwd))
        .for_each(|phrase: &Phrase| phrase.mentions(&mut names));
    names
}
