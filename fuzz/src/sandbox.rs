//! Inputs name paths, so the targets get a root folder of their own, in memory. It holds no program,
//! and of the real files only those on libFuzzer's command line: the corpus and the artifacts.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use nix::unistd::{getgid, getuid};

const NONE: Option<&str> = None;

/// Gains the right to mount. The process must still have only one thread.
pub fn prepare() -> io::Result<()> {
    let (user, group) = (getuid(), getgid());
    unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNS)?;
    fs::write("/proc/self/setgroups", "deny")?;
    fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
    fs::write("/proc/self/gid_map", format!("0 {group} 1"))
}

/// Changes the root. The current folder keeps its path, and is scratch space from here on.
pub fn enter() -> io::Result<()> {
    let (root, here) = (env::temp_dir().join("kdl-runner-fuzz"), env::current_dir()?);
    let inside = |path: &Path| root.join(path.strip_prefix("/").unwrap_or(path));
    fs::create_dir_all(&root)?;
    mount(Some("tmpfs"), &root, Some("tmpfs"), MsFlags::MS_NOEXEC, NONE)?;
    fs::create_dir_all(inside(&here))?;
    for path in named_paths() {
        assert!(!here.starts_with(&path), "{path:?} should not hold the current folder");
        let place = inside(&path);
        fs::create_dir_all(place.parent().unwrap_or(&root))?;
        match (place.exists(), path.is_dir()) {
            (true, _) => {}
            (false, true) => fs::create_dir(&place)?,
            (false, false) => fs::write(&place, "")?,
        }
        mount(Some(&path), &place, NONE, MsFlags::MS_BIND, NONE)?;
    }
    std::os::unix::fs::chroot(&root)?;
    env::set_current_dir(here)
}

/// The arguments, and the values of `-option=value`, that name something.
fn named_paths() -> impl Iterator<Item = PathBuf> {
    env::args().skip(1).filter_map(|argument| {
        let path = if argument.starts_with('-') { argument.split_once('=')?.1 } else { &argument };
        std::path::absolute(path).ok().filter(|path| path.exists())
    })
}
