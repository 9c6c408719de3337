//! Whether a task's work is already done, and the cache that brings earlier results back.
//!
//! Everything here blocks. In doubt the answer is "run": state that is missing, damaged or
//! unwritable costs a rerun and is never an error.

mod cache;
mod claim;
mod decide;
mod fingerprint;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod ledger;
mod reason;
mod scan;
#[cfg(test)]
mod tests;

use std::io;
use std::path::{Path, PathBuf};

pub(crate) use decide::{Freshness, Ticket};
pub(crate) use reason::Reason;

use crate::exec::Stream;
use crate::files::FilesError;

/// What a task printed, in order.
pub(crate) type Captured = Vec<(Stream, Vec<u8>)>;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub(crate) enum FactKind {
    Step,
    Argument,
    Variable,
    Environment,
    Setting,
}

/// Something other than a file that a task's result depends on. Only the order of steps counts.
#[derive(Clone, Debug)]
pub(crate) struct Fact {
    pub kind: FactKind,
    pub name: String,
    pub value: String,
    /// Only a hash is stored, and the value is never shown.
    pub private: bool,
}

/// A task's `sources` or `outputs`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Paths {
    pub task: String,
    pub dir: PathBuf,
    pub patterns: Vec<String>,
}

/// The files of the tasks that a task's steps call, and of all that those pull in. To skip the
/// caller is to skip them, so what would rerun one of them has to rerun it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Called {
    pub sources: Vec<Paths>,
    pub outputs: Vec<Paths>,
}

/// All that decides whether one task instance is up to date.
#[derive(Clone, Debug)]
pub(crate) struct Inputs {
    /// Names the instance. Only its hash is stored.
    pub key: String,
    pub dir: PathBuf,
    pub sources: Vec<String>,
    pub outputs: Vec<String>,
    pub facts: Vec<Fact>,
    pub needed_outputs: Vec<Paths>,
    pub called: Called,
    pub cache: bool,
    pub force: bool,
}

#[derive(Debug)]
pub(crate) enum Verdict {
    UpToDate,
    /// The outputs came back from the cache.
    Restored {
        output: Captured,
    },
    /// The old result is already struck out, so a run that never commits is run again.
    Run {
        reasons: Vec<Reason>,
        ticket: Ticket,
    },
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum FreshError {
    #[error(transparent)]
    Files(#[from] FilesError),
    #[error("the task succeeded without making its output {0}")]
    MissingOutput(String),
    #[error("cannot remove {}: {source}", path.display())]
    Remove { path: PathBuf, source: io::Error },
}

/// Fails unless each of `outputs` matches something.
pub(crate) fn check_outputs(dir: &Path, outputs: &[String]) -> Result<(), FreshError> {
    scan::made_outputs(&crate::files::Globs::new(dir, outputs)?, outputs).map(drop)
}
