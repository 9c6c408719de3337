//! Tasks defined in code. They are written out as KDL, so the one loader checks them.

use std::time::Duration;

use super::Error;
use crate::diagnostic::{Problems, SourceFile};
use crate::import::kdl_string as string;
use crate::taskfile::syntax;

/// A task or service, as a task file would define it. It is checked when an orchestrator takes it.
///
/// Commands are templates, in which `<< name >>` stands for a variable or argument. Every other
/// string is plain text, whatever it holds. [`settings`](Self::settings) reaches all that has no
/// method here.
#[derive(Clone, Debug)]
#[must_use]
pub struct TaskDefinition {
    node: &'static str,
    name: String,
    description: Option<String>,
    lines: Vec<String>,
    settings: Vec<String>,
}

impl TaskDefinition {
    /// A task with no steps yet.
    pub fn new(name: impl Into<String>) -> Self {
        let name = name.into();
        Self { node: "task", name, description: None, lines: Vec::new(), settings: Vec::new() }
    }

    /// A service: its last command stays up.
    pub fn service(name: impl Into<String>) -> Self {
        Self { node: "service", ..Self::new(name) }
    }

    /// Says what it is for.
    pub fn description(self, text: impl Into<String>) -> Self {
        Self { description: Some(text.into()), ..self }
    }

    /// Adds a step that runs this shell script.
    pub fn run(self, template: impl AsRef<str>) -> Self {
        self.line(format!("run {}", string(template.as_ref())))
    }

    /// Pulls in another task, and waits for it.
    pub fn needs(self, task: impl AsRef<str>) -> Self {
        self.line(format!("needs {}", string(task.as_ref())))
    }

    /// Starts it whenever an event fits this pattern.
    pub fn on(self, pattern: impl AsRef<str>) -> Self {
        self.line(format!("on {}", string(pattern.as_ref())))
    }

    /// Adds an argument that has to be given.
    pub fn arg(self, name: impl AsRef<str>) -> Self {
        self.line(format!("arg {}", string(name.as_ref())))
    }

    /// Sets a variable, which [`run_with`](super::Orchestrator::run_with) can override.
    pub fn var(self, name: impl AsRef<str>, value: impl AsRef<str>) -> Self {
        self.value("vars", name.as_ref(), value.as_ref())
    }

    /// Sets an environment variable for its commands.
    pub fn env(self, name: impl AsRef<str>, value: impl AsRef<str>) -> Self {
        self.value("env", name.as_ref(), value.as_ref())
    }

    /// Runs its commands in this folder, which starts at the project's root.
    pub fn cwd(self, folder: impl AsRef<str>) -> Self {
        self.line(format!("cwd {}", plain(folder.as_ref())))
    }

    /// Limits its time over all attempts.
    pub fn timeout(self, limit: Duration) -> Self {
        self.line(format!("timeout {}", duration(limit)))
    }

    /// Allows this many more attempts after a failure.
    pub fn retries(self, count: u32) -> Self {
        self.line(format!("retry {count}"))
    }

    /// Adds steps and settings written as in a task's block, such as `lock db; sources "*.c"`.
    /// This is code: put no text from outside into it.
    pub fn settings(mut self, kdl: impl Into<String>) -> Self {
        let kdl = kdl.into();
        self.settings.push(kdl.clone());
        self.line(kdl)
    }

    /// Between blank lines: a value may be a secret, and a diagnostic shows a line's neighbours.
    fn value(self, block: &str, name: &str, value: &str) -> Self {
        self.line(format!("\n    {block} {{ {} {}; }}\n", string(name), plain(value)))
    }

    fn line(mut self, line: String) -> Self {
        self.lines.push(line);
        self
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    /// Its entry in an overlay.
    pub(super) fn entry(&self) -> Result<(String, Option<String>), Error> {
        // What parses by itself cannot close the task's block.
        for text in &self.settings {
            syntax::parse(text, 0).map_err(|list| {
                let path = format!("<settings of {}>", self.name).into();
                let files = vec![SourceFile { path, text: text.clone() }];
                Error::invalid(Problems { files, list })
            })?;
        }
        let mut kdl = format!("{} {}", self.node, string(&self.name));
        kdl.extend(self.description.iter().map(|text| format!(" desc={}", string(text))));
        kdl += " {\n";
        kdl.extend(self.lines.iter().map(|line| format!("    {line}\n")));
        Ok((self.name.clone(), Some(kdl + "}\n")))
    }
}

/// A string that gives `text` where the loader expects a template.
fn plain(text: &str) -> String {
    match text.contains("<<") || text.contains("<%") {
        true => string(&text.replace('<', "<% raw %><<% endraw %>")),
        false => string(text),
    }
}

pub(super) fn duration(length: Duration) -> String {
    // The task file's limit. To a program, a longer time means "never".
    let length = length.min(Duration::from_secs(36_525 * 86_400));
    let seconds = format!("{}.{:09}", length.as_secs(), length.subsec_nanos());
    format!("\"{}s\"", seconds.trim_end_matches('0').trim_end_matches('.'))
}
