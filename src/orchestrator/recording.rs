//! Writing runs to history. A part of a run is kept within the record and log of its whole.

use std::io::ErrorKind;
use std::time::{SystemTime, UNIX_EPOCH};

use super::{Core, RunData};
use crate::notice::{Level, Notice, RunId};
use crate::record::{Attempt, RemoteCost, RunRecord, RunState};
use crate::store::StoreError;
use crate::store::history::History;

/// A record of a run with thousands of parts, or of a service that restarts for months, stays small.
const MOST_KEPT: usize = 100;
/// History is tidied when a wave ends, and one with a loop of events may never do so.
const RUNS_BETWEEN_TIDYING: usize = 4096;

pub(super) struct Recorder {
    pub store: History,
    /// Tells this orchestrator's runs from all others.
    prefix: String,
    has_complained: bool,
    finished: usize,
}

impl Recorder {
    pub fn new(store: History) -> Self {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let prefix = format!("{:x}-{:x}", now.as_micros(), std::process::id());
        Self { store, prefix, has_complained: false, finished: 0 }
    }

    pub fn run_id(&self, run: RunId) -> String {
        format!("{}-{}", self.prefix, run.0)
    }
}

pub(super) fn add_cost(record: &mut RunRecord, cost: Option<RemoteCost>) {
    if let Some(cost) = cost {
        let total = record.remote.get_or_insert_default();
        total.start_latency = total.start_latency.max(cost.start_latency);
        total.api_calls = total.api_calls.saturating_add(cost.api_calls);
    }
}

impl Core {
    fn is_recorded(&self, id: RunId) -> bool {
        let is_real = |run: &RunData| self.waves.get(&run.wave).is_some_and(|wave| !wave.is_dry());
        self.setup.keeps_history
            && self.runs.get(&id).is_some_and(|run| !run.is_part && is_real(run))
    }

    /// Shows the run, as it stands, to other processes.
    pub(super) fn record_start(&mut self, id: RunId) {
        if self.is_recorded(id)
            && let Some(run) = self.runs.get_mut(&id)
        {
            run.is_in_history = true;
            // It is written once, before its first command, and is then running.
            let state = run.record.state;
            if state == RunState::Starting {
                run.record.state = RunState::Running;
            }
            let written = self.history.store.started(&run.record, run.instance.task.history.keep);
            run.record.state = state;
            self.complain_of_history(written);
        }
    }

    pub(super) fn record_progress(&mut self, id: RunId, from: RunState) {
        let Some(run) = self.runs.get(&id) else { return };
        let is_news = match run.record.state {
            RunState::Running => !run.is_in_history || from == RunState::Stuck,
            RunState::Stuck | RunState::Retrying => true,
            RunState::Starting => run.is_in_history,
            _ => false,
        };
        if is_news {
            self.record_start(id);
        }
    }

    pub(super) fn reach_phase(&mut self, pipeline: RunId, phase: String) {
        if let Some(run) = self.runs.get_mut(&pipeline) {
            run.record.phase = Some(phase);
            self.record_start(pipeline);
        }
    }

    pub(super) fn attempted(&mut self, id: RunId, attempt: Attempt) {
        let Some(attempts) = self.runs.get_mut(&id).map(|run| &mut run.record.attempts) else {
            return;
        };
        if attempts.len() >= MOST_KEPT {
            attempts.remove(0);
        }
        attempts.push(attempt);
    }

    pub(super) fn hand_to_whole(&mut self, id: RunId) {
        let Some(whole) = self.runs.get(&id).filter(|run| run.is_part).and_then(|run| run.parent)
        else {
            return;
        };
        let [Some(part), Some(whole)] = self.runs.get_disjoint_mut([&id, &whole]) else { return };
        let room = MOST_KEPT.saturating_sub(whole.record.commands.len());
        whole.record.commands.extend(part.record.commands.iter().take(room).cloned());
        let room = MOST_KEPT.saturating_sub(whole.record.warnings.len());
        whole.record.warnings.extend(part.record.warnings.iter().take(room).cloned());
        add_cost(&mut whole.record, part.record.remote);
        if part.task().phase.is_some() {
            whole.frame.capture(part.frame.captured().clone());
        }
    }

    pub(super) fn record_end(&mut self, id: RunId) {
        let is_recorded = self.is_recorded(id);
        let Some(run) = self.runs.get_mut(&id) else { return };
        // The log is complete before anyone can see that the run is.
        run.extra.iter_mut().for_each(|extra| extra.log = None);
        let is_up_to_date = run.record.state == RunState::UpToDate;
        // A service that another process holds is in history as that one's run.
        if !is_recorded || (is_up_to_date && run.task().is_service()) {
            return;
        }
        if is_up_to_date && !run.is_in_history {
            // These come by the thousand, and a write costs a good part of what the check did.
            self.history.store.hold_finished(&run.record, run.task().history.keep);
        } else if run.has_started || run.record.state != RunState::Cancelled {
            // At once: showing the run's output may wait for ever on its reader.
            let written = self.history.store.finished(&run.record, run.task().history.keep);
            self.complain_of_history(written);
            self.history.finished += 1;
            if self.history.finished.is_multiple_of(RUNS_BETWEEN_TIDYING) {
                self.tidy_history();
            }
        }
    }

    pub(super) fn write_log(&mut self, id: RunId, bytes: &[u8]) {
        let owner =
            self.runs.get(&id).and_then(|run| run.parent.filter(|_| run.is_part)).unwrap_or(id);
        if let Some(run) = self.runs.get_mut(&owner).filter(|run| run.is_in_history) {
            let log = &mut run.extra.get_or_insert_default().log;
            log.get_or_insert_with(|| self.history.store.log_writer(&run.record.id)).write(bytes);
        }
    }

    pub(super) fn flush_history(&mut self) {
        let written = self.history.store.flush();
        self.complain_of_history(written);
    }

    pub(super) fn tidy_history(&mut self) {
        let tidied = self.history.store.tidy();
        self.complain_of_history(tidied);
    }

    pub(super) fn complain_of_history(&mut self, result: Result<(), StoreError>) {
        let Err(error) = result else { return };
        if std::mem::replace(&mut self.history.has_complained, true) {
            return;
        }
        // A project that is read-only is so on purpose.
        let is_meant = matches!(&error, StoreError::Io { source, .. }
            if matches!(source.kind(), ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem));
        let level = if is_meant { Level::Detail } else { Level::Warning };
        self.tell(Notice::Note {
            level,
            text: &format!("history is not kept: {error}"),
            run: None,
        });
    }
}
