//! Where the user's shells are, for `autostop`. Each tells through the hook that `--activate` prints.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use crate::sys::{self, ProcessId, UserDir};

/// The first argument of the call that a hook makes. The shell's pid follows.
pub(crate) const SHELL_MOVED: &str = "--as-shell-hook";

pub(crate) const BASH_HOOK: &str = include_str!("hooks/hook.bash");
pub(crate) const ZSH_HOOK: &str = include_str!("hooks/hook.zsh");
pub(crate) const FISH_HOOK: &str = include_str!("hooks/hook.fish");

/// Has one link for each shell, named `PID-START`, that points at the shell's folder.
fn folder() -> io::Result<PathBuf> {
    Ok(sys::user_dir(UserDir::Runtime)?.join("shells-1"))
}

/// Notes that the shell with this pid is in the current folder.
pub(crate) fn note_move(pid: &OsStr) -> io::Result<()> {
    let shell = pid.to_str().and_then(|pid| ProcessId::of(pid.parse().ok()?));
    let shell = shell.ok_or_else(|| io::Error::other(format!("no process has the id {pid:?}")))?;
    let folder = folder()?;
    folder.parent().map(sys::make_private_dir).transpose()?;
    sys::make_private_dir(&folder)?;
    let link = folder.join(format!("{}-{}", shell.pid, shell.start_time));
    let fresh = link.with_extension("new");
    let _ = fs::remove_file(&fresh);
    // A folder that has been deleted belongs to no project.
    std::os::unix::fs::symlink(env::current_dir().unwrap_or_else(|_| "/".into()), &fresh)?;
    fs::rename(fresh, link)?;
    // Listing them clears away the shells that have ended.
    places().for_each(drop);
    Ok(())
}

/// Whether a live shell is in `root`, which has no link in its path, or below it.
pub(super) fn any_within(root: &Path) -> bool {
    places().any(|place| place.starts_with(root))
}

fn places() -> impl Iterator<Item = PathBuf> {
    let entries = folder().and_then(fs::read_dir).into_iter().flatten().flatten();
    entries.filter_map(|entry| {
        let name = entry.file_name();
        let (pid, start_time) = str::from_utf8(name.as_bytes()).ok()?.split_once('-')?;
        let shell = ProcessId { pid: pid.parse().ok()?, start_time: start_time.parse().ok()? };
        if !shell.is_alive() {
            let _ = fs::remove_file(entry.path());
        }
        fs::read_link(entry.path()).ok()
    })
}
