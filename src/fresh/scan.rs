//! Reading the present state of a task's files, hashing only those whose stamps prove nothing.

use std::collections::HashMap;
use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use super::fingerprint::{Content, Digest, FactState, FileState, Snapshot, find};
use super::{Fact, FactKind, FreshError, Inputs, Paths};
use crate::files::{
    FilesError, Found, Generated, Globs, IgnoreFiles, Ignores, Kind, Skip, Stamp, Walk, is_absent,
    resolve,
};
use crate::sync::lock;

/// Bounds the memory of one wave.
const MAX_HASHES: usize = 100_000;

/// A task instance with its patterns parsed.
#[derive(Debug)]
pub(super) struct Subject {
    pub key: Digest,
    pub outputs: Globs,
    sources: Globs,
    called_sources: Vec<(String, Globs)>,
    /// The outputs of the tasks that it needs, and then of those that it calls.
    needed: Vec<(String, Globs)>,
    first_called: usize,
    facts: Vec<FactState>,
}

impl Subject {
    pub fn new(root: &Path, inputs: &Inputs) -> Result<Self, FilesError> {
        let key = blake3::hash(inputs.key.as_bytes()).into();
        let cwd = inputs.dir.strip_prefix(root).unwrap_or(&inputs.dir);
        let cwd = if cwd.as_os_str().is_empty() { Path::new(".") } else { cwd };
        let setting = |name: &str, value| Fact {
            kind: FactKind::Setting,
            name: name.to_owned(),
            value,
            private: true,
        };
        // Private, since a path may have a secret in it.
        let own = [
            setting("cwd", cwd.to_string_lossy().into_owned()),
            setting("outputs", inputs.outputs.join("\0")),
        ];
        let facts = inputs.facts.iter().chain(&own);
        let mut facts: Vec<_> = facts.map(|fact| FactState::of(fact, &key)).collect();
        facts.sort_by(|a, b| match (a.kind, b.kind) {
            (FactKind::Step, FactKind::Step) => std::cmp::Ordering::Equal,
            _ => (a.kind, &a.name).cmp(&(b.kind, &b.name)),
        });
        let parse = |of: &Paths| Ok((of.task.clone(), Globs::new(&of.dir, &of.patterns)?));
        let needed = inputs.needed_outputs.iter().chain(&inputs.called.outputs);
        Ok(Self {
            key,
            outputs: Globs::new(&inputs.dir, &inputs.outputs)?,
            sources: Globs::new(&inputs.dir, &inputs.sources)?,
            called_sources: inputs
                .called
                .sources
                .iter()
                .map(parse)
                .collect::<Result<_, FilesError>>()?,
            needed: needed.map(parse).collect::<Result<_, FilesError>>()?,
            first_called: inputs.needed_outputs.len(),
            facts,
        })
    }

    /// The needed task that declares this file.
    pub fn maker(&self, root: &Path, path: &Path) -> Option<String> {
        let path = resolve(root, path);
        self.needed.iter().find(|(_, outputs)| outputs.matches(&path)).map(|(task, _)| task.clone())
    }

    /// Whether a task that this one calls makes the file, which is then written during the run.
    pub fn is_made_by_call(&self, path: &Path) -> bool {
        self.needed[self.first_called..].iter().any(|(_, outputs)| outputs.matches(path))
    }

    /// An input that the outputs also cover, as when a task edits files in place. Restoring from
    /// the cache would overwrite it.
    pub fn input_among_outputs(&self, inputs: &Inputs, outputs: &[FileState]) -> Option<PathBuf> {
        let is_output =
            |pattern: &&String| !pattern.starts_with('!') && inputs.outputs.contains(pattern);
        let shared_pattern = inputs.sources.iter().find(is_output).map(PathBuf::from);
        let named = || self.sources.bases().find(|base| self.outputs.matches(base));
        let is_needed = |file: &&FileState| {
            let path = resolve(self.outputs.dir(), file.path());
            let needed = &self.needed[..self.first_called];
            file.content != Content::Folder
                && needed.iter().any(|(_, outputs)| outputs.matches(&path))
        };
        let needed = || outputs.iter().find(is_needed).map(FileState::path);
        shared_pattern.or_else(|| named().or_else(needed).map(Path::to_owned))
    }
}

/// How much a scan may do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Effort {
    /// As `StatOnly`, going by the fingerprints as an earlier check has read them.
    Glance,
    /// A file that would have to be read counts as changed.
    StatOnly,
    Read,
}

#[derive(Default)]
pub(super) struct Scanner {
    ignore_files: IgnoreFiles,
    generated: Mutex<Arc<Generated>>,
    /// Spares a header that many tasks share from being read for each.
    hashes: Mutex<HashMap<Stamp, Digest>>,
}

impl Scanner {
    pub fn set_generated(&self, outputs: Vec<Paths>) {
        let outputs = outputs.into_iter().map(|paths| (paths.dir, paths.patterns));
        *lock(&self.generated) = Arc::new(Generated::new(outputs.collect()));
    }

    /// What a later wave needs of them is in the fingerprints.
    pub fn forget_hashes(&self) {
        *lock(&self.hashes) = HashMap::new();
    }

    /// The inputs now. `earlier` lends its hashes. What is among `known` counts without a look at
    /// git's rules, so that a run with nothing to do reads no ignore file.
    pub fn inputs(
        &self,
        root: &Path,
        subject: &Subject,
        earlier: &Snapshot,
        known: &[FileState],
        effort: Effort,
    ) -> Result<Snapshot, FilesError> {
        let ignores = Ignores::new(&self.ignore_files);
        let skip = Skip {
            ignores: &ignores,
            known: &|path, is_folder| is_among(known, path, is_folder),
            rescued: &|path, is_folder| {
                let generated = lock(&self.generated).clone();
                generated.includes(path, is_folder)
            },
        };
        let mut sources = Walk { skip: Some(skip), ..Walk::default() }.list(&subject.sources)?;
        let of_others =
            Walk { skip: Some(Skip { known: &|_, _| false, ..skip }), ..Walk::default() };
        add_listed(&mut sources, of_others, &subject.called_sources, subject.sources.dir())?;
        let mut needed = Vec::new();
        add_listed(&mut needed, Walk::default(), &subject.needed, root)?;
        for list in [&mut sources, &mut needed] {
            list.retain(|found| !subject.outputs.matches(&found.absolute));
        }
        Ok(Snapshot {
            facts: subject.facts.clone(),
            sources: self.states(sources, &earlier.sources, effort)?,
            needed: self.states(needed, &earlier.needed, effort)?,
        })
    }

    pub fn states(
        &self,
        found: Vec<Found>,
        earlier: &[FileState],
        effort: Effort,
    ) -> Result<Vec<FileState>, FilesError> {
        let mut states = Vec::with_capacity(found.len());
        for Found { path, absolute, kind, link, stamp } in found {
            let path = path.into_os_string().into_vec();
            let proven = find(earlier, &path).filter(|old| old.settled && old.stamp == stamp);
            let (content, settled) = match (kind, proven) {
                (Kind::Folder, _) => (Content::Folder, false),
                (Kind::File, Some(old)) => (old.content, true),
                (Kind::File, None) if effort == Effort::Read => match self.hash(&absolute, stamp) {
                    Ok((hash, settled)) => {
                        (Content::File { hash, executable: stamp.mode & 0o100 != 0 }, settled)
                    }
                    Err(error) if is_absent(&error) => continue,
                    Err(source) => return Err(FilesError::Unreadable { path: absolute, source }),
                },
                (Kind::File, None) => {
                    states.push(unread(path, stamp));
                    continue;
                }
                (Kind::Nothing, _) => (Content::Nothing, false),
            };
            let link = link.map(|link| link.into_os_string().into_vec());
            states.push(FileState { path, content, link, stamp, settled });
        }
        Ok(states)
    }

    /// The file's hash, and whether `stamp` may stand in for it from now on.
    fn hash(&self, path: &Path, stamp: Stamp) -> io::Result<(Digest, bool)> {
        if let Some(hash) = lock(&self.hashes).get(&stamp) {
            return Ok((*hash, true));
        }
        let before_reading = SystemTime::now();
        let (file, opened) = open_file(path)?;
        let hash = blake3::Hasher::new().update_reader(file)?.finalize().into();
        let settled = stamp.is_settled(before_reading) && stamp.is_same_file(&opened);
        if settled {
            let mut hashes = lock(&self.hashes);
            if hashes.len() >= MAX_HASHES {
                hashes.clear();
            }
            hashes.insert(stamp, hash);
        }
        Ok((hash, settled))
    }
}

/// Adds the files of other tasks, named as from `base`.
fn add_listed(
    list: &mut Vec<Found>,
    walk: Walk,
    others: &[(String, Globs)],
    base: &Path,
) -> Result<(), FilesError> {
    if others.is_empty() {
        return Ok(());
    }
    for (_, globs) in others {
        for found in walk.list(globs)? {
            let path = found.absolute.strip_prefix(base).unwrap_or(&found.absolute).to_owned();
            list.push(Found { path, ..found });
        }
    }
    list.sort_unstable_by(|a, b| a.path.as_os_str().cmp(b.path.as_os_str()));
    list.dedup_by(|a, b| a.path == b.path);
    Ok(())
}

/// Nothing stored is like this: only a link can lead to nothing.
fn unread(path: Vec<u8>, stamp: Stamp) -> FileState {
    FileState { path, content: Content::Nothing, link: None, stamp, settled: false }
}

fn is_among(files: &[FileState], path: &Path, is_folder: bool) -> bool {
    let path = path.as_os_str().as_bytes();
    if !is_folder {
        return find(files, path).is_some();
    }
    let prefix = [path, b"/"].concat();
    let first_inside = files.get(files.partition_point(|file| file.path < prefix));
    first_inside.is_some_and(|file| file.path.starts_with(&prefix))
}

/// Opens a regular file, without hanging if a pipe has taken its place.
pub(super) fn open_file(path: &Path) -> io::Result<(File, Stamp)> {
    let file = OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
    let metadata = file.metadata()?;
    match metadata.is_file() {
        true => Ok((file, Stamp::of(&metadata))),
        false => Err(io::Error::new(io::ErrorKind::NotFound, "not a regular file")),
    }
}

pub(super) fn list_outputs(outputs: &Globs) -> Result<Vec<Found>, FilesError> {
    Walk { as_stored: true, ..Walk::default() }.list(outputs)
}

/// The outputs, provided that each of `patterns` matches something.
pub(super) fn made_outputs(outputs: &Globs, patterns: &[String]) -> Result<Vec<Found>, FreshError> {
    let found = list_outputs(outputs)?;
    match outputs.first_unmatched(&found).and_then(|at| patterns.get(at)) {
        Some(pattern) => Err(FreshError::MissingOutput(pattern.clone())),
        None => Ok(found),
    }
}
