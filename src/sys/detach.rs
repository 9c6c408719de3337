//! What a process needs in order to outlive whoever started it.

use std::path::PathBuf;
use std::{env, fs, io};

/// Leaves the parent's session and lets go of its descriptors, such as a pipe whose reader waits
/// for the end. Call it before any thread is started.
pub(crate) fn detach() {
    // It fails only in a process that already leads a group.
    let _ = rustix::process::setsid();
    let open = fs::read_dir("/dev/fd").into_iter().flatten().flatten();
    let numbers: Vec<i32> =
        open.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    numbers.into_iter().filter(|number| *number > 2).for_each(super::raw::close_inherited);
}

/// A path that runs this program, on Linux even after an upgrade has replaced its file.
pub(crate) fn own_binary() -> io::Result<PathBuf> {
    match env::current_exe() {
        Ok(path) if !path.exists() && cfg!(target_os = "linux") => Ok("/proc/self/exe".into()),
        found => found,
    }
}
