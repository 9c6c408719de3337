//! A justfile, by way of just's JSON dump. Modules are flattened into `module:recipe`.

mod dependencies;
mod expression;
mod recipe;

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use super::fields::{entries, left_out, optional, string, strings};
use super::model::{Project, Scope, Task, Variable, add_note, words};
use super::phrase::{Phrase, is_word};
use super::{ImportError, ask, folder_of, review, tool_failed};
use expression::Translator;

pub(super) fn read(path: &Path, text: &str) -> Result<Project, ImportError> {
    let mut just = Command::new("just");
    just.args(["--unstable", "--dump", "--dump-format", "json", "--justfile"]);
    just.arg(Path::new(".").join(path));
    let output = ask("just", &mut just, path)?;
    if !output.status.success() {
        return Err(tool_failed("just", path, &output));
    }
    read_dump(path, text, &output.stdout)
}

pub(super) fn read_dump(path: &Path, text: &str, dump: &[u8]) -> Result<Project, ImportError> {
    let dump: Value = serde_json::from_slice(dump)
        .map_err(|error| ImportError::invalid(path, format!("in just's dump: {error}")))?;

    let mut project = Project::default();
    let source = string(&dump["source"]);
    let root =
        Module { dump: &dump, top: &dump, path: Vec::new(), root: folder_of(source.as_ref()) };
    root.add_to(&mut project, text);
    project.default = optional(&dump["first"]).filter(|first| {
        let is_first = |task: &&Task| task.name == *first;
        dump["settings"]["default_list"] != true
            && project
                .tasks
                .iter()
                .find(is_first)
                .is_some_and(|task| !task.steps.is_empty() || !task.needs.is_empty())
    });
    if project.in_order {
        let is_parallel = |task: &&mut Task| {
            strings(&root.recipe(&task.name)["attributes"]).contains(&"parallel".to_owned())
        };
        for task in project.tasks.iter_mut().filter(is_parallel) {
            task.notes.push("`[parallel]` gives way to `jobs 1`, which other tasks need".into());
        }
    }
    // The dump leaves out what is meant for other systems.
    let other = if cfg!(target_os = "macos") { "linux" } else { "macos" };
    let attributes = text.lines().filter(|line| line.starts_with('['));
    if attributes.flat_map(|line| line.split(|c| !is_word(c))).any(|w| w == other || w == "windows")
    {
        project.notes.push("recipes for other operating systems than this one are left out".into());
    }
    if text.contains("set script-interpreter") {
        project.notes.push("`set script-interpreter` is left out; scripts use `sh -eu`".into());
    }
    review::note_shadowing(&mut project);
    Ok(project)
}

struct Module<'a> {
    dump: &'a Value,
    /// The dump of the outermost module.
    top: &'a Value,
    path: Vec<&'a str>,
    /// The folder of the outermost justfile.
    root: &'a Path,
}

impl Module<'_> {
    fn task_name(&self, recipe: &str) -> String {
        self.path.iter().copied().chain(recipe.split("::")).collect::<Vec<_>>().join(":")
    }

    fn variable_name(&self, name: &str) -> String {
        self.path.iter().copied().chain([name]).collect::<Vec<_>>().join("_")
    }

    fn recipe(&self, task_name: &str) -> &Value {
        let mut parts = task_name.split(':');
        let name = parts.next_back().unwrap_or_default();
        &parts.fold(self.top, |module, part| &module["modules"][part])["recipes"][name]
    }

    fn setting(&self, name: &str) -> &Value {
        &self.dump["settings"][name]
    }

    /// Where its recipes run, unless that is the root.
    fn folder(&self) -> Option<String> {
        let source = string(&self.dump["source"]);
        let own = folder_of(source.as_ref());
        let mut folder = own.strip_prefix(self.root).unwrap_or(own).to_owned();
        folder.extend(optional(self.setting("working_directory")));
        Some(folder.to_string_lossy().into_owned()).filter(|folder| !folder.is_empty())
    }

    fn add_to(&self, project: &mut Project, text: &str) {
        let mut scope = self.scope(&mut project.notes);
        for (name, assignment) in in_written_order(&self.dump["assignments"], text, true) {
            let known_as = self.variable_name(name);
            project
                .scope
                .vars
                .extend(Translator::new(self, &[]).assignment(&known_as, &assignment["value"]));
            if assignment["export"] == true || self.setting("export") == true {
                scope.env.push(Variable::text(name, Phrase::variable(&known_as)));
            }
        }
        if self.path.is_empty() {
            project.scope = Scope { vars: std::mem::take(&mut project.scope.vars), ..scope };
            scope = Scope::default();
        } else if scope.shell == project.scope.shell {
            scope.shell.clear();
        }
        for (name, dump) in in_written_order(&self.dump["recipes"], text, false) {
            let mut task = Task { scope: scope.clone(), ..Task::named(self.task_name(name)) };
            let aliases =
                entries(&self.dump["aliases"]).filter(|(_, alias)| alias["target"] == name);
            task.aliases = aliases.map(|(alias, _)| self.task_name(alias)).collect();
            recipe::fill(&mut task, dump, self, project);
            project.tasks.push(task);
        }
        for (name, alias) in entries(&self.dump["aliases"]) {
            if self.dump["recipes"][string(&alias["target"])].is_null() {
                project.notes.push(format!("alias `{name}` points into a module and is left out"));
            }
        }
        for (name, dump) in entries(&self.dump["modules"]) {
            let path = self.path.iter().copied().chain([name]).collect();
            Module { dump, path, ..*self }.add_to(project, "");
        }
    }

    fn scope(&self, notes: &mut Vec<String>) -> Scope {
        let mut scope = Scope { shell: words("sh -cu"), ..Scope::default() };
        for (key, value) in entries(&self.dump["settings"]) {
            match key {
                _ if value.is_null()
                    || value == false
                    || value.as_array().is_some_and(Vec::is_empty) => {}
                "shell" => scope.shell = command_line(value),
                "dotenv_load" | "dotenv_required" | "dotenv_filename" | "dotenv_path" => {
                    let named =
                        ["dotenv_path", "dotenv_filename"].map(|key| strings(self.setting(key)));
                    let files = named.into_iter().find(|files| !files.is_empty());
                    scope.dotenv =
                        files.unwrap_or(words(".env")).iter().map(Phrase::from).collect();
                    scope.dotenv_required = self.setting("dotenv_required") == true;
                }
                // Read with each recipe, or of no effect once the file is parsed.
                "export"
                | "quiet"
                | "positional_arguments"
                | "working_directory"
                | "no_cd"
                | "default_list"
                | "default_script"
                | "ignore_comments"
                | "unstable"
                | "lazy"
                | "indentation"
                | "allow_duplicate_recipes"
                | "allow_duplicate_variables" => {}
                _ => add_note(notes, left_out(&format!("set {}", key.replace('_', "-")), value)),
            }
        }
        for name in strings(&self.dump["unexports"]) {
            notes.push(left_out("unexport", &name.into()));
        }
        scope
    }
}

fn command_line(interpreter: &Value) -> Vec<String> {
    [strings(&interpreter["command"]), strings(&interpreter["arguments"])].concat()
}

/// The dump is sorted by name; the text has the order that the author chose.
fn in_written_order<'a>(map: &'a Value, text: &str, assigned: bool) -> Vec<(&'a str, &'a Value)> {
    let heads: Vec<_> = (text.lines().filter(|line| line.contains(":=") == assigned))
        .map(|line| line.strip_prefix("export ").unwrap_or(line).trim_start_matches('@'))
        .filter_map(|line| line.split(|c| !is_word(c) && c != '-').next())
        .filter(|head| !head.is_empty())
        .collect();
    let mut sorted: Vec<_> = entries(map).collect();
    sorted.sort_by_cached_key(|(name, _)| {
        heads.iter().position(|head| head == name).unwrap_or(usize::MAX)
    });
    sorted
}
