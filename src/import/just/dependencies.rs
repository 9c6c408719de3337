//! The recipes that run before a recipe, and those after its `&&`.

use serde_json::Value;

use super::Module;
use super::expression::Translator;
use crate::import::fields::{items, string};
use crate::import::model::{Call, Step, Task, Untranslated};
use crate::import::phrase::Phrase;

/// Adds the needs to `task`, and returns the steps that follow its own.
pub(super) fn add(
    task: &mut Task,
    recipe: &Value,
    module: &Module<'_>,
    translator: &mut Translator<'_>,
) -> Vec<Step> {
    let dependencies = items(&recipe["dependencies"]);
    let priors = recipe["priors"].as_u64().and_then(|count| usize::try_from(count).ok());
    let split = priors.and_then(|count| dependencies.split_at_checked(count));
    let (before, after) = split.unwrap_or((dependencies, &[]));
    for dependency in before {
        match call(dependency, module, translator) {
            Step::Call(call) => task.needs.push(call),
            lost => task.steps.push(lost),
        }
    }
    // just runs a recipe once however often it stands after `&&`, where `call` would run each.
    let distinct = after.iter().enumerate().filter(|(index, it)| !after[..*index].contains(it));
    let afterwards: Vec<_> = distinct.map(|(_, it)| call(it, module, translator)).collect();
    task.notes.extend(afterwards.iter().filter_map(|step| later_needs_note(step, module)));
    afterwards
}

/// After `&&`, just forgets which recipes have run. A needed task still runs once.
fn later_needs_note(step: &Step, module: &Module<'_>) -> Option<String> {
    let Step::Call(Call { task, .. }) = step else { return None };
    (module.recipe(task)["priors"].as_u64()? > 0).then(|| {
        format!("after `&&` just would run what `{task}` needs anew; now that runs only once")
    })
}

fn call(dependency: &Value, module: &Module<'_>, translator: &mut Translator<'_>) -> Step {
    let lost = |reason| Step::Lost { original: string(&dependency["recipe"]), reason };
    translate_call(dependency, module, translator).map_or_else(lost, Step::Call)
}

fn translate_call(
    dependency: &Value,
    module: &Module<'_>,
    translator: &mut Translator<'_>,
) -> Result<Call, Untranslated> {
    if !dependency["star"].is_null() {
        return Err("a dependency that is mapped over a list has no counterpart".into());
    }
    let mut call = Call::plain(module.task_name(&string(&dependency["recipe"])));
    let mut given = items(&dependency["arguments"]).iter();
    for parameter in items(&module.recipe(&call.task)["parameters"]) {
        let count = if parameter["kind"] == "singular" { 1 } else { usize::MAX };
        let values = given.by_ref().take(count).map(|value| translator.translate(value));
        let values = values.collect::<Result<Vec<_>, _>>()?;
        if !values.is_empty() {
            call.values.push((string(&parameter["name"]), Phrase::join(values, " ")));
        }
    }
    Ok(call)
}
