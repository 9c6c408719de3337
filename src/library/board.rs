//! What is known of the runs, shared between the core's observer and the handles.

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tokio::sync::watch;

use super::{Error, lock};
use crate::diagnostic::Problem;
use crate::exec::Stream;
use crate::notice::{RunId, RunView, WaveId};
use crate::record::{RunRecord, RunState};

/// How much is kept of each of stdout, stderr and both together. `RunHandle` documents it.
const MOST_OUTPUT: usize = 4 << 20;

#[derive(Clone, Default)]
pub(super) struct Output {
    pub stdout: VecDeque<u8>,
    pub stderr: VecDeque<u8>,
    pub combined: VecDeque<u8>,
    pub is_truncated: bool,
}

impl Output {
    fn push(&mut self, stream: Stream, bytes: &[u8]) {
        self.is_truncated |= self.combined.len() + bytes.len() > MOST_OUTPUT;
        let bytes = &bytes[bytes.len().saturating_sub(MOST_OUTPUT)..];
        let own = if stream == Stream::Stdout { &mut self.stdout } else { &mut self.stderr };
        for kept in [own, &mut self.combined] {
            kept.drain(..(kept.len() + bytes.len()).saturating_sub(MOST_OUTPUT));
            kept.extend(bytes);
        }
    }
}

/// One run. Every request that it stands for shares it.
#[derive(Clone)]
pub(super) struct Tracked {
    record: RunRecord,
    since: Option<Instant>,
    pub output: Output,
}

impl Tracked {
    pub fn record(&self) -> RunRecord {
        let mut record = self.record.clone();
        if let Some(since) = self.since.filter(|_| !record.state.is_final()) {
            record.duration = since.elapsed();
        }
        record
    }

    pub fn state(&self) -> RunState {
        self.record.state
    }

    fn update(&mut self, record: &RunRecord) {
        self.record.clone_from(record);
        if record.state == RunState::Starting {
            self.since.get_or_insert_with(Instant::now);
            self.output = Output::default();
        }
    }
}

pub(super) type SharedRun = Arc<Mutex<Tracked>>;

/// What has come of one request for a run.
#[derive(Default)]
pub(super) struct Progress {
    /// From when the engine has chosen the run.
    pub run: Option<SharedRun>,
    pub result: Option<Result<(), Error>>,
}

struct Request {
    label: String,
    progress: watch::Sender<Progress>,
    run: Option<RunId>,
    /// The first failure in its wave, which is why a run that never started did not.
    failure: Option<Error>,
}

#[derive(Default)]
pub(super) struct Board {
    live: BTreeMap<RunId, SharedRun>,
    /// Each task's latest finished run.
    latest: HashMap<String, RunRecord>,
    requests: HashMap<WaveId, Request>,
    /// The requests that each run stands for.
    wanted_by: HashMap<RunId, Vec<WaveId>>,
    /// Results are held back until the callbacks of the run's last events have been called.
    settled: Vec<(Request, Result<(), Error>)>,
    pub open_waves: HashSet<WaveId>,
    pub is_stopping: bool,
    /// No diagnostic may point into its definition, which the user has not written.
    is_of_script: bool,
}

impl Board {
    pub fn of_script() -> Self {
        Self { is_of_script: true, ..Self::default() }
    }

    pub fn expect(&mut self, wave: WaveId, label: String) -> watch::Receiver<Progress> {
        let (progress, receiver) = watch::channel(Progress::default());
        self.requests.insert(wave, Request { label, progress, run: None, failure: None });
        receiver
    }

    pub fn awaits(&self, wave: WaveId) -> bool {
        self.requests.contains_key(&wave)
    }

    pub fn run(&self, id: RunId) -> Option<SharedRun> {
        self.live.get(&id).cloned()
    }

    pub fn live_run_of(&self, task: &str) -> Option<RunRecord> {
        let mut runs = self.live.values().map(|run| lock(run));
        runs.rfind(|run| run.record.task == task).map(|run| run.record())
    }

    pub fn latest_run_of(&self, task: &str) -> Option<RunRecord> {
        self.latest.get(task).cloned()
    }

    pub fn planned(&mut self, run: RunView<'_>) {
        if run.part_of.is_none() {
            let tracked =
                Tracked { record: run.record.clone(), since: None, output: Output::default() };
            self.live.insert(run.id, Arc::new(tracked.into()));
        }
    }

    pub fn assign(&mut self, wave: WaveId, run: RunView<'_>) {
        if let Some(request) = self.requests.get_mut(&wave) {
            request.run = Some(run.id);
            request.progress.send_modify(|it| it.run = self.live.get(&run.id).cloned());
            self.wanted_by.entry(run.id).or_default().push(wave);
        }
    }

    pub fn update(&self, run: RunView<'_>) {
        if let Some(tracked) = self.live.get(&run.id) {
            lock(tracked).update(run.record);
        }
    }

    pub fn add_output(&self, run: RunView<'_>, stream: Stream, bytes: &[u8]) {
        if let Some(tracked) = self.live.get(&run.part_of.unwrap_or(run.id)) {
            lock(tracked).output.push(stream, bytes);
        }
    }

    /// `problem` is given if the fault is the run's own.
    pub fn finished(&mut self, run: RunView<'_>, problem: Option<&Problem>) {
        let record = run.record;
        let is_awaited = self.awaits(run.wave) || self.wanted_by.contains_key(&run.id);
        let failure = problem.filter(|_| is_awaited && !self.is_of_script).map(|problem| {
            let message = run.project.with_files(problem.clone()).to_string();
            Error::Failed { exit_code: record.exit_code.unwrap_or(1), message }
        });
        self.update(run);
        if let Some(request) = self.requests.get_mut(&run.wave) {
            request.failure = request.failure.take().or(failure.clone());
        }
        let has_started = self.live.remove(&run.id).map(|run| lock(&run).since.is_some());
        let Some(has_started) = has_started else { return };
        if has_started || record.state != RunState::Cancelled {
            self.latest.insert(record.task.clone(), record.clone());
        }
        for wave in self.wanted_by.remove(&run.id).unwrap_or_default() {
            let Some(mut request) = self.requests.remove(&wave) else { continue };
            let reason = record.reason.as_deref().unwrap_or_default();
            let result = match (record.exit_code, failure.clone().or(request.failure.take())) {
                _ if record.state.is_ok() => Ok(()),
                (Some(code), Some(failure @ Error::Failed { exit_code, .. }))
                    if code == exit_code =>
                {
                    Err(failure)
                }
                (Some(exit_code), _) => {
                    let message = format!("`{}`: {reason}", request.label);
                    Err(Error::Failed { exit_code, message })
                }
                (None, Some(failure)) if !has_started => Err(failure),
                (None, _) => Err(Error::cancelled(&request.label, reason)),
            };
            self.settled.push((request, result));
        }
    }

    /// A request that outlasts its wave never had a run, or has left one that it shared.
    pub fn abandon(&mut self, wave: WaveId, reason: &str) {
        self.open_waves.remove(&wave);
        let Some(request) = self.requests.remove(&wave) else { return };
        if let Some(run) = request.run.and_then(|run| self.live.get(&run)) {
            let mut left = lock(run).clone();
            left.record = left.record();
            (left.record.state, left.record.reason) = (RunState::Cancelled, Some(reason.into()));
            request.progress.send_modify(|it| it.run = Some(Arc::new(left.into())));
        }
        let error = Error::cancelled(&request.label, reason);
        self.settled.push((request, Err(error)));
    }

    /// Makes an error of what would have been a success.
    pub fn spoil_results(&mut self, error: &Error) {
        let successes = self.settled.iter_mut().filter(|(_, result)| result.is_ok());
        successes.for_each(|(_, result)| *result = Err(error.clone()));
    }

    pub fn publish_results(&mut self) {
        for (request, result) in self.settled.drain(..) {
            request.progress.send_modify(|it| it.result = Some(result));
        }
    }

    /// The core has ended, or has gone with its runtime.
    pub fn close(&mut self) {
        self.is_stopping = true;
        for wave in self.requests.keys().copied().collect::<Vec<_>>() {
            self.abandon(wave, "the orchestrator shut down");
        }
        self.publish_results();
        self.live.clear();
        self.open_waves.clear();
    }
}
