//! Which files a list of patterns means.
//!
//! `*`, `?` and `[a-z]` match within one name, dot files included; `**` spans folders; `{a,b}`
//! offers alternatives; `\` takes the next character literally; a leading `!` excludes.
//! A folder that is named stands for all that is in it.

mod globs;
mod ignores;
mod index;
mod name;
mod pattern;
mod stamp;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod walk;

use std::io;
use std::path::{Component, Path, PathBuf};

pub(crate) use globs::Globs;
pub(crate) use ignores::{IgnoreFiles, Ignores, git_folder};
pub(crate) use index::{Generated, Index};
pub(crate) use pattern::{check_pattern, escape, is_literal, resolve};
pub(crate) use stamp::Stamp;
pub(crate) use walk::{Found, Kind, Skip, Walk};

/// Why patterns could not be turned into files.
#[derive(Debug, thiserror::Error)]
pub(crate) enum FilesError {
    #[error("bad pattern {pattern:?}: {problem}")]
    Pattern { pattern: String, problem: String },
    #[error("cannot read {}: {source}", path.display())]
    Unreadable { path: PathBuf, source: io::Error },
}

/// The files that `patterns` match, sorted and relative to `dir`. What git ignores is passed over,
/// unless a pattern spells it out.
/// A file outside `dir` that an absolute pattern matched keeps its absolute path.
pub(crate) fn expand(dir: &Path, patterns: &[String]) -> Result<Vec<PathBuf>, FilesError> {
    let ignore_files = IgnoreFiles::default();
    let ignores = Ignores::new(&ignore_files);
    let skip = Some(Skip::all(&ignores));
    let found = Walk { skip, ..Walk::default() }.list(&Globs::new(dir, patterns)?)?;
    let files = found.into_iter().filter(|found| found.kind == Kind::File);
    let mut paths: Vec<_> = files.map(|found| found.path).collect();
    paths.sort();
    Ok(paths)
}

/// Whether the error only says that nothing is at the path. A loop of links leads to nothing.
pub(crate) fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
        || error.raw_os_error() == Some(libc::ELOOP)
}

/// `path` without `.` and `..`, going by its spelling alone.
pub(crate) fn normalise(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir if plain.file_name().is_some() => drop(plain.pop()),
            Component::ParentDir if plain.has_root() => {}
            other => plain.push(other),
        }
    }
    plain
}

/// The way from `base` to `path`. Both are absolute and normalised.
pub(crate) fn relative_to(path: &Path, base: &Path) -> PathBuf {
    let shared = path.components().zip(base.components()).take_while(|(a, b)| a == b).count();
    let up = base.components().skip(shared).map(|_| Component::ParentDir);
    up.chain(path.components().skip(shared)).collect()
}
