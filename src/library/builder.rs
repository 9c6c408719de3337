//! Setting up an orchestrator.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::events::{Callback, Subscribers};
use super::session::{Plan, Session, Warn};
use super::{CallbackResult, Error, Event, Orchestrator, TaskDefinition, tasks};
use crate::diagnostic::Problem;
use crate::exec::{Executor, LocalExecutor};
use crate::orchestrator::{Order, Setup};
use crate::taskfile::Source;

/// The settings of an [`Orchestrator`]. Nothing is read or checked before [`start`](Self::start).
#[must_use]
pub struct OrchestratorBuilder {
    file: Option<PathBuf>,
    root: Option<PathBuf>,
    tasks: Vec<TaskDefinition>,
    executor: Option<Arc<dyn Executor>>,
    jobs: Option<usize>,
    keeps_history: bool,
    confirms: bool,
    subscribers: Vec<(String, Callback)>,
    warn: Option<Warn>,
}

impl OrchestratorBuilder {
    pub(super) fn new() -> Self {
        Self {
            file: None,
            root: None,
            tasks: Vec::new(),
            executor: None,
            jobs: None,
            keeps_history: true,
            confirms: false,
            subscribers: Vec::new(),
            warn: None,
        }
    }

    /// Loads this task file, with its includes and local overrides.
    pub fn file(self, path: impl Into<PathBuf>) -> Self {
        Self { file: Some(path.into()), ..self }
    }

    /// The folder in which tasks run and `.runner/` lies. The default is the task file's folder,
    /// or else the current one.
    pub fn root(self, folder: impl Into<PathBuf>) -> Self {
        Self { root: Some(folder.into()), ..self }
    }

    /// Adds a task, in place of the task file's of the same name if there is one.
    pub fn task(mut self, task: TaskDefinition) -> Self {
        self.tasks.push(task);
        self
    }

    /// Gives every command to `executor`, also those of tasks with `kubernetes`.
    pub fn executor(self, executor: impl Executor) -> Self {
        Self { executor: Some(Arc::new(executor)), ..self }
    }

    /// How many tasks may work at once; 0 is no limit. The default is the task file's `jobs`, or
    /// else the number of CPUs.
    pub fn jobs(self, jobs: usize) -> Self {
        Self { jobs: Some(if jobs == 0 { usize::MAX } else { jobs }), ..self }
    }

    /// Whether runs and their output are written to `.runner/`, as they are by default. Tasks
    /// with `sources`, `lock` or phases use that folder either way.
    pub fn keep_history(self, keeps_history: bool) -> Self {
        Self { keeps_history, ..self }
    }

    /// Whether every `confirm` counts as answered, as with `--yes`. Otherwise such a task fails:
    /// the library never asks.
    pub fn assume_yes(self, confirms: bool) -> Self {
        Self { confirms, ..self }
    }

    /// As [`Orchestrator::subscribe`], but in time for `orchestrator_started`.
    pub fn subscribe(
        mut self,
        pattern: &str,
        callback: impl Fn(&Event<'_>) -> CallbackResult + Send + Sync + 'static,
    ) -> Self {
        self.subscribers.push((pattern.to_owned(), Arc::new(callback)));
        self
    }

    /// Receives what goes wrong beside the runs, such as a failed callback, a loop of events or
    /// a webhook that was not delivered. By default each is a line on standard error.
    pub fn on_warning(self, report: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { warn: Some(Arc::new(report)), ..self }
    }

    /// Checks the tasks, starts the orchestrator as a task on the current tokio runtime, and
    /// fires `orchestrator_started`.
    pub fn start(self) -> Result<Orchestrator, Error> {
        let file = self.file.as_deref().map(absolute).transpose()?;
        let beside_file = file.as_deref().and_then(Path::parent);
        let root = absolute(self.root.as_deref().or(beside_file).unwrap_or(Path::new(".")))?;
        let overlay = self.tasks.iter().map(TaskDefinition::entry).collect::<Result<_, _>>()?;
        let source = Source { file, root, overlay };
        let mut setup = Setup::new(tasks::load(&source)?);
        if !source.root.is_dir() {
            let problem = Problem::new(format!("{} is not a folder", source.root.display()));
            return Err(Error::invalid(problem));
        }
        let mut subscribers = Subscribers::default();
        for (pattern, callback) in &self.subscribers {
            subscribers.add(pattern, callback)?;
        }
        let mut model = Order::default();
        model.request.yes = self.confirms;
        model.caller.invocation_dir = std::env::current_dir().unwrap_or(source.root.clone());
        (setup.jobs, setup.keeps_history) = (self.jobs, self.keeps_history);
        setup.remote_executor.clone_from(&self.executor);
        setup.executor = self.executor.unwrap_or_else(|| Arc::new(LocalExecutor::new()));
        setup.lifecycle = Some(model.clone());
        let board = Arc::default();
        let (session, lease) =
            Session::start(Plan { setup, source, model, board, subscribers, warn: self.warn })?;
        Ok(Orchestrator { session, _lease: Some(lease) })
    }
}

impl fmt::Debug for OrchestratorBuilder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (formatter.debug_struct("OrchestratorBuilder"))
            .field("file", &self.file)
            .field("root", &self.root)
            .finish_non_exhaustive()
    }
}

pub(super) fn absolute(path: &Path) -> Result<PathBuf, Error> {
    std::path::absolute(path).map(|path| crate::files::normalise(&path)).map_err(|cause| {
        Error::invalid(Problem::new(format!("cannot use the path {path:?}: {cause}")))
    })
}
