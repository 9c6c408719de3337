//! The scripts of a package.json.

use std::path::Path;

use serde_json::Value;

use super::ImportError;
use super::fields::{entries, optional, string};
use super::model::{Call, Project, Step, Task, Variable, words};
use super::phrase::Phrase;

/// Scripts that npm starts by itself.
const LIFECYCLE: &str = "preinstall install postinstall prepare prepublish prepublishOnly \
    prepack postpack publish postpublish preversion version postversion dependencies";

pub(super) fn read(path: &Path, text: &str) -> Result<Project, ImportError> {
    let package: Value =
        serde_json::from_str(text).map_err(|error| ImportError::invalid(path, error))?;
    let scripts = &package["scripts"];
    if !scripts.is_object() {
        return Err(ImportError::invalid(path, "it has no \"scripts\""));
    }
    let mut project = Project::default();
    project.scope.shell = words("sh -c");
    let search_path =
        [Phrase::splice("root"), "/node_modules/.bin:".into(), Phrase::environment("PATH", None)];
    project.scope.env.push(Variable::text("PATH", search_path.into_iter().collect()));
    for (name, script) in entries(scripts) {
        match script.as_str() {
            Some(script) => project.tasks.push(task(name, script, &package)),
            None => project.notes.push(format!("`{name}` is no command: {}", string(script))),
        }
    }
    Ok(project)
}

fn task(name: &str, script: &str, package: &Value) -> Task {
    let scripts = &package["scripts"];
    let mut task = Task::named(name);
    task.description = optional(&package["scripts-info"][name]);
    let hook = |prefix: &str| {
        let hook = format!("{prefix}{name}");
        scripts[&hook].is_string().then(|| Step::Call(Call::plain(hook)))
    };
    task.steps.extend(hook("pre"));
    let calls: Option<Vec<_>> = script.split("&&").map(|part| called(part, scripts)).collect();
    match calls {
        Some(calls) => task.steps.extend(calls.into_iter().map(Step::Call)),
        None if script.trim().is_empty() => {}
        None => task.steps.push(Step::run(script)),
    }
    task.steps.extend(hook("post"));

    if LIFECYCLE.split(' ').any(|event| event == name) {
        task.notes.push("npm runs this script by itself, so keep it in package.json too".into());
    }
    if script.contains("npm_") || script.contains("INIT_CWD") {
        task.notes.push("npm's own environment variables (`npm_*`, `INIT_CWD`) are not set".into());
    }
    let uses_scripts = ["npm run", "npm test", "yarn run", "run-s ", "run-p ", "npm-run-all"];
    let runs = task.steps.iter().any(|step| matches!(step, Step::Run { .. }));
    if runs && uses_scripts.iter().any(|command| script.contains(command)) {
        task.notes.push("this still runs scripts from package.json".into());
    }
    task
}

/// The script that `command` runs, if it does nothing else.
fn called(command: &str, scripts: &Value) -> Option<Call> {
    let name = match *command.split_whitespace().collect::<Vec<_>>() {
        ["npm" | "pnpm" | "yarn" | "bun", "run" | "run-script", name]
        | ["npm" | "pnpm" | "yarn", name @ ("test" | "start")] => name,
        _ => return None,
    };
    scripts[name].is_string().then(|| Call::plain(name))
}
