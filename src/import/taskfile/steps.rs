//! The entries of a task's `cmds` and `deps`.

use serde_json::{Value, json};

use super::task::{Builder, systems};
use crate::import::fields::{entries, string};
use crate::import::model::{Call, Step, Untranslated, add_note, failure};
use crate::import::phrase::Phrase;

impl Builder<'_> {
    /// Unrolls a `for` over a list that is written out.
    pub(super) fn add_each(&mut self, entry: &Value, is_need: bool) -> Result<(), Untranslated> {
        let list = match &entry["for"] {
            Value::Null => return self.add_step(entry, is_need),
            Value::Array(list) => list,
            other => return Err(format!("`for: {}` has no counterpart", string(other))),
        };
        list.iter().try_for_each(|item| {
            let item = self.translator.translate(&string(item))?;
            self.translator.bound.push(("ITEM".into(), item));
            let added = self.add_step(entry, is_need);
            self.translator.bound.pop();
            added
        })
    }

    fn add_step(&mut self, entry: &Value, is_need: bool) -> Result<(), Untranslated> {
        for (key, value) in entries(entry) {
            match key {
                "cmd" | "task" | "vars" | "for" | "defer" | "platforms" => {}
                "ignore_error" if entry["task"].is_null() => {}
                "silent" => self.silent |= value == true,
                _ => return Err(format!("`{key}` on a single step has no counterpart")),
            }
        }
        let step = if is_need || !entry["task"].is_null() {
            let call = self.call(entry)?;
            if is_need {
                self.task.needs.push(call);
                return Ok(());
            }
            Step::Call(call)
        } else if !entry["defer"].is_null() {
            return self.defer(&entry["defer"]);
        } else {
            let mut script = self.script(if entry.is_object() { &entry["cmd"] } else { entry })?;
            if let Some(condition) = platform_condition(&entry["platforms"])? {
                script = Phrase::choice(&condition, &script, &"true".into());
            }
            if script.literal() == Some("") {
                return Ok(());
            }
            Step::Run { script, ignore_error: entry["ignore_error"] == true }
        };
        self.task.steps.push(step);
        Ok(())
    }

    fn defer(&mut self, deferred: &Value) -> Result<(), Untranslated> {
        let command = if deferred.is_object() { &deferred["cmd"] } else { deferred };
        let script = if command.is_string() {
            self.script(command)?
        } else {
            self.task
                .notes
                .push(format!("only a command can be deferred, so this fails: {deferred}"));
            failure("a deferred task")
        };
        let steps = &mut self.task.steps;
        if steps.iter().any(|step| matches!(step, Step::Run { .. } | Step::Call(_))) {
            add_note(
                &mut self.task.notes,
                "`finally` also runs when a step before the `defer` fails",
            );
        }
        // The last one deferred runs first.
        let at =
            steps.iter().position(|step| matches!(step, Step::Finally(_))).unwrap_or(steps.len());
        steps.insert(at, Step::Finally(script));
        Ok(())
    }

    fn call(&mut self, entry: &Value) -> Result<Call, Untranslated> {
        if !entry["platforms"].is_null() {
            return Err("`platforms` on a call has no counterpart".into());
        }
        let name = self.script(if entry.is_object() { &entry["task"] } else { entry })?;
        let name = name.literal().ok_or("the name of a task cannot be a template")?;
        let mut call = Call::plain(self.place.task_name(name));
        for (key, value) in entries(&entry["vars"]) {
            if value.is_object() || value.is_array() {
                return Err(format!("the value of `{key}` is no text"));
            }
            call.values.push((key.to_owned(), self.translator.translate(&string(value))?));
            self.passed.push(key.to_owned());
        }
        Ok(call)
    }

    pub(super) fn script(&mut self, text: &Value) -> Result<Phrase, Untranslated> {
        let text = string(text);
        if text.lines().any(|line| line.trim_start().starts_with("task ")) {
            add_note(&mut self.task.notes, "this still runs Task");
        }
        // To Task's shell a `#!` line is only a comment.
        let guard = if text.starts_with("#!") { "# " } else { "" };
        self.translator.translate(&format!("{guard}{}", text.trim_end()))
    }
}

fn platform_condition(platforms: &Value) -> Result<Option<String>, Untranslated> {
    let systems = systems(platforms)?;
    Ok((!platforms.is_null()).then(|| format!("os in {}", json!(systems))))
}
