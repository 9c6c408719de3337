//! The handle of one requested run.

use std::fmt;
use std::time::Duration;

use tokio::sync::watch;

use super::board::{Output, Progress, Tracked};
use super::{Error, Orchestrator, lock};
use crate::notice::WaveId;
use crate::orchestrator::Order;
use crate::record::{Attempt, RunRecord, RunState};

/// Follows and steers one run. Clones share it, and each keeps its orchestrator alive.
///
/// A handle always comes to an end. If the task is running already, its `concurrency` setting
/// decides: the older run is cancelled (the default), this one waits, or both handles follow the
/// older run.
///
/// The output is that of the latest attempt, with secrets masked. It holds that of the task's
/// phases and `each` instances, but not that of tasks that it needs or calls. Of stdout, of stderr
/// and of both together, the last 4 MiB each are kept.
#[derive(Clone)]
pub struct RunHandle {
    orchestrator: Orchestrator,
    wave: WaveId,
    progress: watch::Receiver<Progress>,
}

impl RunHandle {
    pub(super) fn start(
        orchestrator: Orchestrator,
        order: Order,
        label: String,
    ) -> Result<Self, Error> {
        let (wave, progress) = orchestrator
            .session
            .submit(order, |board, wave| (wave.id, board.expect(wave.id, label)))?;
        Ok(Self { orchestrator, wave, progress })
    }

    /// The run's id in history and in `RUNNER_RUN_ID`. This waits only for the orchestrator to
    /// take up the request, and gives `None` if that was cancelled before.
    pub async fn id(&self) -> Option<String> {
        self.until(|progress| progress.run.is_some() || progress.result.is_some()).await;
        self.record().map(|record| record.id)
    }

    /// Where the run stands now.
    pub fn state(&self) -> RunState {
        let progress = self.progress.borrow();
        match &progress.run {
            Some(run) => lock(run).state(),
            None if progress.result.is_some() => RunState::Cancelled,
            None => RunState::Scheduled,
        }
    }

    /// Waits for the run's end, and for the callbacks of its last events, but not for the tasks
    /// that those trigger. A run that was up to date or skipped counts as a success.
    ///
    /// If a task that it needs fails, that is the error, and its own state is `Cancelled`.
    pub async fn wait(&self) -> Result<(), Error> {
        self.until(|progress| progress.result.is_some()).await;
        self.progress.borrow().result.clone().unwrap_or(Err(Error::ShutDown))
    }

    /// As [`wait`](Self::wait), but gives `None` after `limit`. The run then goes on.
    pub async fn wait_timeout(&self, limit: Duration) -> Option<Result<(), Error>> {
        tokio::time::timeout(limit, self.wait()).await.ok()
    }

    /// Asks the run to stop, with all else that this request has started, and returns at once.
    /// A run that another request started goes on without this handle. After the end, it does
    /// nothing.
    pub fn cancel(&self) {
        let session = &self.orchestrator.session;
        if lock(&session.board).awaits(self.wave) {
            session.handle.cancel_wave(self.wave);
        }
    }

    /// Its standard output so far.
    pub fn stdout(&self) -> Vec<u8> {
        self.read_output(|output| output.stdout.clone().into())
    }

    /// Its standard error so far.
    pub fn stderr(&self) -> Vec<u8> {
        self.read_output(|output| output.stderr.clone().into())
    }

    /// Both streams so far, in the order in which they were read.
    pub fn output(&self) -> Vec<u8> {
        self.read_output(|output| output.combined.clone().into())
    }

    /// Whether the start of [`output`](Self::output) has been dropped. If not, nothing has.
    pub fn is_truncated(&self) -> bool {
        self.read_output(|output| output.is_truncated)
    }

    /// Its exit code: 124 after a timeout, 128+N after signal N. `None` until it has ended, and
    /// if it was cancelled.
    pub fn exit_code(&self) -> Option<i32> {
        self.record()?.exit_code
    }

    /// Its finished attempts, oldest first; at most the last 100.
    pub fn attempts(&self) -> Vec<Attempt> {
        self.record().map(|record| record.attempts).unwrap_or_default()
    }

    /// The time from its start until its end, or until now. Waiting for needs is no part of it.
    pub fn duration(&self) -> Duration {
        self.record().map(|record| record.duration).unwrap_or_default()
    }

    /// All that is known of it, from when it has an [`id`](Self::id).
    pub fn record(&self) -> Option<RunRecord> {
        self.read(Tracked::record)
    }

    async fn until(&self, condition: impl FnMut(&Progress) -> bool) {
        let _ = self.progress.clone().wait_for(condition).await;
    }

    fn read<T>(&self, read: impl FnOnce(&Tracked) -> T) -> Option<T> {
        let run = self.progress.borrow().run.clone()?;
        Some(read(&lock(&run)))
    }

    fn read_output<T: Default>(&self, read: impl FnOnce(&Output) -> T) -> T {
        self.read(|run| read(&run.output)).unwrap_or_default()
    }
}

impl fmt::Debug for RunHandle {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("RunHandle").field("state", &self.state()).finish_non_exhaustive()
    }
}
