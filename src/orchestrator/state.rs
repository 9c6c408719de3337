//! What the orchestrator keeps beside the engine, for each wave and each run.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};
use tokio::task::AbortHandle;

use super::deliveries::Delivery;
use super::foresight::Streak;
use super::listening::Pattern;
use super::{Core, Message, Order, WaveResult};
use crate::diagnostic::Problem;
use crate::engine::{Chore, Ticket, WaveEnd};
use crate::fresh;
use crate::notice::{Notice, RunId, RunView, WaveId};
use crate::outside::worktree::Worktree;
use crate::record::RunRecord;
use crate::resolve::{Frame, Resolver, ShellCall};
use crate::store::checkpoints::FinishedPhase;
use crate::store::history::LogWriter;
use crate::store::locks::Held;
use crate::taskfile::{Instance, Task};

pub(super) struct WaveData {
    pub order: Order,
    pub resolver: Resolver,
    pub reply: Option<oneshot::Sender<WaveResult>>,
    /// The `sh=` commands that are running, and those who wait for any of them.
    pub shells: HashMap<ShellCall, Job>,
    pub parked: Vec<Ticket>,
    pub parked_deliveries: Vec<Delivery>,
    /// Webhooks and notifications that the wave's end waits for.
    pub deliveries: usize,
    pub phase: WavePhase,
    pub is_gone: bool,
    /// The problems of the runs that may turn out to have set the exit code.
    pub problems: HashMap<RunId, Problem>,
    /// In a dry run: the tasks that would have run.
    pub would_run: HashSet<String>,
    pub has_declared_outputs: bool,
    pub streak: Streak,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WavePhase {
    Open,
    /// The engine is done with it, but deliveries are not.
    Delivering(WaveEnd),
    Finished,
}

impl WaveData {
    pub fn new(order: Order, reply: Option<oneshot::Sender<WaveResult>>) -> Self {
        Self {
            resolver: Resolver::new(order.request.project.clone(), order.caller.clone()),
            order,
            reply,
            shells: HashMap::new(),
            parked: Vec::new(),
            parked_deliveries: Vec::new(),
            deliveries: 0,
            phase: WavePhase::Open,
            is_gone: false,
            problems: HashMap::new(),
            would_run: HashSet::new(),
            has_declared_outputs: false,
            streak: Streak::default(),
        }
    }

    pub fn is_finished(&self) -> bool {
        self.phase == WavePhase::Finished
    }

    pub fn is_dry(&self) -> bool {
        self.order.request.dry
    }
}

pub(super) struct RunData {
    pub wave: WaveId,
    pub instance: Instance,
    pub frame: Frame,
    pub record: RunRecord,
    pub parent: Option<RunId>,
    pub is_part: bool,
    pub is_goal: bool,
    pub extra: Option<Box<Extra>>,
    /// The chore that it waits for, and the work that is doing it.
    pub chore: Option<(Ticket, Chore)>,
    pub job: Option<Job>,
    /// Its running command, and all that it has run: what they left behind ends with the run.
    pub command: Option<u64>,
    pub commands: Vec<u64>,
    pub commands_started: u32,
    pub has_started: bool,
    pub is_in_history: bool,
    pub state_before: crate::record::RunState,
}

/// What few runs have, so that ten thousand plain ones stay small.
#[derive(Default)]
pub(super) struct Extra {
    pub locks: Option<Held>,
    pub worktree: Option<Arc<Worktree>>,
    pub ticket: Option<fresh::Ticket>,
    /// For the cache; dropped when it grows too large to store.
    pub captured: Option<(fresh::Captured, usize)>,
    pub retry_pattern: Option<Pattern>,
    /// The callers that read its output too.
    pub overheard_by: Vec<RunId>,
    pub finished_phases: Vec<FinishedPhase>,
    pub log: Option<LogWriter>,
    /// What the executor said of its last command's end.
    pub exit: Option<crate::exec::Exit>,
    pub probe: Option<Job>,
}

impl RunData {
    pub fn task(&self) -> &Arc<Task> {
        &self.instance.task
    }

    pub fn extra(&mut self) -> &mut Extra {
        self.extra.get_or_insert_default()
    }

    pub fn view<'a>(&'a self, id: RunId, wave: &'a WaveData) -> RunView<'a> {
        RunView {
            id,
            wave: self.wave,
            part_of: self.parent.filter(|_| self.is_part),
            project: &wave.resolver.project,
            task: self.task(),
            record: &self.record,
            is_for_queue: wave.order.queue.is_some(),
        }
    }
}

/// Work on the runtime that ends when this is dropped.
pub(super) struct Job(AbortHandle);

impl Drop for Job {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Starts work whose result comes back to the core as a message.
pub(super) struct Background {
    core: mpsc::UnboundedSender<Message>,
    /// Work that has to end before the orchestrator does.
    pub unfinished: usize,
}

impl Background {
    pub fn new(core: mpsc::UnboundedSender<Message>) -> Self {
        Self { core, unfinished: 0 }
    }

    pub fn is_idle(&self) -> bool {
        self.unfinished == 0
    }

    pub fn spawn<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
        then: impl FnOnce(&mut Core, T) + Send + 'static,
    ) -> Job {
        let core = self.core.clone();
        let task = tokio::spawn(async move {
            let result = work.await;
            let _ = core.send(Box::new(move |core| then(core, result)));
        });
        Job(task.abort_handle())
    }

    /// Runs on a thread, and always to its end.
    pub fn complete<T: Send + 'static>(
        &mut self,
        work: impl FnOnce() -> T + Send + 'static,
        then: impl FnOnce(&mut Core, T) + Send + 'static,
    ) {
        self.unfinished += 1;
        let core = self.core.clone();
        tokio::task::spawn_blocking(move || {
            let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
            let _ = core.send(Box::new(move |core| {
                core.background.unfinished -= 1;
                // Better to go down with it than to wait for ever.
                then(core, result.unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }));
        });
    }
}

/// Runs on a thread. No one waits for it once the future is dropped.
pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<T> {
    tokio::task::spawn_blocking(work).await.ok()
}

impl Core {
    pub(super) fn run_and_wave(&mut self, id: RunId) -> Option<(&mut RunData, &mut WaveData)> {
        let run = self.runs.get_mut(&id)?;
        let wave = self.waves.get_mut(&run.wave)?;
        Some((run, wave))
    }

    pub(super) fn tell(&mut self, notice: Notice<'_>) {
        self.setup.observers.iter_mut().for_each(|observer| observer.notice(notice));
    }

    pub(super) fn tell_of<'a>(
        &'a mut self,
        id: RunId,
        notice: impl FnOnce(RunView<'a>) -> Notice<'a>,
    ) {
        let Some((run, wave)) =
            self.runs.get(&id).and_then(|run| Some((run, self.waves.get(&run.wave)?)))
        else {
            return;
        };
        let notice = notice(run.view(id, wave));
        self.setup.observers.iter_mut().for_each(|observer| observer.notice(notice));
    }
}
