//! A task file as the readers build it. A `notes` field lists what was not carried over.

use super::phrase::Phrase;

/// Why something has no translation.
pub(super) type Untranslated = String;

pub(super) const ECHO_NOTE: &str =
    "commands that were marked silent are echoed like the others; `runner -s` echoes none";

#[derive(Default)]
pub(super) struct Project {
    pub notes: Vec<String>,
    pub default: Option<String>,
    /// The needs of a task have to run one after another.
    pub in_order: bool,
    pub scope: Scope,
    pub tasks: Vec<Task>,
}

/// What both a file and a task can set.
#[derive(Clone, Default)]
pub(super) struct Scope {
    pub shell: Vec<String>,
    pub dotenv: Vec<Phrase>,
    pub dotenv_required: bool,
    pub vars: Vec<Variable>,
    pub env: Vec<Variable>,
}

#[derive(Clone)]
pub(super) struct Variable {
    pub name: String,
    pub value: Definition,
    pub notes: Vec<String>,
}

#[derive(Clone, PartialEq)]
pub(super) enum Definition {
    Text(Phrase),
    Shell(Phrase),
}

#[derive(Default)]
pub(super) struct Task {
    pub name: String,
    pub notes: Vec<String>,
    pub description: Option<String>,
    pub group: Option<String>,
    pub aliases: Vec<String>,
    pub private: bool,
    pub arguments: Vec<Argument>,
    pub needs: Vec<Call>,
    pub cwd: Option<Phrase>,
    pub scope: Scope,
    pub sources: Vec<Phrase>,
    pub outputs: Vec<Phrase>,
    pub settings: Vec<Setting>,
    pub steps: Vec<Step>,
}

#[derive(Default)]
pub(super) struct Argument {
    pub name: String,
    pub description: Option<String>,
    pub default: Option<Phrase>,
    pub choices: Vec<String>,
    pub rest: bool,
}

pub(super) struct Call {
    pub task: String,
    pub values: Vec<(String, Phrase)>,
}

pub(super) enum Setting {
    On(Vec<String>),
    CancelOn(Vec<String>),
    Os(Vec<String>),
    Confirm(String),
    Interactive,
    Require { command: Phrase, skip: bool, message: Option<String> },
    Concurrency { limit: u64, ignore: bool },
    Timeout { milliseconds: u64 },
    Debounce { milliseconds: u64 },
    Cooldown { milliseconds: u64, from_completion: bool },
    History { runs: u64, output: bool },
    NoLoopDetection,
}

pub(super) enum Step {
    Run {
        script: Phrase,
        ignore_error: bool,
    },
    Capture {
        script: Phrase,
        into: String,
    },
    Call(Call),
    Emit(String),
    Finally(Phrase),
    Comment(String),
    /// Stands for a step that has no translation, and fails: the steps after it may count on it.
    Lost {
        original: String,
        reason: Untranslated,
    },
}

impl Task {
    pub fn named(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// The tasks that it needs or calls.
    pub fn calls(&self) -> impl Iterator<Item = &Call> {
        self.needs.iter().chain(self.steps.iter().filter_map(|step| match step {
            Step::Call(call) => Some(call),
            _ => None,
        }))
    }
}

impl Call {
    pub fn plain(task: impl Into<String>) -> Self {
        Self { task: task.into(), values: Vec::new() }
    }
}

impl Step {
    pub fn run(script: impl Into<Phrase>) -> Self {
        Self::Run { script: script.into(), ignore_error: false }
    }
}

impl Variable {
    pub fn new(name: &str, value: Definition) -> Self {
        Self { name: name.to_owned(), value, notes: Vec::new() }
    }

    pub fn text(name: &str, value: Phrase) -> Self {
        Self::new(name, Definition::Text(value))
    }

    /// A name that the other tool takes from its command line or the environment, or leaves empty.
    pub fn from_outside(name: &str) -> Self {
        Self::text(name, Phrase::environment(name, Some(&Phrase::default())))
    }

    /// Stands for a variable that has no translation, and fails whatever uses it.
    pub fn lost(name: &str, reason: &str) -> Self {
        let notes = vec![format!("not carried over, and fails when used: {reason}")];
        Self { notes, ..Self::new(name, Definition::Shell(failure(name))) }
    }
}

impl Definition {
    pub fn phrase(&self) -> &Phrase {
        let (Self::Text(phrase) | Self::Shell(phrase)) = self;
        phrase
    }
}

/// A command that fails, saying that `what` is still to be translated.
pub(super) fn failure(what: &str) -> Phrase {
    let message = Phrase::from(format!("{what} was not imported; see the task file"));
    ["echo ".into(), message.shell_quoted(), " >&2; exit 1".into()].into_iter().collect()
}

pub(super) fn words(text: &str) -> Vec<String> {
    text.split_whitespace().map(str::to_owned).collect()
}

pub(super) fn add_note(notes: &mut Vec<String>, note: impl Into<String>) {
    let note = note.into();
    if !notes.contains(&note) {
        notes.push(note);
    }
}
