//! Which files a list of patterns means.
//!
//! `*`, `?` and `[a-z]` match within one name, dot files included; `**` spans folders; `{a,b}`
//! offers alternatives; `\` takes the next character literally; a leading `!` excludes.
//! A folder that is named stands for all that is in it.

mod found;
mod globs;
mod ignores;
mod index;
mod name;
mod paths;
mod pattern;
mod stamp;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod walk;

use std::io;
use std::path::{Path, PathBuf};

pub(crate) use found::{Found, Kind};
pub(crate) use globs::Globs;
pub(crate) use ignores::{IgnoreFiles, Ignores, git_folder};
pub(crate) use index::{Generated, Index};
pub(crate) use paths::{normalise, relative_to, resolve};
pub(crate) use pattern::{check_pattern, escape, is_literal};
pub(crate) use stamp::Stamp;
pub(crate) use walk::{Skip, Walk};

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
