//! The decision to run, and the record of its result.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::cache::{self, Cache};
use super::claim::Claim;
use super::fingerprint::{Content, Digest, Disturbance, Fingerprint, Snapshot};
use super::ledger::Ledger;
use super::reason::{Reason, compare};
use super::scan::{Effort, Scanner, Subject, list_outputs, made_outputs};
use super::{Captured, FreshError, Inputs, Paths, Verdict};
use crate::files::resolve;
use crate::store::StateDir;
use crate::sync::lock;

/// One project's fingerprints and cache. Threads and processes may use them at once.
pub(crate) struct Freshness {
    root: PathBuf,
    scanner: Scanner,
    ledger: Arc<Mutex<Ledger>>,
    pub(super) cache: Cache,
    has_warned_of_state: AtomicBool,
}

/// A run in progress. Dropping it leaves the task out of date.
#[derive(Debug)]
pub(crate) struct Ticket(Box<Run>);

#[derive(Debug)]
struct Run {
    inputs: Inputs,
    subject: Subject,
    before: Snapshot,
    digest: Digest,
    last: Fingerprint,
    claim: Claim,
}

struct Assessment {
    subject: Subject,
    reasons: Vec<Reason>,
    /// The run that `last` is recorded under, if there is a last success.
    last_run: Option<Digest>,
    last: Fingerprint,
    now: Fingerprint,
}

impl Freshness {
    /// Touches no file.
    pub fn new(root: &Path, state: &StateDir) -> Self {
        Self {
            root: root.to_owned(),
            scanner: Scanner::default(),
            ledger: Arc::new(Mutex::new(Ledger::new(state))),
            cache: Cache::new(state),
            has_warned_of_state: AtomicBool::new(false),
        }
    }

    /// Declares every task's outputs, which are sources even where git ignores them.
    pub fn set_generated(&self, outputs: Vec<Paths>) {
        self.scanner.set_generated(outputs);
    }

    /// Why the task would run; empty if it is up to date. Writes nothing.
    pub fn explain(&self, inputs: &Inputs) -> Result<Vec<Reason>, FreshError> {
        Ok(self.assess(inputs, Effort::Read)?.reasons)
    }

    /// True only if the task is up to date and no source or output had to be read to know it.
    pub fn is_fresh_by_stat(&self, inputs: &Inputs) -> bool {
        self.is_fresh(inputs, Effort::StatOnly)
    }

    /// The same, right after that was asked of another task: it does not look for newer results.
    pub fn is_fresh_at_a_glance(&self, inputs: &Inputs) -> bool {
        self.is_fresh(inputs, Effort::Glance)
    }

    pub fn begin(&self, inputs: &Inputs) -> Result<Verdict, FreshError> {
        let Assessment { subject, reasons, last_run, last, now } =
            self.assess(inputs, Effort::Read)?;
        if let Some(run) = last_run.filter(|_| reasons.is_empty()) {
            if now.saves_reading(&last) {
                lock(&self.ledger).restamp(&subject.key, &run, &now);
            }
            return Ok(Verdict::UpToDate);
        }
        // The assessment kept old sources that git has since come to ignore.
        let before = match last_run {
            Some(_) => self.scanner.inputs(&self.root, &subject, &now.inputs, &[], Effort::Read)?,
            None => now.inputs,
        };
        let digest = before.digest(&subject.key);
        let claim = Claim::new(&self.ledger, subject.key);
        let run = Run { inputs: inputs.clone(), subject, before, digest, last, claim };
        if let Some(output) = self.restore(&run) {
            return Ok(Verdict::Restored { output });
        }
        Ok(Verdict::Run { reasons, ticket: Ticket(Box::new(run)) })
    }

    /// Records a success and returns warnings. With no `output`, nothing is cached.
    pub fn commit(
        &self,
        Ticket(run): Ticket,
        output: Option<Captured>,
    ) -> Result<Vec<String>, FreshError> {
        let Run { inputs, subject, before, digest, last, claim } = &*run;
        let made = made_outputs(&subject.outputs, &inputs.outputs)?;
        let outputs = self.scanner.states(made, &last.outputs, Effort::Read)?;
        let after = self.scanner.inputs(&self.root, subject, before, &[], Effort::Read)?;
        let is_made_by_call = |path: &Path, is_source| {
            let base = if is_source { subject.outputs.dir() } else { &self.root };
            subject.is_made_by_call(&resolve(base, path))
        };
        let paths = after.written_since(before, is_made_by_call);
        let is_undisturbed = paths.is_empty();
        let disturbance = (!is_undisturbed)
            .then(|| Disturbance { paths, put_back: after.digest(&subject.key) == *digest });
        let mut result = Fingerprint { inputs: after, outputs, disturbance };
        if result.repeats(last, &subject.key) {
            result.disturbance = None;
        }
        let stands = match claim.succeed(&result) {
            Ok(stands) => stands,
            Err(_) if self.has_warned_of_state.swap(true, Ordering::Relaxed) => false,
            Err(error) => return Ok(vec![format!("{error}; tasks will run again next time")]),
        };
        let may_cache = stands && is_undisturbed && inputs.cache && has_a_source(before);
        let Some(output) = output.filter(|_| may_cache) else { return Ok(Vec::new()) };
        let left_out = result.inputs.needed.iter().find(|file| is_made_by_call(file.path(), false));
        let stored = match (subject.input_among_outputs(inputs, &result.outputs), left_out) {
            (Some(path), _) => Err(cache::Refusal::InputAmongOutputs(path)),
            (_, Some(file)) => Err(cache::Refusal::LeftOut(file.path().to_owned())),
            _ => self.cache.store(digest, &subject.outputs, &result.outputs, &output),
        };
        Ok(stored.err().map(|refusal| format!("not cached: {refusal}")).into_iter().collect())
    }

    /// Compacts the fingerprints and trims the cache, if this process has made them grow.
    pub fn tidy(&self) {
        self.scanner.forget_hashes();
        lock(&self.ledger).compact_if_grown();
        self.cache.trim_if_grown();
    }

    /// Removes the fingerprints and the cache, and returns how many bytes they held.
    pub fn clean(&self) -> Result<u64, FreshError> {
        let remove = |path: &Path| {
            cache::remove_all(path)
                .map_err(|source| FreshError::Remove { path: path.to_owned(), source })
        };
        Ok(remove(lock(&self.ledger).path())? + remove(self.cache.folder())?)
    }

    fn is_fresh(&self, inputs: &Inputs, effort: Effort) -> bool {
        !inputs.force && self.assess(inputs, effort).is_ok_and(|found| found.reasons.is_empty())
    }

    fn assess(&self, inputs: &Inputs, effort: Effort) -> Result<Assessment, FreshError> {
        let subject = Subject::new(&self.root, inputs)?;
        let mut reasons = Vec::from_iter(inputs.force.then_some(Reason::Forced));
        let entry = match effort {
            Effort::Glance => Ok(lock(&self.ledger).get_as_last_read(&subject.key)),
            _ => lock(&self.ledger).get(&subject.key),
        };
        let last =
            entry.iter().flatten().find_map(|entry| Some((entry.run, entry.last_success()?)));
        match entry {
            Err(error) => reasons.push(Reason::NoState(error.to_string())),
            Ok(Some(entry)) if !entry.finished => reasons.push(Reason::Unfinished),
            Ok(_) if last.is_none() => reasons.push(Reason::NeverRan),
            Ok(_) => {}
        }
        let (last_run, last) = last.unzip();
        let (last, mut now) = (last.unwrap_or_default(), Fingerprint::default());
        if effort != Effort::Read && !reasons.is_empty() {
            return Ok(Assessment { subject, reasons, last_run, last, now });
        }
        let known = &last.inputs.sources;
        now.inputs = self.scanner.inputs(&self.root, &subject, &last.inputs, known, effort)?;
        if last_run.is_some() {
            let outputs = list_outputs(&subject.outputs)?;
            now.outputs = self.scanner.states(outputs, &last.outputs, effort)?;
            reasons.extend(compare(&last, &now, |path| subject.maker(&self.root, path)));
        }
        if !has_a_source(&now.inputs) {
            reasons.push(Reason::NoSources);
        }
        Ok(Assessment { subject, reasons, last_run, last, now })
    }

    /// Any failure leaves the task to run.
    fn restore(&self, run: &Run) -> Option<Captured> {
        let Run { inputs, subject, before, digest, last, claim } = run;
        if !inputs.cache || inputs.force || !has_a_source(before) || !claim.is_undisputed() {
            return None;
        }
        let present = |earlier| {
            self.scanner.states(list_outputs(&subject.outputs).ok()?, earlier, Effort::Read).ok()
        };
        let entry = self.cache.find(digest)?;
        let old = present(&last.outputs)?;
        if subject.input_among_outputs(inputs, &old).is_some() {
            return None;
        }
        let output = entry.restore(&subject.outputs, &old).ok()?;
        let outputs = present(&old).filter(|outputs| entry.is_restored(outputs))?;
        let result = Fingerprint { inputs: before.clone(), outputs, disturbance: None };
        claim.succeed(&result).ok()?.then_some(output)
    }
}

fn has_a_source(inputs: &Snapshot) -> bool {
    inputs.sources.iter().any(|file| matches!(file.content, Content::File { .. }))
}
