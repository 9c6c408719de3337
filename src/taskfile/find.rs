//! The upward search for a task file.

use std::path::{Path, PathBuf};

pub(crate) const FILE_NAMES: [&str; 3] = ["runner.kdl", "Runner.kdl", ".runner.kdl"];

/// The nearest task file in `start` or above it.
pub(crate) fn find(start: &Path) -> Option<PathBuf> {
    // A broken link counts: passing over it would run the tasks of a project further up.
    candidates(start).find(|path| path.symlink_metadata().is_ok_and(|found| !found.is_dir()))
}

/// Every path that the search tries, in order.
pub(super) fn candidates(start: &Path) -> impl Iterator<Item = PathBuf> + '_ {
    start.ancestors().flat_map(|folder| FILE_NAMES.map(|name| folder.join(name)))
}

/// `runner.local.kdl` for any of the usual names, and `ci.local.kdl` for `ci.kdl`.
pub(super) fn local_beside(path: &Path) -> PathBuf {
    match FILE_NAMES.iter().any(|name| path.ends_with(name)) {
        true => path.with_file_name("runner.local.kdl"),
        false => path.with_extension("local.kdl"),
    }
}
