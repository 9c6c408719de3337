//! From a task's templates to the values, paths and commands of one run.
//!
//! Nothing here starts a process. Evaluation that reaches an `sh=` value stops with
//! [`Stall::Shell`]; the caller runs the command, supplies its output, and asks again.

mod environment;
mod facts;
mod fan_out;
mod paths;
mod secrets;
mod variables;
mod watched;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

pub(crate) use environment::Environment;
pub(crate) use secrets::{Secrets, StreamMask};
pub(crate) use watched::Watched;

use crate::diagnostic::{Problem, Span};
use crate::taskfile::*;
use crate::template::{Template, Value};
use variables::{Known, Sight};

pub(crate) type Resolved<T> = Result<T, Stall>;

#[derive(Debug)]
pub(crate) enum Stall {
    Shell(ShellCall, Span),
    /// The task file or the command line is wrong.
    Problem(Problem),
    /// An `sh=` command failed.
    Failed(Problem),
    /// A frame that only looks ahead has reached a value that no one knows yet.
    Unknown,
}

impl Stall {
    /// For a caller that can go no further.
    pub fn into_problem(self) -> Problem {
        match self {
            Self::Problem(problem) | Self::Failed(problem) => problem,
            Self::Shell(..) | Self::Unknown => Problem::new("a value is not known before the run"),
        }
    }
}

impl From<Problem> for Stall {
    fn from(problem: Problem) -> Self {
        Self::Problem(problem)
    }
}

/// The command of an `sh=` value. Equal ones run once.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ShellCall {
    pub script: String,
    pub shell: Vec<String>,
    pub cwd: PathBuf,
    pub env: Environment,
}

/// What the caller of a wave brings along.
#[derive(Clone, Debug, Default)]
pub(crate) struct Caller {
    /// `NAME=value` from the command line.
    pub overrides: BTreeMap<String, String>,
    pub invocation_dir: PathBuf,
    /// In place of this process's environment.
    pub environment: Option<Arc<[(OsString, OsString)]>>,
    /// The files whose change started the wave, from the project's root.
    pub changed: Vec<String>,
}

/// Resolves templates for one wave.
pub(crate) struct Resolver {
    pub project: Arc<Project>,
    pub caller: Caller,
    pub secrets: Secrets,
    shell_values: HashMap<ShellCall, Result<String, Problem>>,
    /// The files whose secrets have been noted.
    searched_scopes: HashSet<usize>,
}

/// What the templates of one run can see, and what has been worked out for it.
#[derive(Clone, Default)]
pub(crate) struct Frame {
    /// Without one, only a file's own variables are in sight.
    task: Option<Arc<Task>>,
    scope: usize,
    arguments: Arguments,
    item: Option<Value>,
    captured: BTreeMap<String, String>,
    events: Vec<Arc<str>>,
    attempt: u32,
    /// The names that have no value before the run.
    unknown: Vec<String>,
    values: HashMap<(Sight, usize, String), Value>,
    size_of_values: usize,
    environments: HashMap<environment::Layers, Environment>,
}

/// A command's text as it runs, and as it may be shown.
pub(crate) struct Rendered {
    pub script: String,
    pub shown: String,
}

impl Frame {
    pub fn new(instance: &Instance) -> Self {
        Self {
            task: Some(instance.task.clone()),
            arguments: instance.arguments.clone(),
            item: instance.item.clone(),
            ..Self::of_file(instance.task.scope)
        }
    }

    pub fn of_file(scope: usize) -> Self {
        Self { scope, attempt: 1, ..Self::default() }
    }

    pub fn events(&self) -> &[Arc<str>] {
        &self.events
    }

    pub fn item(&self) -> Option<&Value> {
        self.item.as_ref()
    }

    pub fn captured(&self) -> &BTreeMap<String, String> {
        &self.captured
    }

    pub fn add_events(&mut self, events: impl IntoIterator<Item = Arc<str>>) {
        self.events.extend(events);
        self.forget();
    }

    pub fn set_item(&mut self, item: Option<Value>) {
        self.item = item;
        self.forget();
    }

    pub fn set_attempt(&mut self, attempt: u32) {
        if std::mem::replace(&mut self.attempt, attempt) != attempt {
            self.forget();
        }
    }

    pub fn capture(&mut self, values: impl IntoIterator<Item = (String, String)>) {
        self.captured.extend(values);
        self.forget();
    }

    /// So that what is derived from a changed value follows it.
    fn forget(&mut self) {
        self.values.clear();
        self.size_of_values = 0;
        self.environments.clear();
    }
}

impl Resolver {
    pub fn new(project: Arc<Project>, caller: Caller) -> Self {
        Self {
            project,
            caller,
            secrets: Secrets::default(),
            shell_values: HashMap::default(),
            searched_scopes: HashSet::default(),
        }
    }

    /// What is wrong with the overrides or a dotenv file, so that it stops a run before it starts.
    pub fn check(&self, tasks: &[&Arc<Task>]) -> Vec<Problem> {
        let tasks: Vec<_> = tasks.iter().copied().filter(|it| it.runs_on_this_system()).collect();
        let mut problems = self.check_overrides(&tasks);
        problems.extend(self.check_dotenv_files(&tasks));
        problems
    }

    pub fn supply(&mut self, call: ShellCall, output: Result<String, Problem>) {
        self.shell_values.insert(call, output);
    }

    pub fn text(&mut self, frame: &mut Frame, text: &Text) -> Resolved<String> {
        self.apply(frame, text, &mut Known::new(), Template::render)
    }

    pub fn words(&mut self, frame: &mut Frame, texts: &[Text]) -> Resolved<Vec<String>> {
        let mut words = Vec::with_capacity(texts.len());
        for text in texts {
            words.extend(self.apply(frame, text, &mut Known::new(), Template::evaluate_words)?);
        }
        Ok(words)
    }

    /// A variable as the frame's own templates see it.
    pub fn value(&mut self, frame: &mut Frame, name: &str) -> Resolved<Value> {
        self.variable(frame, Sight::default(), frame.scope, name)
    }

    pub fn script(&mut self, frame: &mut Frame, place: ScriptPlace) -> Resolved<Rendered> {
        let task = frame.task.clone().ok_or(Stall::Unknown)?;
        let text = &task.script(place).ok_or(Stall::Unknown)?.text;
        let mut known = Known::new();
        let mut script = self.apply(frame, text, &mut known, Template::render)?;
        // Quoting and filters can disguise a secret, so it is masked before them too.
        let masked = (!self.secrets.is_empty()).then(|| {
            known.values_mut().for_each(|value| self.secrets.mask_value(value));
            text.template.render(&known).ok()
        });
        let mut shown = masked.flatten().unwrap_or_else(|| script.clone());
        if let Some(words) =
            frame.arguments.get(TRAILING_WORDS).filter(|_| task.last_run() == Some(place))
        {
            for command in [&mut script, &mut shown] {
                command.truncate(command.trim_end().len());
                words
                    .words()
                    .iter()
                    .for_each(|word| command.extend([" ", &crate::text::quote(word)]));
            }
        }
        Ok(Rendered { script, shown: self.secrets.mask(&shown).into_owned() })
    }

    pub fn shell(&self, frame: &Frame) -> Vec<String> {
        let own = frame.task.as_ref().and_then(|task| task.setting.shell.as_ref());
        own.or(self.project.scopes[frame.scope].setting.shell.as_ref())
            .cloned()
            .unwrap_or_else(default_shell)
    }

    /// The arguments that a `needs` or a `call` gives.
    pub fn bind(&mut self, frame: &mut Frame, reference: &Reference) -> Resolved<Arguments> {
        let target = self.project.task(reference.task).clone();
        let mut arguments = Arguments::new();
        for (name, definition) in &reference.arguments {
            let mut values = Vec::new();
            for text in definition.texts() {
                values.push(self.apply(frame, text, &mut Known::new(), Template::evaluate)?);
            }
            let mut value = variables::assemble(definition, values);
            if let Some(arg) = target.arg(&name.value) {
                value = arg.accept(value).map_err(|problem| problem.at(name.span, "given here"))?;
            }
            arguments.insert(name.value.clone(), value);
        }
        Ok(arguments)
    }

    /// Learns the secrets that an instance is given or can see, before its label is shown. A
    /// command may print one that no template names. None is worth running an `sh=` for.
    pub fn note_secrets(&mut self, instance: &Instance) {
        let (project, task) = (self.project.clone(), &instance.task);
        for (name, value) in &instance.arguments {
            if self.is_secret(task, name) {
                self.secrets.add(value);
            }
        }
        let files = project.scope_chain(task.scope).filter(|it| self.searched_scopes.insert(*it));
        let files = files.map(|scope| (&project.scopes[scope].setting, scope));
        let settings: Vec<_> = files.chain([(&task.setting, task.scope)]).collect();
        let sight = Sight { without_shell: true, without_dotenv: false };
        for (setting, scope) in settings {
            for (name, _) in setting.vars.iter().filter(|(_, variable)| variable.secret) {
                // Whoever uses it hears what is wrong with it.
                let _ = self.variable(&mut Frame::new(instance), sight, scope, name);
            }
        }
    }

    pub fn is_secret(&self, task: &Task, name: &str) -> bool {
        task.arg(name).is_some_and(|arg| arg.secret)
            || self.seen_by(task, name).is_some_and(|variable| variable.secret)
    }
}
