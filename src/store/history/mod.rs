//! The runs of a project, past and present, shared by all of its `runner` processes.

mod json;
mod log;
mod retention;
mod stored;

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

pub(crate) use json::record_json;
pub(crate) use log::LogWriter;

use super::journal::{Journal, Records};
use super::{StateDir, StoreError};
use crate::record::{RunRecord, RunState};
use crate::sys::ProcessId;
use log::Logs;
use retention::Kept;
use stored::Entry;

const VERSION: u32 = 1;
/// Less output than this can wait for the next compaction, so small runs never scan the logs.
const OUTPUT_WORTH_TIDYING: u64 = 64 * 1024;
/// More output than this does not wait for the caller to tidy.
const OUTPUT_FORCING_TIDYING: u64 = 64 * 1024 * 1024;

pub(crate) struct History {
    journal: Journal,
    logs: Logs,
    /// Records that go out with the next write.
    held: Vec<Vec<u8>>,
}

impl History {
    /// Touches no file.
    pub fn new(dir: &StateDir) -> Self {
        let journal = Journal::new(dir, "history", VERSION);
        Self { journal, logs: Logs::new(dir), held: Vec::new() }
    }

    /// Notes that this process is working on `run`. Call it again to update the state or phase.
    /// `keep` is how many finished runs of the task to keep.
    pub fn started(&mut self, run: &RunRecord, keep: u32) -> Result<(), StoreError> {
        self.held.push(stored::encode(run, keep, Some(ProcessId::current())));
        self.flush()
    }

    /// Notes how `run` ended, whether or not it had started. The last word on a run wins.
    pub fn finished(&mut self, run: &RunRecord, keep: u32) -> Result<(), StoreError> {
        self.hold_finished(run, keep);
        self.flush()?;
        if self.logs.written_since_sweep() > OUTPUT_FORCING_TIDYING { self.tidy() } else { Ok(()) }
    }

    /// As [`History::finished`], but no one can read it before the next write or flush.
    pub fn hold_finished(&mut self, run: &RunRecord, keep: u32) {
        self.held.push(stored::encode(run, keep, None));
    }

    /// Writes what is held, if anything is.
    pub fn flush(&mut self) -> Result<(), StoreError> {
        if self.held.is_empty() {
            return Ok(());
        }
        let payloads: Vec<&[u8]> = self.held.iter().map(Vec::as_slice).collect();
        let written = self.journal.append(&payloads);
        self.held.clear();
        written
    }

    /// The runs within each task's bound, oldest first: by their end, or else by their start.
    pub fn runs(&self, task: Option<&str>) -> Result<Vec<RunRecord>, StoreError> {
        let records = self.journal.read()?;
        let listed = kept(&records, task).into_iter().filter(|kept| kept.listed);
        let now = SystemTime::now();
        Ok(listed.filter_map(|kept| as_seen_at(now, &kept)).collect())
    }

    /// How long each label is likely to take. Every success weighs as much as all before it.
    pub fn estimates(&self) -> HashMap<String, Duration> {
        let mut estimates: HashMap<String, Duration> = HashMap::new();
        let is_success = |payload: &[u8]| stored::state_of(payload) == Some(RunState::Success);
        // What cannot be read leaves tasks with a guess.
        let _ = self.journal.skim(is_success, |payload| {
            let Some(Entry { head, .. }) = Entry::read(payload) else { return };
            match estimates.get_mut(head.label) {
                Some(estimate) => *estimate = estimate.saturating_add(head.duration) / 2,
                None => drop(estimates.insert(head.label.to_owned(), head.duration)),
            }
        });
        estimates
    }

    /// How the task last turned out, passing over runs that were cancelled or never started.
    pub fn previous_result(&self, task: &str) -> Option<RunState> {
        let records = self.journal.read().ok()?;
        let mut runs = kept(&records, Some(task)).into_iter();
        Some(runs.rfind(|run| retention::is_verdict(&run.entry, run.state))?.state)
    }

    /// Drops the records and logs that are past their bound, if enough has gathered. Otherwise it
    /// makes no system call.
    pub fn tidy(&mut self) -> Result<(), StoreError> {
        self.flush()?;
        if self.journal.wants_compaction() {
            self.journal.compact(|records| {
                kept(records, None).iter().map(|kept| kept.entry.payload.to_vec()).collect()
            })?;
        } else if self.logs.written_since_sweep() < OUTPUT_WORTH_TIDYING {
            return Ok(());
        }
        // Listed first: a run that another process starts meanwhile must not lose its log.
        let found = self.logs.begin_sweep();
        if !found.is_empty() {
            let records = self.journal.read()?;
            let listed = kept(&records, None).into_iter().filter(|kept| kept.listed);
            self.logs.sweep(found, listed.map(|kept| kept.entry.head.id));
        }
        Ok(())
    }

    /// Keeps the output of a run for which [`History::started`] has been called.
    pub fn log_writer(&self, run_id: &str) -> LogWriter {
        self.logs.writer(run_id)
    }

    /// Where the run's output is, if it printed any. Always inside the folder of logs.
    pub fn log_path(&self, run_id: &str) -> PathBuf {
        self.logs.path(run_id)
    }
}

fn kept<'a>(records: &'a Records, task: Option<&str>) -> Vec<Kept<'a>> {
    let entries = records.iter().filter_map(Entry::read);
    let entries = entries.filter(|entry| task.is_none_or(|task| task == entry.head.task));
    let mut alive = HashMap::new();
    retention::select(entries, |owner| *alive.entry(owner).or_insert_with(|| owner.is_alive()))
}

fn as_seen_at(now: SystemTime, kept: &Kept) -> Option<RunRecord> {
    let mut run = kept.entry.decode()?;
    if kept.state != run.state {
        run.reason = Some(format!("its runner died while it was {}", run.state));
        run.state = kept.state;
    } else if !run.state.is_final() {
        run.duration = now.duration_since(run.started_at).unwrap_or(run.duration);
    }
    Some(run)
}

#[cfg(test)]
mod tests;
