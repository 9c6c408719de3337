//! The latest fingerprint of each task instance, in a journal that processes share.
//!
//! A record is `kind (1) | instance (32) | run (32) | fingerprint`.
//! Loading only indexes them; a fingerprint is decoded when its task is asked about.

use std::path::{Path, PathBuf};
use std::{fs, io};

use bytes::Bytes;
use foldhash::HashMap;

use super::fingerprint::{Digest, Fingerprint, encode};
use crate::files::Stamp;
use crate::store::journal::{Journal, Records};
use crate::store::{StateDir, StoreError};

const NAME: &str = "fingerprints";
const VERSION: u32 = 1;
/// What the journal adds to a record. Were it wrong, each write would cost a reload.
const FRAMING: u64 = 16;
/// Twice the limit on a project's instances. Compaction forgets those unused the longest.
const MAX_INSTANCES: usize = 200_000;
const WORTH_COMPACTING: u64 = 128 * 1024;

const STARTED: u8 = 0;
const SUCCEEDED: u8 = 1;
/// The same result, with stamps that spare reading. It never revives a result.
const RESTAMPED: u8 = 2;
/// The run is over, and left no result.
const ENDED: u8 = 3;
/// In place of a run, when no success can complete it.
const SPOILED: Digest = [0; 32];

#[derive(Clone)]
pub(super) struct Entry {
    /// The latest run to start.
    pub run: Digest,
    /// The runs that have started and not been heard of since. Their processes may have died.
    pub open: Vec<Digest>,
    pub finished: bool,
    last_success: Option<Bytes>,
    sequence: usize,
}

impl Entry {
    pub fn last_success(&self) -> Option<Fingerprint> {
        postcard::from_bytes(self.last_success.as_deref()?).ok()
    }
}

#[derive(Default)]
struct Entries {
    by_key: HashMap<Digest, Entry>,
    records: usize,
}

impl Entries {
    fn of(records: &Records) -> Self {
        let mut entries = Self::default();
        for record in records.shared() {
            entries.apply(&record);
        }
        entries
    }

    fn apply(&mut self, record: &Bytes) -> Option<()> {
        let (&kind, rest) = record.split_first()?;
        let (&key, rest) = rest.split_first_chunk()?;
        let (&run, fingerprint) = rest.split_first_chunk()?;
        let new = Entry { run, open: Vec::new(), finished: false, last_success: None, sequence: 0 };
        let entry = self.by_key.entry(key).or_insert(new);
        self.records += 1;
        entry.sequence = self.records;
        entry.open.retain(|open| *open != run);
        match kind {
            STARTED => {
                (entry.run, entry.finished) = (run, false);
                entry.open.extend((run != SPOILED).then_some(run));
            }
            SUCCEEDED if entry.run == run => {
                // It found that all before it had died.
                entry.open.clear();
                (entry.finished, entry.last_success) = (true, Some(record.slice_ref(fingerprint)));
            }
            RESTAMPED if entry.run == run && entry.finished => {
                entry.last_success = Some(record.slice_ref(fingerprint));
            }
            RESTAMPED | ENDED => {}
            // Runs overlapped, so the outputs may be a mix of both.
            _ => (entry.run, entry.finished) = (SPOILED, false),
        }
        Some(())
    }

    fn compacted(self) -> Vec<Vec<u8>> {
        let mut entries: Vec<_> = self.by_key.into_iter().collect();
        entries.sort_unstable_by_key(|(_, entry)| entry.sequence);
        let mut records = Vec::new();
        for (key, entry) in entries.iter().skip(entries.len().saturating_sub(MAX_INSTANCES)) {
            // An old success is dropped: cut off from the start after it, it would look current.
            if let Some(fingerprint) = entry.last_success.as_ref().filter(|_| entry.finished) {
                records.push(record(SUCCEEDED, key, &entry.run, fingerprint));
                continue;
            }
            let closing = (entry.open.last() != Some(&entry.run)).then_some(&SPOILED);
            let runs = entry.open.iter().chain(closing);
            records.extend(runs.map(|run| record(STARTED, key, run, &[])));
        }
        records
    }
}

fn record(kind: u8, key: &Digest, run: &Digest, fingerprint: &[u8]) -> Vec<u8> {
    [&[kind][..], key, run, fingerprint].concat()
}

pub(super) struct Ledger {
    journal: Journal,
    path: PathBuf,
    entries: Entries,
    /// The file that `entries` came from.
    loaded: Option<Stamp>,
    /// How many bytes of restamps this has written since it last compacted.
    restamped: u64,
}

impl Ledger {
    pub fn new(state: &StateDir) -> Self {
        let journal = Journal::new(state, NAME, VERSION);
        Self {
            journal,
            path: state.join(NAME),
            entries: Entries::default(),
            loaded: None,
            restamped: 0,
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Costs one `stat`, unless another process has written.
    pub fn get(&mut self, key: &Digest) -> Result<Option<Entry>, StoreError> {
        self.refresh()?;
        Ok(self.get_as_last_read(key))
    }

    pub fn get_as_last_read(&self, key: &Digest) -> Option<Entry> {
        self.entries.by_key.get(key).cloned()
    }

    pub fn started(&mut self, key: &Digest, run: &Digest) -> Result<(), StoreError> {
        self.refresh()?;
        let written = self.append(&record(STARTED, key, run, &[]));
        if let Err(StoreError::Io { .. }) = written {
            // The disk may be full. The old result has to go, even if all the others go with it.
            let _ = fs::remove_file(&self.path);
        }
        written
    }

    pub fn succeeded(
        &mut self,
        key: &Digest,
        run: &Digest,
        fingerprint: &Fingerprint,
    ) -> Result<(), StoreError> {
        self.refresh()?;
        self.append(&record(SUCCEEDED, key, run, &encode(fingerprint)))
    }

    /// Does nothing for a run that has succeeded.
    pub fn ended(&mut self, key: &Digest, run: &Digest) {
        if self.entries.by_key.get(key).is_some_and(|entry| entry.open.contains(run)) {
            // Failing only means that other processes rerun the task while this one lives.
            let _ = self.append(&record(ENDED, key, run, &[]));
        }
    }

    pub fn restamp(&mut self, key: &Digest, run: &Digest, fingerprint: &Fingerprint) {
        let record = record(RESTAMPED, key, run, &encode(fingerprint));
        self.restamped += record.len() as u64;
        // Failing only means that the files are read once more.
        let _ = self.append(&record);
    }

    pub fn compact_if_grown(&mut self) {
        if self.journal.wants_compaction() || self.is_much_restamped() {
            self.restamped = 0;
            // The next write asks for it again.
            let _ = self.journal.compact(|records| Entries::of(records).compacted());
        }
    }

    /// The run after a full build restamps everything. That leaves the file just short of doubled,
    /// for every later run to read.
    fn is_much_restamped(&self) -> bool {
        self.restamped > WORTH_COMPACTING
            && self.loaded.is_some_and(|it| self.restamped > it.size / 3)
    }

    fn refresh(&mut self) -> Result<(), StoreError> {
        let stamp = self.stamp();
        if stamp.is_some() && stamp == self.loaded {
            return Ok(());
        }
        (self.entries, self.loaded) = (Entries::default(), None);
        if stamp.is_some() {
            // A file that cannot be written may have missed a run, so it proves nothing.
            rustix::fs::access(&self.path, rustix::fs::Access::WRITE_OK)
                .map_err(|errno| StoreError::at(&self.path)(io::Error::from(errno)))?;
            (self.entries, self.loaded) = (Entries::of(&self.journal.read()?), stamp);
        }
        Ok(())
    }

    fn append(&mut self, record: &[u8]) -> Result<(), StoreError> {
        let before = self.loaded;
        self.journal.append(&[record])?;
        self.entries.apply(&Bytes::copy_from_slice(record));
        let expected = before.map_or(0, |before| before.size) + FRAMING + record.len() as u64;
        let grew_by_this_alone = |after: &Stamp| {
            after.size == expected && before.is_none_or(|before| before.is_same_file(after))
        };
        // Otherwise the old stamp stays, and the next look reloads.
        self.loaded = self.stamp().filter(grew_by_this_alone).or(before);
        Ok(())
    }

    fn stamp(&self) -> Option<Stamp> {
        fs::metadata(&self.path).ok().as_ref().map(Stamp::of)
    }
}
