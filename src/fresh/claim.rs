//! One run's claim on its task instance, by which runs in any processes notice that they overlap.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use super::fingerprint::{Digest, Fingerprint};
use super::ledger::Ledger;
use crate::store::StoreError;
use crate::sync::lock;
use crate::sys::ProcessId;

/// This process's runs that are under way, which it knows better than a file that may be torn.
static OWN_RUNS: Mutex<BTreeSet<Digest>> = Mutex::new(BTreeSet::new());

/// A run's name holds its process, so that others can tell whether it may still be writing.
fn new_run() -> Digest {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    let ProcessId { pid, start_time } = ProcessId::current();
    let words = [pid.into(), start_time, COUNT.fetch_add(1, Ordering::Relaxed), 0];
    std::array::from_fn(|at| words[at / 8].to_le_bytes()[at % 8])
}

fn is_alive(run: &Digest) -> bool {
    let word = |index: usize| u64::from_le_bytes(std::array::from_fn(|at| run[index * 8 + at]));
    if word(0) == u64::from(std::process::id()) {
        return lock(&OWN_RUNS).contains(run);
    }
    u32::try_from(word(0)).is_ok_and(|pid| ProcessId { pid, start_time: word(1) }.is_alive())
}

/// A run that has struck out its instance's last result. Dropping it ends the run with none.
pub(super) struct Claim {
    ledger: Arc<Mutex<Ledger>>,
    key: Digest,
    run: Digest,
    /// No other run of the instance was under way when it began.
    is_alone: bool,
}

impl Claim {
    pub fn new(ledger: &Arc<Mutex<Ledger>>, key: Digest) -> Self {
        let run = new_run();
        lock(&OWN_RUNS).insert(run);
        let mut locked = lock(ledger);
        // If this fails, so does recording the success, and that is reported.
        let entry = locked.started(&key, &run).and_then(|()| locked.get(&key)).ok().flatten();
        let is_rival = |other: &Digest| *other != run && is_alive(other);
        let is_alone = entry.is_none_or(|entry| !entry.open.iter().any(is_rival));
        Self { ledger: ledger.clone(), key, run, is_alone }
    }

    /// Whether it is on record as the one run under way.
    pub fn is_undisputed(&self) -> bool {
        self.is_alone
            && lock(&self.ledger)
                .get(&self.key)
                .is_ok_and(|it| it.is_some_and(|it| it.run == self.run))
    }

    /// Returns whether the result stands. It does not if another run overlapped, even with the
    /// same inputs: that one may have had an output half written when this one read it.
    pub fn succeed(&self, fingerprint: &Fingerprint) -> Result<bool, StoreError> {
        if !self.is_alone {
            return Ok(false);
        }
        let mut ledger = lock(&self.ledger);
        ledger.succeeded(&self.key, &self.run, fingerprint)?;
        Ok(ledger.get(&self.key)?.is_some_and(|entry| entry.finished))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        lock(&OWN_RUNS).remove(&self.run);
        lock(&self.ledger).ended(&self.key, &self.run);
    }
}

impl std::fmt::Debug for Claim {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Claim")
    }
}
