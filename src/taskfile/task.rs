//! A task as its file defines it. Services, pipelines and their phases are tasks too.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::settings::*;
use crate::diagnostic::{Problem, SourceFile, Span, Spanned};
use crate::graph::TaskId;
use crate::template::{Template, TemplateError, Value};

/// The values given to one run of a task, by name.
pub(crate) type Arguments = BTreeMap<String, Value>;

/// The entry of [`Arguments`] that holds words for the end of the task's last `run`.
pub(crate) const TRAILING_WORDS: &str = "--";

/// A task that is asked for, with its arguments.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Goal {
    pub task: TaskId,
    /// By [`Arg::variable`], each as [`Arg::accept`] returned it.
    pub arguments: Arguments,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Kind {
    #[default]
    Task,
    Service,
    Pipeline,
    /// A part of a pipeline. It has no name that can be looked up.
    Phase {
        recoverable: bool,
    },
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Task => "task",
            Self::Service => "service",
            Self::Pipeline => "pipeline",
            Self::Phase { .. } => "phase",
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Task {
    pub id: TaskId,
    /// With its name space. A phase has its pipeline's name.
    pub name: String,
    pub phase: Option<String>,
    pub kind: Kind,
    /// The whole definition.
    pub span: Span,
    pub name_span: Span,
    /// Its file, among the project's scopes.
    pub scope: usize,
    pub description: Option<String>,
    pub group: Option<String>,
    pub aliases: Vec<Spanned<String>>,
    pub private: bool,

    pub args: Vec<Arg>,
    pub setting: Surroundings,
    pub cwd: Option<Text>,
    pub each: Option<Each>,
    pub steps: Vec<Step>,
    pub finally: Vec<Script>,
    pub interactive: bool,
    pub confirm: Option<Text>,
    pub os: Vec<String>,
    pub history: History,

    pub needs: Vec<Reference>,
    pub on: Vec<Spanned<String>>,
    pub cancel_on: Vec<Spanned<String>>,
    pub concurrency: Concurrency,
    pub debounce: Option<Duration>,
    pub cooldown: Option<Cooldown>,
    pub exempt_from_loop_detection: bool,
    /// Sorted. A task with any lock also takes those of all that it calls, so it never waits for
    /// one while it holds another.
    pub locks: Vec<String>,

    pub supervision: Supervision,
    pub files: Files,
    pub ready: Option<Ready>,
    pub autostop: bool,
    pub cron: Option<Cron>,
    pub kubernetes: Option<Box<Kubernetes>>,
}

impl Task {
    pub fn is_service(&self) -> bool {
        self.kind == Kind::Service
    }

    pub fn runs_on_this_system(&self) -> bool {
        self.os.is_empty() || self.os.iter().any(|os| os == std::env::consts::OS)
    }

    pub fn arg(&self, name: &str) -> Option<&Arg> {
        self.args.iter().find(|arg| arg.is_called(name))
    }

    pub fn calls(&self) -> impl Iterator<Item = &Reference> {
        self.steps.iter().filter_map(|step| match step {
            Step::Call(reference) | Step::Phase(reference) => Some(reference),
            _ => None,
        })
    }

    /// All that it needs or calls.
    pub fn pulls(&self) -> impl Iterator<Item = &Reference> {
        self.needs.iter().chain(self.calls())
    }

    pub fn script(&self, place: ScriptPlace) -> Option<&Script> {
        match place {
            ScriptPlace::Finally(index) => self.finally.get(index),
            ScriptPlace::Step { step, alternative } => {
                self.steps.get(step)?.scripts().get(alternative)
            }
        }
    }

    /// Every script with its place, in the order that they could run.
    pub fn scripts(&self) -> impl Iterator<Item = (ScriptPlace, &Script)> {
        let steps = self.steps.iter().enumerate().flat_map(|(step, body)| {
            let scripts = body.scripts().iter().enumerate();
            scripts
                .map(move |(alternative, script)| (ScriptPlace::Step { step, alternative }, script))
        });
        let finally = self.finally.iter().enumerate();
        steps.chain(finally.map(|(index, script)| (ScriptPlace::Finally(index), script)))
    }

    /// The `run` that takes the words after `--`.
    pub fn last_run(&self) -> Option<ScriptPlace> {
        let step = self.steps.iter().rposition(|step| matches!(step, Step::Run(_)))?;
        Some(ScriptPlace::Step { step, alternative: 0 })
    }

    /// Drops what only repeats a default, so that both spellings name one instance.
    pub fn normalise(&self, arguments: &mut Arguments) {
        arguments.retain(|name, value| self.arg(name).is_none_or(|arg| !arg.defaults_to(value)));
    }
}

/// What a file gives all its tasks, and a task can give itself.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Surroundings {
    pub vars: BTreeMap<String, Variable>,
    pub env: Vec<(String, Variable)>,
    pub dotenv: Vec<Dotenv>,
    pub shell: Option<Vec<String>>,
}

/// A string that may hold templates.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Text {
    pub template: Template,
    pub span: Span,
}

impl Text {
    pub fn source(&self) -> &str {
        self.template.source()
    }

    pub fn problem(&self, files: &[SourceFile], error: TemplateError) -> Problem {
        let span = self.span.narrowed(files, self.source(), error.range);
        Problem::new(error.message).at(span, "in this template").maybe_help(error.help)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Variable {
    pub value: Definition,
    pub secret: bool,
    pub span: Span,
    /// The scope of the file that wrote it, whose folder an `sh=` runs in.
    pub scope: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Definition {
    Constant(Value),
    One(Text),
    List(Vec<Text>),
    Shell(Text),
}

impl Definition {
    pub fn texts(&self) -> &[Text] {
        match self {
            Self::Constant(_) => &[],
            Self::One(text) | Self::Shell(text) => std::slice::from_ref(text),
            Self::List(texts) => texts,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Dotenv {
    pub path: Text,
    pub required: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum ArgKind {
    Single,
    Rest,
    Flag,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Arg {
    /// As typed on a command line.
    pub name: String,
    /// As seen by templates: `_` for each `-`.
    pub variable: String,
    pub kind: ArgKind,
    pub default: Option<Definition>,
    pub choices: Vec<String>,
    pub description: Option<String>,
    pub secret: bool,
    pub span: Span,
}

impl Arg {
    pub fn is_called(&self, name: &str) -> bool {
        self.name == name || self.variable == name
    }

    pub fn is_required(&self) -> bool {
        self.kind == ArgKind::Single && self.default.is_none()
    }

    /// Gives `value` this argument's type, or says why it does not fit.
    pub fn accept(&self, value: Value) -> Result<Value, Problem> {
        let value = match (self.kind, value) {
            (ArgKind::Flag, value) => match value.to_string().as_str() {
                "true" => Value::Bool(true),
                "false" => Value::Bool(false),
                other => {
                    let message =
                        format!("the flag `{}` is true or false, not `{other}`", self.name);
                    return Err(Problem::new(message));
                }
            },
            (ArgKind::Rest, value) => {
                Value::List(value.words().into_iter().map(Value::Text).collect())
            }
            (ArgKind::Single, value @ (Value::List(_) | Value::Map(_))) => value,
            (ArgKind::Single, value) => Value::Text(value.to_string()),
        };
        let is_foreign = |word: &String| !self.choices.is_empty() && !self.choices.contains(word);
        let Some(word) = value.words().into_iter().find(is_foreign) else { return Ok(value) };
        let shown = if self.secret { "***" } else { &word };
        let choices = self.choices.join(", ");
        let closest = crate::text::suggest(&word, self.choices.iter().map(String::as_str));
        Err(Problem::new(format!("`{shown}` is not a choice for `{}`", self.name)).help(
            match closest {
                Some(closest) => format!("did you mean `{closest}`? The choices are {choices}"),
                None => format!("the choices are {choices}"),
            },
        ))
    }

    fn defaults_to(&self, value: &Value) -> bool {
        match (&self.default, value) {
            (Some(Definition::One(text)), Value::Text(given)) => {
                text.template.literal() == Some(given)
            }
            (Some(Definition::Constant(default)), given) => default == given,
            (None, Value::Bool(given)) => !given,
            (None, Value::List(given)) => self.kind == ArgKind::Rest && given.is_empty(),
            _ => false,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Each {
    Values(Vec<Text>),
    Files(Vec<Text>),
}

/// A task named by `needs` or `call`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Reference {
    pub task: TaskId,
    pub name: Spanned<String>,
    pub arguments: Vec<(Spanned<String>, Definition)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Step {
    Run(Script),
    /// Alternatives; the first success wins.
    Strategy(Vec<Script>),
    Call(Reference),
    Phase(Reference),
    Emit(Spanned<String>),
}

impl Step {
    pub fn scripts(&self) -> &[Script] {
        match self {
            Self::Run(script) => std::slice::from_ref(script),
            Self::Strategy(scripts) => scripts,
            Self::Call(_) | Self::Phase(_) | Self::Emit(_) => &[],
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Script {
    pub text: Text,
    /// The variable that keeps its trimmed stdout.
    pub into: Option<String>,
    pub ignore_error: bool,
    /// For a `try`: fall through only if the output matches this regex.
    pub falls_through_on: Option<String>,
    /// For a `try`.
    pub timeout: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ScriptPlace {
    Step { step: usize, alternative: usize },
    Finally(usize),
}
