//! Checking many runs at once, on several threads, when one after another is up to date.
//!
//! What is found holds only until the core next hears from outside. A run can have to wait for a
//! command, a restore or a saved file only through such news, so the early check sees all that
//! the check in its turn would have been sure to see.

use std::sync::{Mutex, mpsc};

use foldhash::HashSet;

use super::Core;
use super::state::RunData;
use crate::fresh::{Freshness, Inputs};
use crate::notice::{RunId, WaveId};
use crate::record::RunState;
use crate::sync::lock;

/// How many runs in a row have to be up to date before a wave first looks ahead.
const FIRST_STREAK: usize = 16;
/// Fewer checks do not pay for starting a thread.
const CHECKS_PER_THREAD: usize = 32;
const MOST_THREADS: usize = 8;

pub(super) struct Foresight {
    /// The limit on jobs, which these threads keep to.
    jobs: usize,
    fresh: HashSet<RunId>,
}

impl Foresight {
    pub fn new(jobs: usize) -> Self {
        Self { jobs, fresh: HashSet::default() }
    }

    /// Whether the run was found up to date. It is then forgotten.
    pub fn take(&mut self, id: RunId) -> bool {
        self.fresh.remove(&id)
    }

    pub fn forget(&mut self) {
        self.fresh.clear();
    }
}

/// A wave's checks in a row that found nothing to do.
#[derive(Default)]
pub(super) struct Streak {
    length: usize,
    looks: u32,
}

impl Streak {
    /// Whether it is time to look ahead. Each look may be in vain, so the next takes longer to come.
    pub fn calls_for_a_look(&mut self, is_fresh: bool) -> bool {
        self.length = if is_fresh { self.length + 1 } else { 0 };
        let is_due = self.length >= FIRST_STREAK.saturating_mul(4_usize.saturating_pow(self.looks));
        self.looks += u32::from(is_due);
        is_due
    }
}

/// Another process may change the files up to the moment that a lock is taken.
fn can_be_foreseen(run: &RunData) -> bool {
    let task = run.task();
    matches!(run.record.state, RunState::Scheduled | RunState::Blocked)
        && !run.has_started
        && !task.files.sources.is_empty()
        && !task.is_service()
        && !run.instance.fans_out()
        && task.locks.is_empty()
        && task.supervision.worktree.is_none()
}

impl Core {
    pub(super) fn look_ahead(&mut self, id: WaveId, freshness: &Freshness) {
        let threads =
            self.foresight.jobs.min(MOST_THREADS).min(self.runs.len() / CHECKS_PER_THREAD);
        let threads = if threads > 1 { threads.min(crate::sys::cpus()) } else { threads };
        let Some(wave) = self.waves.get_mut(&id).filter(|_| threads > 1) else { return };
        let waiting = self.runs.iter().filter(|(_, run)| run.wave == id && can_be_foreseen(run));
        let checks = waiting.filter_map(|(id, run)| {
            // On a copy, as a frame keeps what it has read, and a need may yet rewrite that.
            let mut frame = run.frame.clone();
            Some((*id, wave.resolver.inputs(&mut frame, &run.instance, wave.order.force).ok()?))
        });
        self.foresight.fresh.extend(fresh_among(checks, freshness, threads));
    }
}

/// The other threads are at work while this one still lists the checks.
fn fresh_among(
    checks: impl Iterator<Item = (RunId, Inputs)>,
    freshness: &Freshness,
    threads: usize,
) -> Vec<RunId> {
    let (sender, queue) = mpsc::channel::<(RunId, Inputs)>();
    let queue = Mutex::new(queue);
    let work = || -> Vec<RunId> {
        let own = std::iter::from_fn(|| lock(&queue).recv().ok());
        own.filter(|(_, inputs)| freshness.is_fresh_at_a_glance(inputs)).map(|(id, _)| id).collect()
    };
    std::thread::scope(|scope| {
        let start = |_| std::thread::Builder::new().spawn_scoped(scope, work).ok();
        let helpers: Vec<_> = (1..threads).filter_map(start).collect();
        checks.for_each(move |check| drop(sender.send(check)));
        let mut fresh = work();
        fresh.extend(helpers.into_iter().flat_map(|helper| helper.join().unwrap_or_default()));
        fresh
    })
}
