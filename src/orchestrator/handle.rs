//! How the rest of the program talks to a running orchestrator.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll};

use tokio::sync::{mpsc, oneshot, watch};

use super::{Core, Message, Order};
use crate::diagnostic::Problem;
use crate::engine::{Effect, Input, Interruption, Target};
use crate::notice::{Level, Notice, RunId, WaveId};
use crate::record::RunRecord;
use crate::resolve::Secrets;
use crate::taskfile::{Instance, Project};

/// Once every clone is dropped, the orchestrator finishes its waves and ends.
#[derive(Clone)]
pub(crate) struct Handle {
    core: mpsc::UnboundedSender<Message>,
    shared: Arc<Shared>,
}

pub(super) struct Shared {
    project: watch::Sender<Arc<Project>>,
    last_wave: AtomicU64,
    stopping: watch::Sender<bool>,
}

/// Resolves when the wave has finished. Dropping it does not cancel the wave.
pub(crate) struct Wave {
    pub id: WaveId,
    result: oneshot::Receiver<WaveResult>,
}

#[derive(Clone, Debug)]
pub(crate) struct WaveResult {
    pub exit_code: i32,
    /// It was interrupted or refused, or a goal was cancelled or replaced by a newer wave's.
    pub cancelled: bool,
    /// The first failure. It points into the files of the wave's project.
    pub problem: Option<Problem>,
}

/// A run that has not finished.
#[derive(Clone, Debug)]
pub(crate) struct LiveRun {
    pub record: RunRecord,
    pub is_service: bool,
    /// For a service: it is ready now.
    pub is_up: bool,
    pub instance: Instance,
    /// What started its wave.
    pub order: Order,
    pub secrets: Secrets,
}

/// Those who wait for something other than a wave.
#[derive(Default)]
pub(super) struct Watchers {
    pub events: Vec<mpsc::UnboundedSender<Arc<str>>>,
    /// Each is answered by being dropped.
    pub ends: Vec<(RunId, oneshot::Sender<()>)>,
}

impl Handle {
    pub(super) fn new(core: mpsc::UnboundedSender<Message>, project: Arc<Project>) -> Self {
        let (stopping, _) = watch::channel(false);
        Self {
            core,
            shared: Arc::new(Shared {
                project: watch::Sender::new(project),
                last_wave: 0.into(),
                stopping,
            }),
        }
    }

    pub(super) fn shared(&self) -> Arc<Shared> {
        self.shared.clone()
    }

    /// The latest good task file. A wave keeps the project that its order names.
    pub fn project(&self) -> Arc<Project> {
        self.shared.project()
    }

    pub fn set_project(&self, project: Arc<Project>) {
        self.shared.project.send_replace(project);
    }

    /// Hears of every [`Handle::set_project`].
    pub fn project_changes(&self) -> watch::Receiver<Arc<Project>> {
        self.shared.project.subscribe()
    }

    pub fn submit(&self, order: Order) -> Wave {
        let id = self.shared.next_wave();
        let (reply, result) = oneshot::channel();
        self.send(move |core| {
            if !core.shared.is_stopping() {
                core.begin(id, order, Some(reply));
            }
        });
        Wave { id, result }
    }

    pub fn cancel_wave(&self, wave: WaveId) {
        self.send(move |core| core.inputs.push_back(Input::Cancel(Target::Wave(wave))));
    }

    /// Cancels every run of these tasks or services, and says how many there were once they are
    /// gone. Among services, dependants stop first.
    pub async fn cancel_tasks(&self, names: Vec<String>) -> usize {
        self.cancel_where(move |record| names.contains(&record.task)).await
    }

    /// As [`Handle::cancel_tasks`], for the runs with these ids.
    pub async fn cancel_runs(&self, ids: Vec<String>) {
        self.cancel_where(move |record| ids.contains(&record.id)).await;
    }

    async fn cancel_where(&self, is_meant: impl Fn(&RunRecord) -> bool + Send + 'static) -> usize {
        let ends = self.query(move |core| {
            let runs = core.runs.iter().filter(|(_, run)| is_meant(&run.record) && !run.is_part);
            let mut ids: Vec<RunId> = runs.map(|(id, _)| *id).collect();
            ids.sort();
            core.inputs.extend(ids.iter().map(|id| Input::Cancel(Target::Run(*id))));
            let ends = ids.into_iter().map(|id| {
                let (sender, end) = oneshot::channel();
                core.watchers.ends.push((id, sender));
                end
            });
            ends.collect::<Vec<_>>()
        });
        let ends = ends.await.unwrap_or_default();
        let count = ends.len();
        for end in ends {
            let _ = end.await;
        }
        count
    }

    /// Writes to the input of the task's running commands, and says whether there was one.
    pub async fn send_input(&self, name: String, bytes: Vec<u8>) -> bool {
        self.query(move |core| core.write_input(&name, &bytes)).await.unwrap_or(false)
    }

    /// In the order planned.
    pub async fn live_runs(&self) -> Vec<LiveRun> {
        let list = |core: &mut Core| {
            let mut runs: Vec<_> = core.runs.iter().filter(|(_, run)| !run.is_part).collect();
            runs.sort_by_key(|(id, _)| **id);
            runs.into_iter().filter_map(|(id, _)| core.describe(*id)).collect()
        };
        self.query(list).await.unwrap_or_default()
    }

    pub async fn live_run(&self, record_id: String) -> Option<LiveRun> {
        let find = move |core: &mut Core| {
            core.describe(*core.runs.iter().find(|(_, run)| run.record.id == record_id)?.0)
        };
        self.query(find).await?
    }

    /// The name of every event from now on, until the receiver is dropped.
    pub fn events(&self) -> mpsc::UnboundedReceiver<Arc<str>> {
        let (sender, events) = mpsc::unbounded_channel();
        self.send(move |core| core.watchers.events.push(sender));
        events
    }

    /// Shows a message in step with all other output.
    pub fn note(&self, level: Level, text: String) {
        self.send(move |core| core.tell(Notice::Note { level, text: &text, run: None }));
    }

    /// Tells observers and [`Handle::events`] of an event that triggers nothing.
    pub fn announce(&self, name: String) {
        let wave = self.shared.next_wave();
        let event = Effect::Event { name: name.into(), wave, run: None };
        self.send(move |core| core.carry_out([event]));
    }

    /// How many tasks may run at once. Under another program's jobserver it is an estimate.
    pub async fn job_limit(&self) -> usize {
        let asked = self.query(|core| core.setup.jobs.or(core.setup.project.jobs)).await;
        asked.flatten().unwrap_or_else(crate::sys::cpus)
    }

    /// The orchestrator does not end while the result lives, unless it is told to kill.
    pub fn delay_end(&self) -> Delay {
        self.send(|core| core.background.unfinished += 1);
        Delay(self.clone())
    }

    /// Resolves once [`Core::run`] has returned.
    pub async fn ended(&self) {
        self.core.closed().await;
    }

    pub fn is_stopping(&self) -> bool {
        self.shared.is_stopping()
    }

    /// Stops every run and service, and refuses new waves. [`Core::run`] returns when all is gone.
    pub fn shut_down(&self) {
        self.send(|core| core.stop(Interruption { signal: None, from_terminal: false }));
    }

    /// Resolves once a signal or [`Handle::shut_down`] has begun to end the orchestrator.
    pub async fn stopping(&self) {
        let _ = self.shared.stopping.subscribe().wait_for(|stopping| *stopping).await;
    }

    fn send(&self, message: impl FnOnce(&mut Core) + Send + 'static) {
        // To an orchestrator that has ended, there is nothing left to say.
        let _ = self.core.send(Box::new(message));
    }

    async fn query<T: Send + 'static>(
        &self,
        read: impl FnOnce(&mut Core) -> T + Send + 'static,
    ) -> Option<T> {
        let (reply, answer) = oneshot::channel();
        self.send(move |core| {
            // So that it sees the waves that were submitted before it.
            core.settle();
            let _ = reply.send(read(core));
        });
        answer.await.ok()
    }
}

impl Core {
    fn describe(&self, id: RunId) -> Option<LiveRun> {
        let run = self.runs.get(&id)?;
        let wave = self.waves.get(&run.wave)?;
        Some(LiveRun {
            record: run.record.clone(),
            is_service: run.task().is_service(),
            is_up: self.engine.is_up(id),
            instance: run.instance.clone(),
            order: wave.order.clone(),
            secrets: wave.resolver.secrets.clone(),
        })
    }
}

impl Shared {
    pub fn project(&self) -> Arc<Project> {
        self.project.borrow().clone()
    }

    pub fn next_wave(&self) -> WaveId {
        WaveId(self.last_wave.fetch_add(1, Ordering::Relaxed) + 1)
    }

    pub fn is_stopping(&self) -> bool {
        *self.stopping.borrow()
    }

    /// Returns whether that was known before.
    pub fn announce_stopping(&self) -> bool {
        self.is_stopping() || self.stopping.send_replace(true)
    }
}

/// See [`Handle::delay_end`].
pub(crate) struct Delay(Handle);

impl Drop for Delay {
    fn drop(&mut self) {
        self.0.send(|core| core.background.unfinished -= 1);
    }
}

impl Future for Wave {
    type Output = WaveResult;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<WaveResult> {
        let refused = |_| WaveResult { exit_code: 1, cancelled: true, problem: None };
        Pin::new(&mut self.result).poll(context).map(|result| result.unwrap_or_else(refused))
    }
}
