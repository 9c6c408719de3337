//! One of Task's tasks.

use serde_json::{Value, json};

use super::runs::Policy;
use super::scope::{dotenv, environment, shell, variables};
use super::template::{REST, Translator};
use super::{Place, Reader};
use crate::import::fields::{entries, items, left_out, optional, string, strings};
use crate::import::model::{Argument, ECHO_NOTE, Setting, Step, Task, Untranslated, add_note};
use crate::import::phrase::Phrase;

const UP_TO_DATE: &str = "up to date";

impl Reader<'_> {
    pub(super) fn add_task(&mut self, name: &str, definition: &Value, file: &Value, place: &Place) {
        let short = json!({ "cmds": definition });
        let definition = if definition.is_object() { definition } else { &short };
        let mut builder = Builder {
            task: Task::named(place.task_name(name)),
            translator: place.translator(),
            place,
            passed: Vec::new(),
            silent: false,
        };
        builder.translator.bound.push(("TASK".into(), Phrase::from(&builder.task.name)));
        let outer = [self.project.scope.vars.as_slice(), &place.vars].concat();
        let own = variables(&definition["vars"], &outer, &mut builder.translator);
        let inherited =
            place.vars.iter().filter(|variable| definition["vars"][&variable.name].is_null());
        builder.task.scope.vars = inherited.cloned().chain(own).collect();
        builder.set_folder(&definition["dir"]);
        entries(definition).for_each(|(key, value)| builder.add(key, value));

        let Builder { mut task, mut translator, passed, silent, .. } = builder;
        for step in &mut task.steps {
            if let Step::Run { ignore_error, .. } = step {
                *ignore_error |= definition["ignore_error"] == true;
            }
        }
        let method = optional(&definition["method"]).or(optional(&file["method"]));
        if !task.sources.is_empty() && !definition["status"].is_null() {
            task.notes.push(
                "`status` together with `sources` has no counterpart, so it always runs".into(),
            );
            task.settings.retain(|setting| !matches!(setting, Setting::Require { message: Some(text), .. } if text == UP_TO_DATE));
            task.sources.clear();
        } else if method.as_deref() == Some("none") {
            task.sources.clear();
        }
        task.private |= place.internal;
        task.scope.shell = Some(shell(&[file, definition]))
            .filter(|own| *own != self.project.scope.shell)
            .unwrap_or_default();
        if name == "default"
            && let Some(namespace) = place.namespace.strip_suffix(':')
        {
            task.aliases.push(namespace.to_owned());
        }
        let folder = task.cwd.as_ref().and_then(Phrase::literal);
        if let Some(missing) = folder.filter(|folder| !self.root.join(folder).exists()) {
            task.notes.push(format!("Task would make the folder `{missing}`; now it has to exist"));
        }
        if name.contains('*') {
            task.notes.push("a `*` in a task's name no longer matches other names".into());
        }
        // A required variable that the file sets is always there.
        let is_set =
            |name: &String| outer.iter().chain(&task.scope.vars).any(|set| set.name == *name);
        for argument in task.arguments.extract_if(.., |argument| is_set(&argument.name)) {
            if !argument.choices.is_empty() {
                task.notes
                    .push(format!("`{}` is no longer checked against its `enum`", argument.name));
            }
        }
        if translator.used.remove(REST) {
            task.arguments.push(Argument { name: REST.into(), rest: true, ..Argument::default() });
        }
        if silent {
            add_note(&mut self.project.notes, ECHO_NOTE);
        }
        let declared =
            task.scope.vars.iter().map(|v| &v.name).chain(task.arguments.iter().map(|a| &a.name));
        for name in declared {
            translator.used.remove(name);
        }
        self.used.extend(translator.used.into_iter().chain(passed));
        let run = optional(&definition["run"]).or(optional(&file["run"])).or(place.run.clone());
        let fixed = entries(&definition["vars"])
            .filter(|(name, value)| !string(value).contains(&format!(".{name}")))
            .map(|(name, _)| name.to_owned());
        let policy =
            Policy { repeats: run.is_none_or(|run| run == "always"), fixed: fixed.collect() };
        self.policies.insert(task.name.clone(), policy);
        self.project.tasks.push(task);
    }
}

pub(super) struct Builder<'a> {
    pub task: Task,
    pub translator: Translator,
    pub place: &'a Place,
    /// The variables that it gives to other tasks.
    pub passed: Vec<String>,
    pub silent: bool,
}

impl Builder<'_> {
    fn set_folder(&mut self, dir: &Value) {
        let base = self.place.cwd.to_string_lossy();
        let written = string(dir);
        let is_absolute = written.starts_with('/') || written.contains("_DIR");
        let parts = [if is_absolute { "" } else { &base }, &written];
        let folder =
            parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("/");
        match self.translator.translate(&folder) {
            Ok(cwd) => self.task.cwd = (!folder.is_empty()).then_some(cwd),
            Err(reason) => {
                self.task.steps.push(Step::Lost { original: format!("dir: {written}"), reason })
            }
        }
    }

    fn add(&mut self, key: &str, value: &Value) {
        let task = &mut self.task;
        match key {
            "vars" | "dir" | "set" | "shopt" | "run" | "method" | "ignore_error" => {}
            "desc" => task.description = optional(value).map(|text| text.trim().to_owned()),
            "summary" => task.steps.insert(0, Step::Comment(string(value))),
            "aliases" => {
                task.aliases =
                    strings(value).iter().map(|alias| self.place.task_name(alias)).collect()
            }
            "internal" => task.private = value == true,
            "silent" => self.silent |= value == true,
            "interactive" => task.settings.extend((value == true).then_some(Setting::Interactive)),
            "prompt" => task.settings.push(Setting::Confirm(strings(value).join(" "))),
            "env" => task.scope.env = environment(value, &mut self.translator),
            "dotenv" => task.scope.dotenv = dotenv(value, &mut self.translator, &mut task.notes),
            "platforms" => self.platforms(value),
            "requires" => {
                task.arguments.extend(items(&value["vars"]).iter().map(|required| Argument {
                    name: string(if required.is_object() { &required["name"] } else { required }),
                    choices: strings(&required["enum"]),
                    ..Argument::default()
                }))
            }
            "sources" | "generates" => {
                match items(value).iter().map(|glob| self.glob(glob)).collect() {
                    Ok(globs) if key == "sources" => self.task.sources = globs,
                    Ok(globs) => self.task.outputs = globs,
                    Err(reason) => self.task.notes.push(format!("`{key}` is left out: {reason}")),
                }
            }
            "cmd" | "cmds" | "deps" | "status" | "preconditions" | "if" => {
                let entries =
                    if key == "status" { std::slice::from_ref(value) } else { items(value) };
                for entry in entries {
                    if let Err(reason) = self.add_entry(key, entry) {
                        let at = if key.starts_with("cmd") { self.task.steps.len() } else { 0 };
                        self.task.steps.insert(at, Step::Lost { original: string(entry), reason });
                    }
                }
            }
            _ => task.notes.push(left_out(key, value)),
        }
    }

    fn add_entry(&mut self, key: &str, entry: &Value) -> Result<(), Untranslated> {
        let (command, skip, message) = match key {
            "status" => {
                let checks = items(entry).iter().map(|check| self.script(check));
                let checks = checks.collect::<Result<Vec<_>, _>>()?;
                let all = [
                    "! { ".into(),
                    Phrase::join(checks.into_iter().map(Phrase::subshell), " && "),
                    "; }".into(),
                ];
                (all.into_iter().collect(), true, Some(UP_TO_DATE.into()))
            }
            "if" => (self.script(entry)?, true, None),
            "preconditions" if entry.is_object() => {
                (self.script(&entry["sh"])?, false, optional(&entry["msg"]))
            }
            "preconditions" => (self.script(entry)?, false, None),
            _ => return self.add_each(entry, key == "deps"),
        };
        self.task.settings.push(Setting::Require { command, skip, message });
        Ok(())
    }

    /// Task's globs start from the task's folder, runner's from the file's.
    fn glob(&mut self, entry: &Value) -> Result<Phrase, Untranslated> {
        let written = string(if entry.is_object() { &entry["exclude"] } else { entry });
        let glob = self.translator.translate(written.trim_start_matches("./"))?;
        let folder = self
            .task
            .cwd
            .clone()
            .filter(|_| !written.starts_with('/') && !written.contains("_DIR}}"));
        let sign = if entry.is_object() { "!" } else { "" };
        Ok([sign.into(), Phrase::join(folder.into_iter().chain([glob]), "/")].into_iter().collect())
    }

    fn platforms(&mut self, platforms: &Value) {
        match systems(platforms) {
            Ok(systems) if systems.is_empty() => {
                let message = Some(format!("only for {}", strings(platforms).join(", ")));
                self.task.settings.push(Setting::Require {
                    command: "false".into(),
                    skip: true,
                    message,
                });
            }
            Ok(systems) => self.task.settings.push(Setting::Os(systems)),
            Err(reason) => self.task.notes.push(format!("`platforms` is left out: {reason}")),
        }
    }
}

/// Those of the platforms that runner runs on.
pub(super) fn systems(platforms: &Value) -> Result<Vec<String>, Untranslated> {
    let system = |platform: String| match platform.as_str() {
        "linux" => Some(Ok(platform)),
        "darwin" => Some(Ok("macos".into())),
        other if other.starts_with("windows") || other.ends_with("bsd") => None,
        other => Some(Err(format!("the platform `{other}` has no counterpart"))),
    };
    strings(platforms).into_iter().filter_map(system).collect()
}
