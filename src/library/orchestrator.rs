//! The orchestrator as a program sees it: running tasks, asking after them, and shutting down.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::session::{Lease, Session};
use super::tasks::require;
use super::{Error, OrchestratorBuilder, RunHandle, lock};
use crate::diagnostic::{Problem, Problems};
use crate::record::RunRecord;
use crate::resolve::Resolver;
use crate::store::StateDir;
use crate::store::history::History;
use crate::taskfile::{ArgKind, Arguments, Goal, Project, Task};
use crate::template::Value;

/// Runs tasks and the events between them, by the same rules as the `runner` command.
///
/// Clones are cheap and share one orchestrator. Any thread may call any method, and each takes
/// effect when it is called: a future that it returns only waits. Each [`run`](Self::run) and
/// each [`trigger`](Self::trigger) starts a wave of its own.
///
/// Once the last clone and the last [`RunHandle`] are dropped, it stops what is running, as
/// [`shutdown`](Self::shutdown) does. If its runtime is dropped first, commands are killed.
#[derive(Clone)]
pub struct Orchestrator {
    pub(super) session: Arc<Session>,
    /// `None` in a callback that runs after the last handle was dropped.
    pub(super) _lease: Option<Arc<Lease>>,
}

impl Orchestrator {
    /// Begins an orchestrator with no tasks, in the current folder.
    pub fn builder() -> OrchestratorBuilder {
        OrchestratorBuilder::new()
    }

    /// Starts the task, service or pipeline with this name or alias, and all that it needs.
    /// A service's run lasts until it is cancelled.
    pub fn run(&self, task: &str) -> Result<RunHandle, Error> {
        self.run_with(task, [("", ""); 0])
    }

    /// As [`run`](Self::run), with values by name: each sets the task's argument of that name,
    /// or else overrides a variable for the whole wave. A `rest` argument takes one word each
    /// time it is named. A value is data, and is never read as a template or as shell syntax.
    pub fn run_with(
        &self,
        task: &str,
        values: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>,
    ) -> Result<RunHandle, Error> {
        let mut order = self.session.order();
        let project = order.request.project.clone();
        let task = require(&project, task)?;
        let values = values.into_iter().map(|(name, value)| (name.into(), value.into()));
        let (arguments, overrides) = bind(&project, task, values)
            .map_err(|problem| Error::invalid(project.with_files(problem)))?;
        order.caller.overrides = overrides;
        let resolver = Resolver::new(project.clone(), order.caller.clone());
        let list = resolver.check(&resolver.project.reached_by([task.id], order.request.no_deps));
        if !list.is_empty() {
            return Err(Error::invalid(Problems { files: project.files.clone(), list }));
        }
        order.request.goals.push(Goal { task: task.id, arguments });
        RunHandle::start(self.clone(), order, task.name.clone())
    }

    /// The task's run that is under way, or else its latest; `None` if it has never run. With
    /// history kept, this sees the runs of other processes too.
    pub fn status(&self, task: &str) -> Result<Option<RunRecord>, Error> {
        let task = self.full_name(task)?;
        let board = lock(&self.session.board);
        let (live, latest) = (board.live_run_of(&task), board.latest_run_of(&task));
        drop(board);
        if live.is_some() {
            return Ok(live);
        }
        let runs = self.history(Some(&task))?;
        let stored = runs.iter().rfind(|run| !run.state.is_final()).or(runs.last());
        Ok(stored.cloned().or(latest))
    }

    /// The runs that `.runner/` remembers, of one task or of all, oldest first. The task may have
    /// been removed since. There are none if this orchestrator keeps no history.
    pub fn history(&self, task: Option<&str>) -> Result<Vec<RunRecord>, Error> {
        let project = self.session.handle.project();
        let known = task.map(|name| require(&project, name)).transpose();
        let name = known.as_ref().map_or(task, |known| known.map(|task| task.name.as_str()));
        let runs = match self.session.keeps_history {
            true => History::new(&StateDir::of_project(&project.root)).runs(name),
            false => Ok(Vec::new()),
        };
        match (runs.map_err(Error::io)?, known) {
            (runs, Err(unknown)) if runs.is_empty() => Err(unknown),
            (runs, _) => Ok(runs),
        }
    }

    /// Resolves once nothing is running or waiting to: what finished runs have triggered, and
    /// what callbacks have started, has finished too.
    pub async fn idle(&self) {
        // The core's answer shows that it has begun the wave of `orchestrator_started`.
        self.session.handle.live_runs().await;
        let mut rest = self.session.rest.subscribe();
        while !lock(&self.session.board).open_waves.is_empty() {
            let _ = rest.changed().await;
        }
    }

    /// Refuses new work, stops every run and service as its `stop` setting says, runs `finally`
    /// steps, and fires `orchestrator_shutdown`. The future resolves when all that is done and no
    /// process is left. It may be called again.
    pub fn shutdown(&self) -> impl Future<Output = ()> + Send + use<> {
        self.session.stop();
        let mut rest = self.session.rest.subscribe();
        async move {
            let _ = rest.wait_for(|has_ended| *has_ended).await;
        }
    }
}

impl fmt::Debug for Orchestrator {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (formatter.debug_struct("Orchestrator"))
            .field("root", &self.session.handle.project().root)
            .finish_non_exhaustive()
    }
}

/// Parts `values` into the task's arguments and overrides of variables.
fn bind(
    project: &Project,
    task: &Task,
    values: impl Iterator<Item = (String, String)>,
) -> Result<(Arguments, BTreeMap<String, String>), Problem> {
    let (mut arguments, mut overrides) = (Arguments::new(), BTreeMap::new());
    let mut rest = Vec::new();
    for (name, value) in values {
        let is_repeated = match task.arg(&name) {
            _ if value.contains('\0') => {
                return Err(Problem::new(format!("the value of `{name}` holds a NUL character")));
            }
            Some(arg) if arg.kind == ArgKind::Rest => {
                rest.push(Value::Text(value));
                false
            }
            Some(arg) => {
                arguments.insert(arg.variable.clone(), arg.accept(value.into())?).is_some()
            }
            None if project.declared_variables().any(|known| known == name) => {
                overrides.insert(name.clone(), value).is_some()
            }
            None => {
                let arguments = task.args.iter().map(|arg| arg.name.as_str());
                return Err(Problem::new(format!("no variable or argument is named `{name}`"))
                    .suggest(&name, project.declared_variables().chain(arguments)));
            }
        };
        if is_repeated {
            return Err(Problem::new(format!("`{name}` is given twice")));
        }
    }
    for arg in &task.args {
        if arg.kind == ArgKind::Rest && !rest.is_empty() {
            let words = Value::List(std::mem::take(&mut rest));
            arguments.insert(arg.variable.clone(), arg.accept(words)?);
        } else if arg.is_required() && !arguments.contains_key(&arg.variable) {
            let message = format!("`{}` needs its argument `{}`", task.name, arg.name);
            return Err(Problem::new(message).at(arg.span, "declared without a default"));
        }
    }
    Ok((arguments, overrides))
}
