//! What is remembered of a run. Changing these types changes the stored formats.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{Fact, FactKind};
use crate::files::Stamp;

pub(super) type Digest = [u8; 32];

/// Longer values are remembered by their hash alone.
const MAX_SHOWN: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Content {
    File {
        hash: Digest,
        executable: bool,
    },
    Folder,
    /// Behind a dangling link.
    Nothing,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct FileState {
    #[serde(deserialize_with = "all_at_once")]
    pub path: Vec<u8>,
    pub content: Content,
    pub link: Option<Vec<u8>>,
    pub stamp: Stamp,
    /// Whether an equal stamp proves equal content.
    pub settled: bool,
}

/// Postcard lays out bytes as it does a list of them, which serde would read one by one.
fn all_at_once<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
    <&[u8]>::deserialize(from).map(<[u8]>::to_vec)
}

impl FileState {
    pub fn path(&self) -> &Path {
        as_path(&self.path)
    }

    pub fn is_like(&self, other: &Self) -> bool {
        self.path == other.path && self.content == other.content && self.link == other.link
    }
}

pub(super) fn as_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// Looks in a list that is in the byte order of its paths, as all lists of files here are.
pub(super) fn find<'a>(files: &'a [FileState], path: &[u8]) -> Option<&'a FileState> {
    files.get(files.binary_search_by(|file| file.path.as_slice().cmp(path)).ok()?)
}

pub(super) fn are_alike(a: &[FileState], b: &[FileState]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.is_like(b))
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct FactState {
    pub kind: FactKind,
    pub name: String,
    pub hash: Digest,
    pub shown: Option<String>,
}

impl FactState {
    /// `salt` keeps equal secrets from having equal hashes.
    pub fn of(fact: &Fact, salt: &Digest) -> Self {
        let is_shown = !fact.private && fact.value.len() <= MAX_SHOWN;
        Self {
            kind: fact.kind,
            name: fact.name.clone(),
            hash: blake3::keyed_hash(salt, fact.value.as_bytes()).into(),
            shown: is_shown.then(|| fact.value.clone()),
        }
    }

    pub fn identity(&self) -> (FactKind, &str, &Digest) {
        (self.kind, &self.name, &self.hash)
    }
}

/// A task's inputs at one moment.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Snapshot {
    pub facts: Vec<FactState>,
    pub sources: Vec<FileState>,
    /// The outputs of the tasks that it needs, relative to the project's root.
    pub needed: Vec<FileState>,
}

impl Snapshot {
    /// Equal for equal inputs of one instance, whatever the files' times.
    pub fn digest(&self, key: &Digest) -> Digest {
        fn essence(files: &[FileState]) -> Vec<impl Serialize> {
            files.iter().map(|file| (&file.path, &file.content, &file.link)).collect()
        }
        let facts: Vec<_> = self.facts.iter().map(FactState::identity).collect();
        let bytes = encode(&(facts, essence(&self.sources), essence(&self.needed)));
        blake3::keyed_hash(key, &bytes).into()
    }

    /// The files that were written, added or removed since `before`, even if they read the same.
    /// `is_expected` is given a path, and whether it is a source's.
    pub fn written_since(
        &self,
        before: &Self,
        is_expected: impl Fn(&Path, bool) -> bool,
    ) -> Vec<Vec<u8>> {
        let mut written = Vec::new();
        for (old, new, is_source) in
            [(&before.sources, &self.sources, true), (&before.needed, &self.needed, false)]
        {
            let is_untouched = |file: &FileState| {
                find(old, &file.path)
                    .is_some_and(|old| old.is_like(file) && old.stamp == file.stamp)
            };
            let touched = new.iter().filter(|file| !is_untouched(file));
            let removed = old.iter().filter(|file| find(new, &file.path).is_none());
            let unexpected =
                touched.chain(removed).filter(|file| !is_expected(file.path(), is_source));
            written.extend(unexpected.map(|file| file.path.clone()));
        }
        written.sort_unstable();
        written
    }
}

/// How things stood at the end of a successful run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Fingerprint {
    pub inputs: Snapshot,
    pub outputs: Vec<FileState>,
    /// Present when the run cannot be said to have built `inputs`.
    pub disturbance: Option<Disturbance>,
}

/// Inputs were written while the task ran.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Disturbance {
    pub paths: Vec<Vec<u8>>,
    /// They ended as they began.
    pub put_back: bool,
}

impl Fingerprint {
    /// Whether this run's disturbance is the task's own doing.
    ///
    /// One run cannot tell a formatter that rewrites a file unchanged from an edit that was undone
    /// meanwhile. A second run can, by doing the same to the same files and making the same outputs.
    pub fn repeats(&self, previous: &Self, key: &Digest) -> bool {
        let (Some(now), Some(then)) = (&self.disturbance, &previous.disturbance) else {
            return false;
        };
        now.put_back
            && (then.put_back || self.outputs.is_empty())
            && now.paths.iter().all(|path| then.paths.binary_search(path).is_ok())
            && self.inputs.digest(key) == previous.inputs.digest(key)
            && are_alike(&self.outputs, &previous.outputs)
    }

    /// Whether storing this in place of `stored` would save a later run from reading a file.
    pub fn saves_reading(&self, stored: &Self) -> bool {
        self.files().zip(stored.files()).any(|(new, old)| {
            matches!(new.content, Content::File { .. }) && new.settled && new != old
        })
    }

    fn files(&self) -> impl Iterator<Item = &FileState> {
        self.inputs.sources.iter().chain(&self.inputs.needed).chain(&self.outputs)
    }
}

/// Postcard fails only for a sequence of unknown length, and these types have none.
pub(super) fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).unwrap_or_default()
}
