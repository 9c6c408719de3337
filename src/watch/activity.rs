//! When tasks were running, to tell their writes from other people's.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, SystemTime};

use crate::notice::{Notice, Observer, RunId};
use crate::record::RunState;
use crate::sync::lock;

/// A file's times can lag this far behind the clock.
const TICK: Duration = Duration::from_millis(10);
const REMEMBERED: usize = 16;

/// The latest stretches of time in which at least one run was active.
#[derive(Default)]
struct Spans {
    active: usize,
    /// The last one has no end yet while a run is active.
    spans: VecDeque<(SystemTime, SystemTime)>,
}

impl Spans {
    fn begin(&mut self, now: SystemTime) {
        let from = now.checked_sub(TICK).unwrap_or(now);
        if self.active == 0 && self.spans.back().is_none_or(|(_, end)| *end < from) {
            self.spans.drain(..self.spans.len().saturating_sub(REMEMBERED - 1));
            self.spans.push_back((from, now));
        }
        self.active += 1;
    }

    fn end(&mut self, now: SystemTime) {
        self.active -= 1;
        self.spans.back_mut().into_iter().for_each(|(_, end)| *end = now);
    }

    fn cover(&self, time: SystemTime) -> bool {
        let open = self.spans.back().filter(|_| self.active > 0);
        open.is_some_and(|(from, _)| *from <= time)
            || self.spans.iter().any(|(from, end)| (from..=end).contains(&&time))
    }
}

#[derive(Default)]
struct Record {
    runs: HashSet<RunId>,
    all: Spans,
    by_task: HashMap<String, Spans>,
}

#[derive(Clone, Default)]
pub(super) struct Activity(Arc<Mutex<Record>>);

impl Activity {
    pub fn any_ran_at(&self, time: SystemTime) -> bool {
        self.record().all.cover(time)
    }

    pub fn ran_at(&self, task: &str, time: SystemTime) -> bool {
        self.record().by_task.get(task).is_some_and(|spans| spans.cover(time))
    }

    fn record(&self) -> MutexGuard<'_, Record> {
        lock(&self.0)
    }
}

impl Observer for Activity {
    fn notice(&mut self, notice: Notice<'_>) {
        let record = &mut *self.record();
        let (run, change): (_, fn(&mut Spans, SystemTime)) = match notice {
            // Outputs come back from the cache while a run is checked.
            Notice::State { run, .. }
                if matches!(run.record.state, RunState::Checking | RunState::Starting)
                    && record.runs.insert(run.id) =>
            {
                (run, Spans::begin)
            }
            Notice::Finished { run, .. } if record.runs.remove(&run.id) => (run, Spans::end),
            _ => return,
        };
        let now = SystemTime::now();
        change(&mut record.all, now);
        change(record.by_task.entry(run.task.name.clone()).or_default(), now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_cover_overlapping_runs_and_not_the_rest_between() {
        let at = |millis| SystemTime::UNIX_EPOCH + Duration::from_millis(millis);
        let mut spans = Spans::default();
        spans.begin(at(100));
        spans.begin(at(150));
        spans.end(at(160));
        spans.end(at(200));
        spans.begin(at(500));
        let covered = [50, 95, 180, 201, 489, 495, 9000].map(|time| spans.cover(at(time)));
        assert_eq!(covered, [false, true, true, false, false, true, true]);
    }
}
