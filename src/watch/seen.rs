//! What is remembered of one watched file, and how a new look differs from it.

use std::fs::OpenOptions;
use std::io::Read;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::files::Stamp;

const MAX_HASHED: u64 = 1 << 20;
/// Opening a file costs about as much as reading this many bytes of it.
const OPENING: u64 = 4096;
const BYTES_PER_LOOK: u64 = 32 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Content {
    Absent,
    Unread,
    /// The bytes and the mode.
    Hashed(blake3::Hash),
}

#[derive(Clone, Copy)]
pub(super) struct Change {
    pub before: Content,
    pub after: Content,
    pub at: SystemTime,
}

/// Keeps one look at a large tree from reading all of it.
#[derive(Default)]
pub(super) struct Budget {
    spent: u64,
}

impl Budget {
    fn allows(&mut self, size: u64) -> bool {
        if size > MAX_HASHED {
            return false;
        }
        self.spent += size + OPENING;
        self.spent <= BYTES_PER_LOOK
    }
}

#[derive(Clone, Copy)]
pub(super) struct Seen {
    stamp: Stamp,
    /// Of the first `MAX_HASHED` bytes.
    hash: Option<blake3::Hash>,
    /// Until then the file can change again under the same stamp.
    is_settled: bool,
}

impl Seen {
    pub fn look(
        path: &Path,
        stamp: Stamp,
        old: Option<&Self>,
        budget: &mut Budget,
    ) -> (Self, Option<Change>) {
        let same_stamp = old.filter(|old| old.stamp == stamp);
        if let Some(old) = same_stamp.filter(|old| old.is_settled) {
            return (*old, None);
        }
        let now = SystemTime::now();
        let is_settled = stamp.is_settled(now);
        let is_read = !is_settled || same_stamp.is_some() || budget.allows(stamp.size);
        let hash = is_read.then(|| hash_start(path, stamp)).flatten();
        let new = Self { stamp, hash, is_settled };
        let before = old.map_or(Content::Absent, Self::content);
        let change = Change { before, after: new.content(), at: stamp.changed_at().min(now) };
        (new, same_stamp.is_none_or(|old| old.hash != hash).then_some(change))
    }

    pub fn removed(self, path: PathBuf) -> (PathBuf, Change) {
        let folder = path.ancestors().skip(1).find_map(|folder| folder.metadata().ok());
        let now = SystemTime::now();
        let at = folder.map_or(now, |folder| Stamp::of(&folder).changed_at().min(now));
        (path, Change { before: self.content(), after: Content::Absent, at })
    }

    fn content(&self) -> Content {
        self.hash.filter(|_| self.stamp.size <= MAX_HASHED).map_or(Content::Unread, Content::Hashed)
    }
}

fn hash_start(path: &Path, stamp: Stamp) -> Option<blake3::Hash> {
    let mut options = OpenOptions::new();
    options.read(true).custom_flags(libc::O_NONBLOCK);
    let file = path.is_file().then(|| options.open(path))?.ok()?;
    let mut hasher = blake3::Hasher::new();
    hasher.update(&stamp.mode.to_le_bytes());
    Some(hasher.update_reader(file.take(MAX_HASHED)).ok()?.finalize())
}
