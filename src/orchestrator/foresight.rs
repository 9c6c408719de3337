//! Checking runs ahead of their turn, on other threads, when one after another is up to date.
//!
//! What is found holds only until the core next hears from outside. A run can have to wait for a
//! command, a restore or a saved file only through such news, so the early check sees all that
//! the check in its turn would have been sure to see.

use std::sync::{Arc, Mutex, mpsc};

use foldhash::HashMap;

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
    look: Option<Look>,
}

/// Its threads end when it is dropped.
struct Look {
    checks: Arc<Checks>,
    results: mpsc::Receiver<(RunId, bool)>,
    /// Whether each run is up to date, once that is known.
    verdicts: HashMap<RunId, Option<bool>>,
}

struct Checks {
    waiting: Mutex<mpsc::Receiver<(RunId, Inputs)>>,
    freshness: Arc<Freshness>,
}

impl Checks {
    fn make_next(&self) -> Option<(RunId, bool)> {
        let (id, inputs) = lock(&self.waiting).recv().ok()?;
        Some((id, self.freshness.is_fresh_at_a_glance(&inputs)))
    }
}

impl Look {
    /// The other threads are at work while this one still lists the checks.
    fn start(
        list: impl Iterator<Item = (RunId, Inputs)>,
        freshness: Arc<Freshness>,
        threads: usize,
    ) -> Self {
        let ((to_do, waiting), (done, results)) = (mpsc::channel(), mpsc::channel());
        let checks = Arc::new(Checks { waiting: Mutex::new(waiting), freshness });
        for _ in 1..threads {
            let (checks, done) = (checks.clone(), done.clone());
            let work = move || while checks.make_next().is_some_and(|it| done.send(it).is_ok()) {};
            // Without the thread, this one does all.
            let _ = std::thread::Builder::new().spawn(work);
        }
        let verdicts =
            list.filter_map(|(id, inputs)| to_do.send((id, inputs)).ok().map(|()| (id, None)));
        Self { checks, results, verdicts: verdicts.collect() }
    }

    /// Joins in the checks until the run's own is made. `None` if another thread is still at it.
    fn verdict(&mut self, id: RunId) -> Option<bool> {
        loop {
            if let Some(is_fresh) = *self.verdicts.get(&id)? {
                return Some(is_fresh);
            }
            let (checked, is_fresh) =
                self.results.try_recv().ok().or_else(|| self.checks.make_next())?;
            self.verdicts.entry(checked).and_modify(|verdict| *verdict = Some(is_fresh));
        }
    }
}

impl Foresight {
    pub fn new(jobs: usize) -> Self {
        Self { jobs, look: None }
    }

    /// Whether the run was found up to date. It is then forgotten.
    pub fn take(&mut self, id: RunId) -> bool {
        let verdict = self.look.as_mut().and_then(|look| look.verdict(id));
        self.forget_run(id);
        verdict == Some(true)
    }

    pub fn forget_run(&mut self, id: RunId) {
        self.look.iter_mut().for_each(|look| _ = look.verdicts.remove(&id));
    }

    pub fn forget(&mut self) {
        self.look = None;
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
    pub(super) fn look_ahead(&mut self, id: WaveId, freshness: Arc<Freshness>) {
        let threads =
            self.foresight.jobs.min(MOST_THREADS).min(self.runs.len() / CHECKS_PER_THREAD);
        let threads = if threads > 1 { threads.min(crate::sys::cpus()) } else { threads };
        let Some(wave) = self.waves.get_mut(&id).filter(|_| threads > 1) else { return };
        let waiting = self.runs.iter().filter(|(_, run)| run.wave == id && can_be_foreseen(run));
        let mut waiting: Vec<_> = waiting.collect();
        waiting.sort_unstable_by_key(|(id, _)| **id);
        let checks = waiting.into_iter().filter_map(|(id, run)| {
            // On a copy, as a frame keeps what it has read, and a need may yet rewrite that.
            let mut frame = run.frame.clone();
            Some((*id, wave.resolver.inputs(&mut frame, &run.instance, wave.order.force).ok()?))
        });
        self.foresight.look = Some(Look::start(checks, freshness, threads));
    }
}
