//! The moments at which runs have to be looked at.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::notice::RunId;

/// Of two that are due together, the earlier here goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Timer {
    Total,
    Attempt,
    Try,
    ReadyDelay,
    ReadyTimeout,
    Idle,
    Stuck,
    Slow,
    Grace,
    /// A debounce, a retry's delay, or the wait before a `require` is checked again.
    Sleep,
}

#[derive(Default)]
pub(super) struct Timers {
    by_time: BTreeSet<(Duration, RunId, Timer)>,
    by_run: BTreeMap<(RunId, Timer), Duration>,
}

impl Timers {
    /// Sets the timer `length` after `from`; with no length, it is off.
    pub fn set(&mut self, run: RunId, timer: Timer, from: Duration, length: Option<Duration>) {
        self.clear(run, &[timer]);
        if let Some(due) = length.map(|length| from.saturating_add(length)) {
            self.by_run.insert((run, timer), due);
            self.by_time.insert((due, run, timer));
        }
    }

    pub fn clear(&mut self, run: RunId, timers: &[Timer]) {
        for &timer in timers {
            if let Some(due) = self.by_run.remove(&(run, timer)) {
                self.by_time.remove(&(due, run, timer));
            }
        }
    }

    pub fn clear_all(&mut self, run: RunId) {
        let own = (run, Timer::Total)..=(run, Timer::Sleep);
        while let Some((&(_, timer), _)) = self.by_run.range(own.clone()).next() {
            self.clear(run, &[timer]);
        }
    }

    pub fn is_set(&self, run: RunId, timer: Timer) -> bool {
        self.by_run.contains_key(&(run, timer))
    }

    pub fn next(&self) -> Option<Duration> {
        self.by_time.first().map(|(due, ..)| *due)
    }

    pub fn pop_due(&mut self, now: Duration) -> Option<(RunId, Timer)> {
        let &(_, run, timer) = self.by_time.first().filter(|(due, ..)| *due <= now)?;
        self.clear(run, &[timer]);
        Some((run, timer))
    }
}
