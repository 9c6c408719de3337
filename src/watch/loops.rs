//! Tells a task that sets itself off from a person who saves while it runs.
//!
//! No system says who wrote a file, so this goes by timing. A task's own write comes about equally
//! long after the start of each wave. When a file's changes do, the next wave is put off until the
//! file has been quiet for a while. Any other writer then falls out of step, or ends, and its last
//! change is served. A task keeps in step, and that is a loop.

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;
use std::time::Duration;

/// After this many changes in step, waves are put off.
const SUSPECT: u32 = 3;
/// After this many, the file no longer starts waves.
const CERTAIN: u32 = 5;
/// After this many waves with no rest, a new name counts as the last one, as with dated logs.
const LONG_CHAIN: u64 = 12;
const REMEMBERED_WAVES: u64 = 16;
/// A file that holds its wave back for this long is named.
const PATIENCE: Duration = Duration::from_secs(3);

/// A change that would start a wave.
pub(super) struct Sighting {
    pub path: PathBuf,
    /// How long after the start of the last wave it came; `None` if no task was running.
    pub offset: Option<Duration>,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Judgement {
    /// To start a wave for now.
    pub due: BTreeSet<PathBuf>,
    /// Call [`Loops::release`] after this long, in place of any earlier such call.
    pub pause: Option<Duration>,
    /// Just found to be written by a task.
    pub looping: Vec<PathBuf>,
    /// Just found never to come to rest.
    pub restless: Vec<PathBuf>,
}

#[derive(Clone, Copy)]
struct Trail {
    wave: u64,
    offset: Duration,
    /// How many changes in a row were in step with the one before.
    in_step: u32,
    is_named: bool,
}

#[derive(Default)]
pub(super) struct Loops {
    trails: HashMap<PathBuf, Trail>,
    latest: Option<Trail>,
    held: BTreeSet<PathBuf>,
    wave: u64,
    /// The last wave that was started with no task running.
    rested: u64,
    was_put_off: bool,
}

impl Loops {
    pub fn judge(&mut self, sightings: Vec<Sighting>) -> Judgement {
        let mut judgement = Judgement::default();
        let nameless = self.latest.filter(|_| self.wave - self.rested >= LONG_CHAIN);
        let mut is_in_step = false;
        for Sighting { path, offset } in sightings {
            let Some(offset) = offset else {
                self.rested = self.wave;
                self.trails.remove(&path);
                judgement.due.insert(path);
                continue;
            };
            let earlier = self.trails.get(&path).copied();
            if earlier.is_some_and(|trail| trail.in_step >= CERTAIN) {
                continue;
            }
            let mut trail = self.follow(earlier.or(nameless), offset);
            is_in_step |= trail.in_step > 0;
            if trail.in_step >= CERTAIN {
                judgement.looping.push(path.clone());
            } else if trail.in_step >= SUSPECT {
                if offset > trail.offset + PATIENCE && !trail.is_named {
                    trail.is_named = true;
                    judgement.restless.push(path.clone());
                }
                judgement.pause = judgement.pause.max(Some(2 * tolerance(trail.offset)));
                self.held.insert(path.clone());
            } else {
                judgement.due.insert(path.clone());
            }
            self.latest = Some(trail).filter(|trail| trail.in_step < CERTAIN);
            self.trails.insert(path, trail);
        }
        if !judgement.due.is_empty() {
            if !is_in_step {
                self.break_step();
            }
            judgement.pause = None;
            judgement.due.append(&mut self.next_wave(false));
        }
        judgement
    }

    /// The changes that were held back, for a wave to start now.
    pub fn release(&mut self) -> BTreeSet<PathBuf> {
        if self.held.is_empty() { BTreeSet::new() } else { self.next_wave(true) }
    }

    pub fn held(&self) -> &BTreeSet<PathBuf> {
        &self.held
    }

    fn follow(&self, earlier: Option<Trail>, offset: Duration) -> Trail {
        let new = Trail { wave: self.wave, offset, in_step: 0, is_named: false };
        match earlier {
            Some(trail) if trail.wave == self.wave => trail,
            Some(trail) if trail.offset.abs_diff(offset) <= tolerance(trail.offset) => {
                let proves = trail.in_step < SUSPECT || self.was_put_off;
                Trail {
                    in_step: trail.in_step + u32::from(proves),
                    is_named: trail.is_named,
                    ..new
                }
            }
            _ => new,
        }
    }

    /// Something from outside starts this wave, so what follows from it is no loop so far.
    fn break_step(&mut self) {
        for (path, trail) in &mut self.trails {
            if trail.in_step < CERTAIN && !self.held.contains(path) {
                trail.in_step = 0;
            }
        }
    }

    fn next_wave(&mut self, was_put_off: bool) -> BTreeSet<PathBuf> {
        self.wave += 1;
        self.was_put_off = was_put_off;
        let oldest = self.wave.saturating_sub(REMEMBERED_WAVES);
        self.trails.retain(|_, trail| trail.wave >= oldest || trail.in_step >= CERTAIN);
        std::mem::take(&mut self.held)
    }
}

fn tolerance(offset: Duration) -> Duration {
    Duration::from_millis(150) + offset / 8
}
