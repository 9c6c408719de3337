//! What a watch says of itself.

use crate::diagnostic::Problems;

const MOST_NAMED: usize = 2;
const WAITING: &str = "waiting for changes";

/// Where it is said.
pub(crate) trait Display {
    /// `line` stays below all output on a terminal. Elsewhere `news` is printed, unless it is empty.
    fn status(&self, line: &str, news: &str);
    fn problems(&self, problems: &Problems);
    /// A wave is about to start.
    fn new_wave(&self);
}

#[derive(Default)]
pub(super) struct Status {
    /// Why the last wave started.
    pub cause: String,
    /// Whether the last wave for the named tasks succeeded.
    pub goals_passed: Option<bool>,
    /// The same for a later wave of triggers alone.
    pub triggers_passed: Option<bool>,
    /// A service has failed since the last wave for the named tasks began.
    pub lost_service: bool,
    pub task_file_is_broken: bool,
    pub has_keys: bool,
}

impl Status {
    pub fn running(&self, display: &dyn Display) {
        display.status(&self.line(&[&self.cause]), &self.cause);
    }

    pub fn waiting(&self, display: &dyn Display, watched: &[String]) {
        let passed = self.goals_passed.into_iter().chain(self.triggers_passed).min();
        let result = match passed.map(|passed| passed && !self.lost_service) {
            Some(true) => "✓ passed",
            Some(false) => "✗ failed",
            None => "",
        };
        let waiting = match watched {
            [] => format!("{WAITING} and events"),
            _ => format!("{WAITING} to {}", some_of(watched)),
        };
        // There is no room for both the cause and the patterns.
        let short = if self.cause.is_empty() { &waiting } else { WAITING };
        display
            .status(&self.line(&[result, &self.cause, short]), &self.joined(&[result, &waiting]));
    }

    fn line(&self, parts: &[&str]) -> String {
        self.joined(&[parts, &[if self.has_keys { "r rerun, q quit" } else { "" }]].concat())
    }

    fn joined(&self, parts: &[&str]) -> String {
        let broken = self.task_file_is_broken.then_some("the task file has errors");
        let parts = broken.into_iter().chain(parts.iter().copied());
        parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" · ")
    }
}

pub(super) fn some_of(names: &[String]) -> String {
    match names.split_at_checked(MOST_NAMED) {
        Some((named, rest)) if !rest.is_empty() => {
            format!("{} and {} more", named.join(", "), rest.len())
        }
        _ => names.join(" and "),
    }
}

const ADVICE: &str =
    "if a task writes it, list it in `outputs` or `.gitignore`, or exclude it with `!`";

pub(super) fn looping(names: &[String]) -> String {
    let names = some_of(names);
    format!(
        "stopped a loop: {names} changed in every run, and is now ignored while tasks run\n{ADVICE}"
    )
}

pub(super) fn restless(names: &[String]) -> String {
    format!("{} keeps changing, and starts nothing until it is quiet\n{ADVICE}", some_of(names))
}
