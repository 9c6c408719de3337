//! A temporary git worktree for one run.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// Git sets these for its hooks. They point at the main checkout whatever the current folder, so
/// a command that is meant for the worktree must not see them.
pub(crate) const REPOSITORY_VARIABLES: [&str; 5] =
    ["GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_COMMON_DIR", "GIT_PREFIX"];

/// A detached checkout in the system's temporary folder. Dropping it is [`Worktree::finish`]
/// without the answer.
#[derive(Debug)]
pub(crate) struct Worktree {
    /// The top of the checkout that it was made from.
    origin: PathBuf,
    git_dir: PathBuf,
    path: PathBuf,
    commit: OsString,
    is_finished: bool,
}

impl Worktree {
    /// Checks out `git_ref` of the repository that holds `dir`.
    pub fn create(dir: &Path, git_ref: &str) -> Result<Self, String> {
        Self::check_out(dir, git_ref)
            .map_err(|cause| format!("cannot make a worktree of {}: {cause}", dir.display()))
    }

    fn check_out(dir: &Path, git_ref: &str) -> Result<Self, String> {
        let origin = real_path(Path::new(&git(dir, ["rev-parse", "--show-toplevel"])?));
        let git_dir = origin.join(git(&origin, ["rev-parse", "--git-common-dir"])?);
        let wanted = format!("{git_ref}^{{commit}}");
        let commit = git(dir, ["rev-parse", "--verify", "--end-of-options", &wanted])
            .map_err(|_| format!("{git_ref:?} names no commit"))?;
        let folder = tempfile::Builder::new().prefix("runner-worktree-").tempdir();
        let folder = folder.map_err(|error| error.to_string())?;
        let path = real_path(folder.path());
        let mut worktree = Self { origin, git_dir, path, commit, is_finished: true };
        let add = ["add", "--detach", "--no-checkout"].map(OsStr::new);
        worktree.administer(&[&add[..], &[worktree.path.as_ref(), &worktree.commit]].concat())?;
        let _ = folder.keep();
        // The slow part needs no lock.
        let reset = ["reset", "--hard", "--quiet", "--no-recurse-submodules"];
        if let Err(cause) = git(&worktree.path, reset) {
            let _ = worktree.remove();
            return Err(cause);
        }
        worktree.is_finished = false;
        Ok(worktree)
    }

    /// The same place inside the worktree. A path outside the repository stays as it is.
    pub fn map(&self, path: &Path) -> PathBuf {
        match real_path(path).strip_prefix(&self.origin) {
            Ok(inside) => self.path.components().chain(inside.components()).collect(),
            Err(_) => path.to_owned(),
        }
    }

    /// Removes the worktree, unless it holds changes or is at another commit: then says where it
    /// is. Files that git ignores are no changes.
    pub fn finish(mut self) -> Result<Option<PathBuf>, String> {
        self.is_finished = true;
        self.remove_unless_changed()
            .map_err(|cause| format!("the worktree {} was left: {cause}", self.path.display()))
    }

    fn remove_unless_changed(&self) -> Result<Option<PathBuf>, String> {
        // Spelled out, because the user's settings could hide changes.
        let status =
            ["status", "--porcelain", "--untracked-files=normal", "--ignore-submodules=none"];
        let holds_work = self.path.exists()
            && (git(&self.path, ["rev-parse", "HEAD"])? != self.commit
                || !git(&self.path, status)?.is_empty());
        if holds_work { Ok(Some(self.path.clone())) } else { self.remove().map(|()| None) }
    }

    fn remove(&self) -> Result<(), String> {
        self.administer(&["remove".as_ref(), "--force".as_ref(), self.path.as_ref()])
    }

    /// Runs `git worktree`, one at a time for each repository: it reads the notes on all other
    /// worktrees, and dies on one that is half written.
    fn administer(&self, arguments: &[&OsStr]) -> Result<(), String> {
        let turn = File::open(&self.git_dir).ok().filter(|folder| folder.lock().is_ok());
        let done = git(&self.origin, [&["worktree".as_ref()], arguments].concat());
        // A child that another thread is starting may share the descriptor for a moment.
        let _ = turn.map(|folder| folder.unlock());
        done.map(drop)
    }
}

impl Drop for Worktree {
    fn drop(&mut self) {
        if !self.is_finished {
            let _ = self.remove_unless_changed();
        }
    }
}

/// `path` with the links resolved in as much of it as exists.
fn real_path(path: &Path) -> PathBuf {
    let resolve = |start| Some(fs::canonicalize(start).ok()?.join(path.strip_prefix(start).ok()?));
    let real = path.ancestors().find_map(resolve);
    real.map_or_else(|| path.to_owned(), |real| real.components().collect())
}

/// What git prints, less the last newline. Its own process group keeps Ctrl-C from leaving a
/// worktree half made.
fn git(dir: &Path, words: impl IntoIterator<Item: AsRef<OsStr>>) -> Result<OsString, String> {
    let mut command = Command::new("git");
    command.arg("-C").arg(dir).args(words).env("GIT_TERMINAL_PROMPT", "0");
    for name in REPOSITORY_VARIABLES {
        command.env_remove(name);
    }
    let output = command.stdin(Stdio::null()).process_group(0).output();
    let mut output = output.map_err(|error| format!("cannot run git: {error}"))?;
    if !output.status.success() {
        return Err(match String::from_utf8_lossy(&output.stderr).trim() {
            "" => format!("git ended with {}", output.status),
            said => format!("git: {}", said.trim_start_matches("fatal: ")),
        });
    }
    output.stdout.pop_if(|last| *last == b'\n');
    Ok(OsString::from_vec(output.stdout))
}

#[cfg(test)]
mod tests;
