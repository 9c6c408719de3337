//! Which runs history keeps. Reading and compacting share this, so compaction changes no answer.

use std::mem;

use foldhash::{HashMap, HashMapExt};

use super::stored::Entry;
use crate::record::{RunRecord, RunState};
use crate::sys::ProcessId;

/// How many sets of arguments or items of one task are remembered, beside the bare task.
pub(super) const LABELS_PER_TASK: usize = 2000;

pub(super) struct Kept<'a> {
    pub entry: Entry<'a>,
    /// The recorded state, or `Orphaned` if the run's owner has died.
    pub state: RunState,
    /// Otherwise it is past the bound, and kept only as its label's last verdict or last success:
    /// a row of skipped runs must not erase a failure, nor up-to-date ones an estimate.
    pub listed: bool,
}

/// Whether a run that ended so says if the task works. One that failed its checks does not.
pub(super) fn is_verdict(entry: &Entry, state: RunState) -> bool {
    use RunState::*;
    let never_started = |run: RunRecord| {
        matches!(run.time_in_state.last(), Some((Scheduled | Blocked | Checking, _)))
    };
    match state {
        Failed => !entry.decode().is_some_and(never_started),
        _ => matches!(state, Success | UpToDate | Orphaned),
    }
}

struct TaskTally<'a> {
    keep: u32,
    labels: HashMap<&'a str, LabelTally>,
}

#[derive(Default)]
struct LabelTally {
    runs: u32,
    has_verdict: bool,
    has_success: bool,
}

/// The runs to keep, oldest first. Live runs are all kept, and count against no bound.
pub(super) fn select<'a>(
    entries: impl Iterator<Item = Entry<'a>>,
    mut is_alive: impl FnMut(ProcessId) -> bool,
) -> Vec<Kept<'a>> {
    let mut tasks = HashMap::new();
    let mut kept = Vec::new();
    for entry in last_words(entries).rev() {
        let head = entry.head;
        let task = tasks
            .entry(head.task)
            .or_insert_with(|| TaskTally { keep: head.keep.max(1), labels: HashMap::new() });
        if !head.state.is_final() && head.owner.is_some_and(&mut is_alive) {
            kept.push(Kept { entry, state: head.state, listed: true });
            continue;
        }
        let is_full = task.labels.len() >= LABELS_PER_TASK;
        if is_full && head.label != head.task && !task.labels.contains_key(head.label) {
            continue;
        }
        let state = if head.state.is_final() { head.state } else { RunState::Orphaned };
        let label = task.labels.entry(head.label).or_default();
        label.runs += 1;
        let listed = label.runs <= task.keep;
        let last_verdict = !label.has_verdict && is_verdict(&entry, state);
        label.has_verdict |= last_verdict;
        let last_success =
            state == RunState::Success && !mem::replace(&mut label.has_success, true);
        if listed || last_verdict || last_success {
            kept.push(Kept { entry, state, listed });
        }
    }
    kept.reverse();
    kept
}

/// The last record of each run, at the place where the run ended or, if it has not, started.
fn last_words<'a>(
    entries: impl Iterator<Item = Entry<'a>>,
) -> impl DoubleEndedIterator<Item = Entry<'a>> {
    let mut places = HashMap::new();
    let mut runs: Vec<Option<Entry>> = Vec::new();
    for entry in entries {
        if let Some(&place) = places.get(entry.head.id) {
            let earlier: Option<Entry> = Option::take(&mut runs[place]);
            let had_ended = earlier.is_some_and(|earlier| earlier.head.state.is_final());
            if had_ended || !entry.head.state.is_final() {
                runs[place] = Some(entry);
                continue;
            }
        }
        places.insert(entry.head.id, runs.len());
        runs.push(Some(entry));
    }
    runs.into_iter().flatten()
}
