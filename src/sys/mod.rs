//! What the operating system offers, and all that differs between Linux and macOS.

mod alarm;
mod detach;
mod dirs;
mod family;
mod orphans;
mod pipes;
mod process;
#[allow(unsafe_code)]
mod raw;
mod signals;
mod spawn;
#[cfg_attr(target_os = "linux", path = "table_linux.rs")]
#[cfg_attr(target_os = "macos", path = "table_macos.rs")]
mod table;
mod terminal;
#[cfg_attr(target_os = "linux", path = "tripwire_linux.rs")]
#[cfg_attr(target_os = "macos", path = "tripwire_macos.rs")]
mod tripwire;

pub(crate) use alarm::Alarm;
pub(crate) use detach::{detach, own_binary};
pub(crate) use dirs::{UserDir, make_private_dir, user_dir};
pub(crate) use family::{Change, Family};
pub(crate) use orphans::{adopt_orphans, adopts_orphans, reap_orphans};
pub(crate) use pipes::{SharedPipe, open_pty, reopen_nonblocking};
pub(crate) use process::ProcessId;
pub(crate) use raw::{
    carry_on, die_by, duplicate_inherited, expect_heap_to_grow, interrupt_came_from_terminal,
    signal_is_ignored, survive_file_size_limit, suspend_self, was_told_to_end, watch_ending_signal,
};
pub(crate) use signals::{SIGNAL_NAMES, signal_name, signal_number};
pub(crate) use spawn::{Spawn, SpawnError, raise_open_file_limit};
pub(crate) use terminal::{TerminalGuard, has_terminal, in_foreground, same_destination};

/// A runtime on this thread.
pub(crate) fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    // tokio panics if it runs out of descriptors at the wrong moment.
    const FEWEST_FILES: u64 = 16;
    match rustix::process::getrlimit(rustix::process::Resource::Nofile).current {
        Some(limit @ ..FEWEST_FILES) => Err(std::io::Error::other(format!(
            "the limit on open files (ulimit -n) is {limit}, and has to be at least {FEWEST_FILES}"
        ))),
        _ => tokio::runtime::Builder::new_current_thread().enable_all().build(),
    }
}

/// How many CPUs this process may use, within its affinity and its container's quota.
pub(crate) fn cpus() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Of the file that this process runs, even if another has since taken its name.
pub(crate) fn own_binary_metadata() -> std::io::Result<std::fs::Metadata> {
    match cfg!(target_os = "linux") {
        true => std::fs::metadata("/proc/self/exe"),
        false => std::env::current_exe()?.metadata(),
    }
}
