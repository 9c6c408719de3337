//! Outputs stored by content.
//!
//! Under `.runner/cache/v1/`, `objects/HASH` holds one file's bytes and `entries/DIGEST` lists what
//! one set of inputs made; an entry's time is when it was last used. Every file arrives by a rename
//! and is checked when read, so no lock is needed: losing a race is a miss. Another format takes
//! another folder.

mod restore;
mod trim;

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use super::Captured;
use super::fingerprint::{Content, Digest, FileState, encode};
use super::scan::open_file;
use crate::files::Globs;
use crate::store::StateDir;
pub(super) use restore::Entry;
pub(super) use trim::remove_all;

const FORMAT: &str = "v1";
const OBJECTS: &str = "objects";
const ENTRIES: &str = "entries";
const STAGING: &str = "staging";
/// The two hashes that an entry holds beside its items.
const MANIFEST_OVERHEAD: u64 = 64;

/// Why a result was not stored.
#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("{} is both an input and an output", .0.display())]
    InputAmongOutputs(PathBuf),
    #[error("a task that it calls makes {}, which is not among its own outputs", .0.display())]
    LeftOut(PathBuf),
    #[error("its outputs take {size} bytes and the whole cache {cap} (set RUNNER_CACHE_SIZE)")]
    TooLarge { size: u64, cap: u64 },
    #[error("RUNNER_CACHE_SIZE is {0:?}, which is not a size such as 500MB or 2GiB")]
    BadCap(String),
    #[error("{}: {source}", path.display())]
    Io { path: PathBuf, source: io::Error },
}

#[derive(PartialEq, Eq, Serialize, Deserialize)]
enum Item {
    File { hash: Digest, mode: u32 },
    Link(Vec<u8>),
    Folder { mode: u32 },
}

impl Item {
    fn of(file: &FileState) -> Self {
        let mode = file.stamp.mode & 0o777;
        match (&file.link, file.content) {
            (Some(target), _) => Self::Link(target.clone()),
            (None, Content::File { hash, .. }) => Self::File { hash, mode },
            (None, _) => Self::Folder { mode },
        }
    }
}

/// Stored after its own hash, keyed by the inputs' digest.
#[derive(Serialize, Deserialize)]
struct Manifest {
    /// In the byte order of the paths, so a folder comes before what is in it.
    items: Vec<(Vec<u8>, Item)>,
    /// The object that holds what the task printed.
    output: Digest,
}

impl Manifest {
    fn objects(&self) -> impl Iterator<Item = &Digest> {
        let files = self.items.iter().filter_map(|(_, item)| match item {
            Item::File { hash, .. } => Some(hash),
            _ => None,
        });
        files.chain([&self.output])
    }
}

pub(super) struct Cache {
    state: StateDir,
    folder: PathBuf,
    /// The size limit, or the text that failed to give one.
    pub cap: OnceLock<Result<u64, String>>,
    added_since_trim: AtomicU64,
    /// What was free at the last trim. A watcher need not list the cache again until that is used.
    room: AtomicU64,
}

impl Cache {
    pub fn new(state: &StateDir) -> Self {
        Self {
            state: state.clone(),
            folder: state.join("cache"),
            cap: OnceLock::new(),
            added_since_trim: AtomicU64::new(0),
            room: AtomicU64::new(0),
        }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn find(&self, inputs: &Digest) -> Option<Entry<'_>> {
        let (manifest, file) = self.read_manifest(inputs)?;
        let _ = file.set_modified(SystemTime::now());
        Some(Entry { cache: self, manifest })
    }

    pub fn store(
        &self,
        inputs: &Digest,
        outputs: &Globs,
        files: &[FileState],
        output: &Captured,
    ) -> Result<(), Refusal> {
        let cap = self.cap().map_err(Refusal::BadCap)?;
        let output = encode(output);
        let items: Vec<_> = files.iter().map(|file| (file.path.clone(), Item::of(file))).collect();
        let regular = || {
            files.iter().filter_map(|file| match Item::of(file) {
                Item::File { hash, .. } => Some((file, hash)),
                _ => None,
            })
        };
        let size = regular().map(|(file, _)| file.stamp.size).sum::<u64>() + output.len() as u64;
        if size > cap {
            return Err(Refusal::TooLarge { size, cap });
        }
        let in_cache = |source| Refusal::Io { path: self.folder.clone(), source };
        self.prepare().map_err(in_cache)?;
        let size = size + encode(&items).len() as u64 + MANIFEST_OVERHEAD;
        let added = self.added_since_trim.fetch_add(size, Ordering::Relaxed) + size;
        for (file, hash) in regular() {
            let path = outputs.dir().join(file.path());
            let stored = open_file(&path).and_then(|(file, _)| self.put_object(&hash, file));
            stored.map_err(|source| Refusal::Io { path, source })?;
        }
        let manifest = Manifest { items, output: blake3::hash(&output).into() };
        self.put_object(&manifest.output, output.as_slice()).map_err(in_cache)?;
        self.put_manifest(inputs, &manifest).map_err(in_cache)?;
        if added > cap / 10 {
            self.trim_if_grown();
        }
        Ok(())
    }

    fn cap(&self) -> Result<u64, String> {
        self.cap.get_or_init(trim::cap_from_environment).clone()
    }

    fn part(&self, part: &str) -> PathBuf {
        self.folder.join(FORMAT).join(part)
    }

    fn file(&self, part: &str, name: &Digest) -> PathBuf {
        self.part(part).join(blake3::Hash::from(*name).to_hex().as_str())
    }

    fn prepare(&self) -> io::Result<()> {
        [OBJECTS, ENTRIES, STAGING]
            .iter()
            .try_for_each(|part| self.state.prepare_for(&self.file(part, &Digest::default())))
    }

    fn put_object(&self, hash: &Digest, content: impl Read) -> io::Result<()> {
        if self.read_object(hash, io::sink()).is_ok() {
            return Ok(());
        }
        let mut staged = NamedTempFile::new_in(self.part(STAGING))?;
        copy_checked(content, &mut staged, hash)?;
        staged.persist(self.file(OBJECTS, hash))?;
        Ok(())
    }

    fn read_object(&self, hash: &Digest, into: impl Write) -> io::Result<()> {
        copy_checked(open_file(&self.file(OBJECTS, hash))?.0, into, hash)
    }

    fn put_manifest(&self, inputs: &Digest, manifest: &Manifest) -> io::Result<()> {
        let bytes = encode(manifest);
        let mut staged = NamedTempFile::new_in(self.part(STAGING))?;
        staged.write_all(&[blake3::keyed_hash(inputs, &bytes).as_bytes(), &bytes[..]].concat())?;
        staged.as_file().set_modified(SystemTime::now())?;
        staged.persist(self.file(ENTRIES, inputs))?;
        Ok(())
    }

    fn read_manifest(&self, inputs: &Digest) -> Option<(Manifest, File)> {
        let (mut file, _) = open_file(&self.file(ENTRIES, inputs)).ok()?;
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).ok()?;
        let (hash, bytes) = bytes.split_first_chunk::<32>()?;
        let intact = Some(bytes).filter(|bytes| blake3::keyed_hash(inputs, bytes) == *hash)?;
        Some((postcard::from_bytes(intact).ok()?, file))
    }
}

/// Copies, and fails if what went through does not have this hash.
fn copy_checked(mut from: impl Read, mut to: impl Write, hash: &Digest) -> io::Result<()> {
    let mut hasher = blake3::Hasher::new();
    let mut buffer = vec![0; 64 * 1024];
    loop {
        match from.read(&mut buffer) {
            Ok(0) if hasher.finalize() == *hash => return Ok(()),
            Ok(0) => return Err(io::Error::other("its content has changed")),
            Ok(length) => {
                hasher.update(&buffer[..length]);
                to.write_all(&buffer[..length])?;
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}

#[cfg(test)]
mod tests;
