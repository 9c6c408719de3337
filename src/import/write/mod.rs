//! Prints a project as KDL, and each of its notes as both a comment and a warning.

pub(super) mod spell;

use super::model::{
    Argument, Call, Definition, Project, Scope, Setting, Step, Task, Variable, failure,
};
use super::phrase::{Phrase, identifier};
use spell::{INDENT, name, script, string};

/// A longer list goes on in another node.
const LIST_WIDTH: usize = 88;

/// The task file and its warnings.
pub(super) fn write(project: &Project, origin: &str) -> (String, Vec<String>) {
    let mut writer = Writer::default();
    writer.comment(&format!("Imported from {origin}."));
    project.notes.iter().for_each(|note| writer.warn("", note));
    writer.gap();
    if let Some(default) = &project.default {
        writer.line(format!("default {}", name(default)));
    }
    if project.in_order {
        writer.line("jobs 1 // needs run in the order written; without this they run together");
    }
    writer.scope(&project.scope, "");
    for task in &project.tasks {
        writer.gap();
        writer.task(task);
    }
    (writer.text.trim_end().to_owned() + "\n", writer.warnings)
}

#[derive(Default)]
struct Writer {
    text: String,
    depth: usize,
    warnings: Vec<String>,
}

impl Writer {
    fn line(&mut self, line: impl AsRef<str>) {
        self.text.extend([&INDENT.repeat(self.depth), line.as_ref(), "\n"]);
    }

    fn gap(&mut self) {
        if self.depth == 0 && !self.text.ends_with("\n\n") {
            self.text.push('\n');
        }
    }

    fn comment(&mut self, text: &str) {
        text.lines().for_each(|line| self.line(spell::comment(line)));
    }

    fn warn(&mut self, place: &str, note: &str) {
        self.comment(&format!("import: {note}"));
        self.warnings.push(format!("{place}{}", note.lines().next().unwrap_or_default()));
    }

    /// Writes `head`, with braces if `body` writes anything.
    fn block(&mut self, head: &str, body: impl FnOnce(&mut Self)) {
        self.line(format!("{head} {{"));
        let opened = self.text.len();
        self.depth += 1;
        body(self);
        self.depth -= 1;
        if self.text.len() == opened {
            self.text.truncate(opened - " {\n".len());
            self.text.push('\n');
        } else {
            self.line("}");
        }
    }

    fn list(&mut self, node: &str, items: impl IntoIterator<Item = String>) {
        let mut line = String::new();
        for item in items {
            if !line.is_empty() && line.len() + item.len() > LIST_WIDTH {
                self.line(format!("{node}{}", std::mem::take(&mut line)));
            }
            line.extend([" ", &item]);
        }
        if !line.is_empty() {
            self.line(format!("{node}{line}"));
        }
    }

    fn scope(&mut self, scope: &Scope, place: &str) {
        if !scope.shell.is_empty() {
            self.line(format!("shell {}", spaced(&scope.shell, |word| name(word))));
        }
        if !scope.dotenv.is_empty() {
            let required = property("required", scope.dotenv_required.then_some("#true"));
            self.line(format!("dotenv {}{required}", spaced(&scope.dotenv, value)));
        }
        for (node, variables) in [("vars", &scope.vars), ("env", &scope.env)] {
            if !variables.is_empty() {
                self.gap();
                self.block(node, |writer| {
                    variables.iter().for_each(|entry| writer.variable(entry, node == "env", place));
                });
            }
        }
    }

    fn variable(&mut self, variable: &Variable, is_env: bool, place: &str) {
        let place = format!("{place}variable `{}`: ", variable.name);
        let known_as = if is_env { variable.name.clone() } else { identifier(&variable.name) };
        if known_as != variable.name {
            self.warn(&place, &format!("renamed to `{known_as}`"));
        }
        variable.notes.iter().for_each(|note| self.warn(&place, note));
        let definition = match &variable.value {
            Definition::Text(text) => script(&text.value(), self.depth),
            Definition::Shell(command) => format!("sh={}", self.command(command)),
        };
        self.line(format!("{} {definition}", name(&known_as)));
    }

    fn task(&mut self, task: &Task) {
        let place = &format!("task `{}`: ", task.name);
        let aliases = Some(task.aliases.join(" ")).filter(|aliases| !aliases.is_empty());
        let head = [
            format!("task {}", name(&task.name)),
            property("desc", task.description.as_deref().map(string)),
            property("group", task.group.as_deref().map(name)),
            property("alias", aliases.as_deref().map(name)),
            property("private", task.private.then_some("#true")),
        ];
        // Notes go inside: a comment above a task would become its description.
        self.block(&head.concat(), |writer| {
            task.notes.iter().for_each(|note| writer.warn(place, note));
            task.arguments.iter().for_each(|argument| writer.argument(argument, place));
            for group in task.needs.chunk_by(|a, b| a.values.is_empty() && b.values.is_empty()) {
                writer.list("needs", group.iter().map(call));
            }
            writer.list("cwd", task.cwd.iter().map(value));
            writer.scope(&task.scope, place);
            writer.list("sources", task.sources.iter().map(value));
            writer.list("outputs", task.outputs.iter().map(value));
            task.settings.iter().for_each(|setting| writer.setting(setting));
            task.steps.iter().for_each(|step| writer.step(step, place));
        });
    }

    fn argument(&mut self, argument: &Argument, place: &str) {
        let known_as = argument_name(&argument.name);
        if known_as != argument.name {
            self.warn(place, &format!("argument `{}` is renamed to `{known_as}`", argument.name));
        }
        let choices = Some(argument.choices.join(" ")).filter(|choices| !choices.is_empty());
        let parts = [
            format!("arg {}", name(&known_as)),
            property("default", argument.default.as_ref().map(value)),
            property("choices", choices.as_deref().map(string)),
            property("rest", argument.rest.then_some("#true")),
            property("desc", argument.description.as_deref().map(string)),
        ];
        self.line(parts.concat());
    }

    fn setting(&mut self, setting: &Setting) {
        self.line(match setting {
            Setting::On(events) => format!("on {}", spaced(events, |event| string(event))),
            Setting::CancelOn(events) => {
                format!("cancel-on {}", spaced(events, |event| string(event)))
            }
            Setting::Os(systems) => format!("os {}", spaced(systems, |system| name(system))),
            Setting::Confirm(question) => format!("confirm {}", string(question)),
            Setting::Interactive => "interactive".into(),
            Setting::Require { command, skip, message } => format!(
                "require sh={}{}{}",
                self.command(command),
                property("else", skip.then_some("skip")),
                property("message", message.as_deref().map(string)),
            ),
            Setting::Concurrency { limit, ignore } => {
                format!("concurrency {limit}{}", property("retrigger", ignore.then_some("ignore")))
            }
            Setting::Timeout { milliseconds } => format!("timeout {}", duration(*milliseconds)),
            Setting::Debounce { milliseconds } => format!("debounce {}", duration(*milliseconds)),
            Setting::Cooldown { milliseconds, from_completion } => {
                let from = property("from", from_completion.then_some("completion"));
                format!("cooldown {}{from}", duration(*milliseconds))
            }
            Setting::History { runs, output } => {
                format!("history {runs}{}", property("output", output.then_some("#true")))
            }
            Setting::NoLoopDetection => "loop-detection #false".into(),
        });
    }

    fn step(&mut self, step: &Step, place: &str) {
        let line = match step {
            Step::Run { script, ignore_error } => {
                let ignore = property("ignore-error", ignore_error.then_some("#true"));
                format!("run {}{ignore}", self.command(script))
            }
            Step::Capture { script, into } => format!("run {} into={into}", self.command(script)),
            Step::Call(target) => format!("call {}", call(target)),
            Step::Emit(event) => format!("emit {}", string(event)),
            Step::Finally(script) => format!("finally {}", self.command(script)),
            Step::Comment(text) => return self.comment(text),
            Step::Lost { original, reason } => {
                self.warn(
                    place,
                    &format!("a step fails until it is rewritten: {reason}\n{original}"),
                );
                format!("run {}", self.command(&failure("this step")))
            }
        };
        self.line(line);
    }

    fn command(&self, command: &Phrase) -> String {
        script(&command.command(), self.depth)
    }
}

/// An argument may keep its dashes.
fn argument_name(original: &str) -> String {
    let known_as = identifier(original);
    if known_as == original.replace('-', "_") { original.to_owned() } else { known_as }
}

fn call(call: &Call) -> String {
    let pair =
        |(key, given): &(String, Phrase)| property(&name(&argument_name(key)), Some(value(given)));
    name(&call.task) + &call.values.iter().map(pair).collect::<String>()
}

fn value(phrase: &Phrase) -> String {
    string(&phrase.value())
}

fn property(key: &str, value: Option<impl AsRef<str>>) -> String {
    value.map(|value| format!(" {key}={}", value.as_ref())).unwrap_or_default()
}

fn spaced<T>(items: &[T], spell: impl Fn(&T) -> String) -> String {
    items.iter().map(spell).collect::<Vec<_>>().join(" ")
}

fn duration(milliseconds: u64) -> String {
    match milliseconds % 1000 {
        0 => format!("\"{}s\"", milliseconds / 1000),
        _ => format!("\"{milliseconds}ms\""),
    }
}
