//! What `runner` keeps between runs, in the project's `.runner/` folder.

pub(crate) mod checkpoints;
mod dir;
mod document;
mod frame;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
pub(crate) mod history;
pub(crate) mod journal;
pub(crate) mod locks;
pub(crate) mod queue;
pub(crate) mod service_log;

use std::io;
use std::path::{Path, PathBuf};

pub(crate) use dir::{FileId, StateDir, write_atomically};
pub(crate) use document::Document;

/// Why stored state could not be read or written.
#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("cannot use {}: {source}", path.display())]
    Io { path: PathBuf, source: io::Error },
    #[error(
        "{} was written by a newer runner (format {found}; this one reads up to {known}): upgrade runner to use it",
        path.display()
    )]
    Newer { path: PathBuf, found: u32, known: u32 },
    #[error("{} is damaged: move it away to start afresh", path.display())]
    Damaged { path: PathBuf },
}

impl StoreError {
    /// For `map_err`: names the path that an I/O error belongs to.
    pub fn at(path: &Path) -> impl Fn(io::Error) -> Self + '_ {
        move |source| Self::Io { path: path.to_owned(), source }
    }
}

#[cfg(test)]
mod tests;
