//! One command with no task file: a project of one task, on an orchestrator of its own.

use std::collections::BTreeMap;
use std::fmt;
use std::io::Write;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::board::Board;
use super::builder::absolute;
use super::definition::duration;
use super::session::{Plan, Session};
use super::taps::{Predicate, Taps, Writer};
use super::{Error, FailedAttempt, Orchestrator, RunHandle, TaskDefinition, tasks};
use crate::diagnostic::{Problem, Problems};
use crate::exec::{Executor, Stream};
use crate::orchestrator::{Order, Setup};
use crate::taskfile::{Arguments, Goal, Source, load_uncached};
use crate::text::quote;

const TASK: &str = "script";

/// One command, supervised as a task's would be. It needs no task file and writes no `.runner/`.
///
/// A script never changes: each method returns a new one, so a base can be shared and started
/// any number of times. A timeout or a cancellation sends SIGTERM to the command and all that it
/// started, and SIGKILL after the [`grace`](Self::grace).
#[derive(Clone)]
#[must_use]
pub struct Script {
    text: String,
    cwd: PathBuf,
    env: BTreeMap<String, String>,
    stdin: Option<Arc<[u8]>>,
    writers: Vec<Writer>,
    /// Total, per attempt, and idle.
    timeouts: [Option<Duration>; 3],
    grace: Option<Duration>,
    retries: Option<u32>,
    backoff: Option<(Duration, f64, Duration)>,
    predicate: Option<Predicate>,
    executor: Option<Arc<dyn Executor>>,
}

impl Script {
    /// A script for `sh -ec`, or for the interpreter on its `#!` line. It is no template.
    pub fn new(text: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            cwd: ".".into(),
            env: BTreeMap::new(),
            stdin: None,
            writers: Vec::new(),
            timeouts: [None; 3],
            grace: None,
            retries: None,
            backoff: None,
            predicate: None,
            executor: None,
        }
    }

    /// A program with its arguments, each of which arrives exactly as it is given.
    pub fn program(name: &str, arguments: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        // Without `exec`, a builtin of the same name would run.
        let mut text = format!("exec {}", quote(name));
        arguments.into_iter().for_each(|word| text.extend([" ", &quote(word.as_ref())]));
        Self::new(text)
    }

    /// Runs it in this folder, and not in the current one.
    pub fn cwd(&self, folder: impl Into<PathBuf>) -> Self {
        Self { cwd: folder.into(), ..self.clone() }
    }

    /// Sets a variable on top of this process's environment.
    pub fn env(&self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.with(|script| drop(script.env.insert(name.into(), value.into())))
    }

    /// Gives each attempt these bytes as its whole input. By default it has none.
    pub fn stdin(&self, bytes: impl Into<Vec<u8>>) -> Self {
        Self { stdin: Some(bytes.into().into()), ..self.clone() }
    }

    /// Also writes the standard output of every attempt to `writer`, as it comes and without a
    /// bound. The command waits for a slow writer, and so do its timeouts. After an error the
    /// writer gets no more, and a run that succeeds gives [`Error::Io`].
    pub fn stdout_to(&self, writer: impl Write + Send + 'static) -> Self {
        self.with(|script| script.writers.push((Stream::Stdout, Arc::new(Mutex::new(writer)))))
    }

    /// As [`stdout_to`](Self::stdout_to), for standard error.
    pub fn stderr_to(&self, writer: impl Write + Send + 'static) -> Self {
        self.with(|script| script.writers.push((Stream::Stderr, Arc::new(Mutex::new(writer)))))
    }

    /// Limits the time over all attempts and the waits between them. No retry follows.
    pub fn timeout(&self, limit: Duration) -> Self {
        self.with(|script| script.timeouts[0] = Some(limit))
    }

    /// Limits the time of each attempt.
    pub fn attempt_timeout(&self, limit: Duration) -> Self {
        self.with(|script| script.timeouts[1] = Some(limit))
    }

    /// Ends an attempt that has printed nothing for this long.
    pub fn idle_timeout(&self, limit: Duration) -> Self {
        self.with(|script| script.timeouts[2] = Some(limit))
    }

    /// The time between SIGTERM and SIGKILL; 5 seconds by default.
    pub fn grace(&self, length: Duration) -> Self {
        Self { grace: Some(length), ..self.clone() }
    }

    /// Allows this many more attempts after a failure.
    pub fn retries(&self, count: u32) -> Self {
        Self { retries: Some(count), ..self.clone() }
    }

    /// Waits `first` before the first retry, and `factor` times as long before each next one, up
    /// to `longest`. The factor is 1 or more. By default there is no wait.
    pub fn backoff(&self, first: Duration, factor: f64, longest: Duration) -> Self {
        Self { backoff: Some((first, factor, longest)), ..self.clone() }
    }

    /// Retries only if `predicate` says so. It is asked after each failed attempt that one of the
    /// [`retries`](Self::retries) could follow. A panic counts as a no.
    pub fn retry_if(
        &self,
        predicate: impl Fn(&FailedAttempt) -> bool + Send + Sync + 'static,
    ) -> Self {
        Self { predicate: Some(Arc::new(predicate)), ..self.clone() }
    }

    /// Gives the command to `executor`.
    pub fn executor(&self, executor: impl Executor) -> Self {
        Self { executor: Some(Arc::new(executor)), ..self.clone() }
    }

    /// Starts it on the current tokio runtime. Dropping the last clone of the handle stops it.
    pub fn start(&self) -> Result<RunHandle, Error> {
        self.check().map_err(Error::invalid)?;
        let overlay = vec![self.definition().entry()?];
        let source = Source { file: None, root: absolute(&self.cwd)?, overlay };
        let project = load_uncached(&source).map(Arc::new).map_err(|problems| {
            // The definition is not the user's, and holds the environment's values.
            let list = problems.list.into_iter().map(|it| Problem::new(it.message)).collect();
            Error::invalid(Problems { files: Vec::new(), list })
        })?;
        let mut order = Order { input: self.stdin.clone(), ..Order::default() };
        let task = tasks::require(&project, TASK)?.id;
        order.request.goals.push(Goal { task, arguments: Arguments::new() });
        order.request.project = project.clone();
        order.request.vets_retries = self.predicate.is_some();
        order.caller.overrides.insert("text".into(), self.text.clone());

        let board = Arc::new(Mutex::new(Board::of_script()));
        let mut setup = Setup { keeps_history: false, jobs: Some(1), ..Setup::new(project) };
        setup.executor = self.executor.clone().unwrap_or(setup.executor);
        setup.observers.push(Box::new(Taps {
            board: board.clone(),
            writers: self.writers.clone(),
            predicate: self.predicate.clone(),
            failed_attempts: 0,
            error: None,
        }));
        let (model, subscribers) = Default::default();
        let (session, lease) =
            Session::start(Plan { setup, source, model, board, subscribers, warn: None })?;
        RunHandle::start(Orchestrator { session, _lease: Some(lease) }, order, self.label())
    }

    /// Its start, to name it in errors.
    fn label(&self) -> String {
        let line = self.text.lines().find(|line| !line.trim().is_empty() && !line.starts_with('#'));
        console::truncate_str(line.unwrap_or_default().trim(), 60, "…").into_owned()
    }

    fn with(&self, change: impl FnOnce(&mut Self)) -> Self {
        let mut script = self.clone();
        change(&mut script);
        script
    }

    fn check(&self) -> Result<(), Problem> {
        let is_bad_factor = |(_, factor, _): (_, f64, _)| !factor.is_finite() || factor < 1.0;
        Err(Problem::new(match () {
            () if self.text.contains('\0') => "a script cannot hold a NUL character",
            () if self.backoff.is_some_and(is_bad_factor) => "the backoff factor is 1 or more",
            () if self.retries.is_none()
                && (self.predicate.is_some() || self.backoff.is_some()) =>
            {
                "`retry_if` and `backoff` have no effect without `retries`"
            }
            () => return Ok(()),
        }))
    }

    fn definition(&self) -> TaskDefinition {
        let mut task = TaskDefinition::new(TASK).var("text", "").run("<< text | raw >>");
        for (name, value) in &self.env {
            task = task.env(name, value);
        }
        let limits = ["", "attempt=", "idle="].into_iter().zip(self.timeouts);
        let limits = limits.filter_map(|(key, limit)| Some(format!(" {key}{}", duration(limit?))));
        let limits: String = limits.collect();
        if !limits.is_empty() {
            task = task.settings(format!("timeout{limits}"));
        }
        if let Some(grace) = self.grace {
            task = task.settings(format!("stop grace={}", duration(grace)));
        }
        let waits = self.backoff.map_or(String::new(), |(first, factor, longest)| {
            format!(" delay={} backoff={factor:?} max-delay={}", duration(first), duration(longest))
        });
        task.settings(format!("retry {}{waits}", self.retries.unwrap_or(0)))
    }
}

impl fmt::Debug for Script {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Script").field("text", &self.text).finish_non_exhaustive()
    }
}
