//! cmdorc's TOML: commands, their triggers, and the file watchers of its terminal front end.

use std::path::Path;

use serde_json::Value;

use super::ImportError;
use super::fields::{entries, items, left_out, optional, string, strings};
use super::model::{Project, Setting, Step, Task, Untranslated, Variable, words};
use super::phrase::{Phrase, is_identifier, is_word};

pub(super) fn read(path: &Path, text: &str) -> Result<Project, ImportError> {
    let file: Value = toml::from_str(text).map_err(|error| ImportError::invalid(path, error))?;
    let commands = items(&file["command"]);
    if commands.is_empty() {
        return Err(ImportError::invalid(path, "it has no [[command]]"));
    }
    let mut project = Project::default();
    project.scope.shell = words("sh -c");
    for (key, value) in entries(&file) {
        match key {
            "command" | "variables" | "file_watcher" => {}
            "output_storage" => project.notes.extend(
                entries(value)
                    .filter(|(key, _)| *key != "keep_history")
                    .map(|(key, value)| left_out(&format!("output_storage.{key}"), value)),
            ),
            _ => project.notes.push(left_out(key, value)),
        }
    }
    let names = Names { file: &file["variables"], command: &Value::Null };
    for (name, value) in entries(names.file) {
        // The environment wins over the file; for a lower-case name that is only ever an accident.
        let from_environment = !name.contains(char::is_lowercase);
        project.scope.vars.push(match names.translate(&string(value)) {
            Ok(text) if from_environment => {
                Variable::text(name, Phrase::environment(name, Some(&text)))
            }
            Ok(text) => Variable::text(name, text),
            Err(reason) => Variable::lost(name, &reason),
        });
    }
    for command in commands {
        if !command["name"].is_string() || !command["command"].is_string() {
            return Err(ImportError::invalid(path, "a [[command]] lacks `name` or `command`"));
        }
        project.tasks.push(task(command, &file));
    }
    project.tasks.extend(items(&file["file_watcher"]).iter().enumerate().map(watcher));
    Ok(project)
}

fn task(command: &Value, file: &Value) -> Task {
    let names = Names { file: &file["variables"], command: &command["vars"] };
    let mut task = Task::named(string(&command["name"]));
    let variables = |table| {
        entries(table).map(|(name, value)| match names.translate(&string(value)) {
            Ok(text) => Variable::text(name, text),
            Err(reason) => Variable::lost(name, &reason),
        })
    };
    for (key, value) in entries(command) {
        match (key, value.as_u64()) {
            ("name" | "command" | "on_retrigger" | "debounce_mode", _)
            | ("max_concurrent" | "keep_history" | "keep_in_memory", Some(_))
            | ("debounce_in_ms", Some(0)) => {}
            ("triggers" | "cancel_on_triggers", _) => {
                let (events, never): (Vec<_>, _) =
                    strings(value).into_iter().partition(|event| can_fire(event, file));
                task.notes.extend(never.iter().map(|e| format!("`{e}` names no command here")));
                let setting = if key == "triggers" { Setting::On } else { Setting::CancelOn };
                task.settings.extend((!events.is_empty()).then(|| setting(events)));
            }
            ("vars", _) => task.scope.vars.extend(variables(value)),
            ("env", _) => task.scope.env.extend(variables(value)),
            ("cwd", _) => task.cwd = optional(value).map(Phrase::from),
            ("timeout_secs", Some(seconds)) => {
                task.settings.push(Setting::Timeout { milliseconds: seconds.saturating_mul(1000) });
            }
            // cmdorc's debounce drops events that come too soon.
            ("debounce_in_ms", Some(milliseconds)) => task.settings.push(Setting::Cooldown {
                milliseconds,
                from_completion: command["debounce_mode"] == "completion",
            }),
            ("loop_detection", _) if value == false => task.settings.push(Setting::NoLoopDetection),
            ("loop_detection", _) => {}
            _ => task.notes.push(left_out(key, value)),
        }
    }
    let limit = command["max_concurrent"].as_u64().unwrap_or(1);
    let ignore = command["on_retrigger"] == "ignore";
    if limit != 1 || ignore {
        task.settings.push(Setting::Concurrency { limit, ignore });
    }
    let shared = &file["output_storage"]["keep_history"];
    if command["keep_history"].is_null() && shared == -1 {
        task.notes.push(left_out("keep_history", shared));
    }
    let on_disk = command["keep_history"].as_u64().or(shared.as_u64()).filter(|&runs| runs > 0);
    if let Some(runs) = on_disk.max(command["keep_in_memory"].as_u64()) {
        task.settings.push(Setting::History { runs, output: on_disk.is_some() });
    }
    let original = string(&command["command"]);
    task.steps.push(match names.translate(original.trim()) {
        Ok(script) => Step::run(script),
        Err(reason) => Step::Lost { original, reason },
    });
    task
}

fn can_fire(event: &str, file: &Value) -> bool {
    let command = event.strip_prefix("command_").and_then(|rest| rest.split_once(':'));
    command.is_none_or(|(_, name)| items(&file["command"]).iter().any(|c| c["name"] == name))
}

/// A task that turns file changes into the watcher's trigger.
fn watcher((index, watcher): (usize, &Value)) -> Task {
    let mut task = Task::named(format!("file-watcher-{}", index + 1));
    task.private = true;
    let dir = string(&watcher["dir"]);
    let folders = dir.split('/').filter(|part| !matches!(*part, "" | "."));
    let prefix: String = folders.map(|part| format!("{part}/")).collect();
    let mut endings = strings(&watcher["extensions"]);
    if endings.is_empty() {
        endings.push(String::new());
    }
    let events = endings.iter().map(|ending| format!("file_changed:{prefix}*{ending}"));
    task.settings.push(Setting::On(events.collect()));
    for (key, value) in entries(watcher) {
        match (key, value.as_u64()) {
            ("dir" | "extensions", _) => {}
            ("recursive", _) if value == true => {}
            ("trigger" | "trigger_emitted", _) => task.steps.push(Step::Emit(string(value))),
            ("debounce_ms", Some(milliseconds)) => {
                task.settings.push(Setting::Debounce { milliseconds });
            }
            _ => task.notes.push(left_out(key, value)),
        }
    }
    task
}

/// The variable tables that a text can name.
struct Names<'a> {
    file: &'a Value,
    command: &'a Value,
}

impl Names<'_> {
    fn declares(&self, name: &str) -> bool {
        !self.file[name].is_null() || !self.command[name].is_null()
    }

    /// cmdorc fills in both `{{ name }}` and `$NAME`, from its variables or the environment.
    fn translate(&self, text: &str) -> Result<Phrase, Untranslated> {
        let (mut phrase, mut rest) = (Phrase::default(), text);
        let mut chars = rest.chars();
        while let Some(first) = chars.next() {
            match reference(rest) {
                Some((name, _)) if name.contains('.') => {
                    return Err(format!("`{name}` refers to another command's run"));
                }
                Some((name, after)) => {
                    phrase.push(match self.declares(name) {
                        true => Phrase::variable(name),
                        false => Phrase::environment(name, None),
                    });
                    rest = after;
                }
                None => {
                    phrase.push_str(first.encode_utf8(&mut [0; 4]));
                    rest = chars.as_str();
                }
            }
            chars = rest.chars();
        }
        Ok(phrase)
    }
}

/// The name that `text` starts by referring to, and what follows.
fn reference(text: &str) -> Option<(&str, &str)> {
    if let Some(rest) = text.strip_prefix('$') {
        let after = rest.trim_start_matches(|c: char| is_word(c) && !c.is_ascii_lowercase());
        return Some((rest.strip_suffix(after).filter(|name| is_identifier(name))?, after));
    }
    let (inside, after) = text.strip_prefix("{{")?.split_once("}}")?;
    inside.trim().split('.').all(is_identifier).then_some((inside.trim(), after))
}
