//! Processes whose parent has ended: adopting them, telling whose they are, and reaping them.
//!
//! Nothing in the process table tells an adopted orphan from a child that other code in this
//! process is about to wait for. So on Linux each command carries a mark in its soft limit on file
//! locks, which the kernel no longer enforces. All its descendants inherit the mark, and it can
//! still be read from a zombie.

use std::sync::atomic::{AtomicBool, Ordering};

use rustix::io::Errno;
use rustix::process::{Pid, WaitId, WaitIdOptions, WaitOptions, getpid, waitid, waitpid};

use super::process::{to_number, to_pid};
use super::{raw, table};

static ADOPTING: AtomicBool = AtomicBool::new(false);

/// Makes this process the parent of its commands' orphans, where the system can.
pub(crate) fn adopt_orphans() {
    #[cfg(target_os = "linux")]
    ADOPTING
        .store(rustix::process::set_child_subreaper(Some(Pid::INIT)).is_ok(), Ordering::Relaxed);
}

pub(crate) fn adopts_orphans() -> bool {
    ADOPTING.load(Ordering::Relaxed)
}

/// The mark of the command that `runner` started as `leader`. Linux pids have 22 bits.
pub(super) fn mark(runner: Pid, leader: Pid) -> u64 {
    1 << 62 | u64::from(to_number(runner)) << 22 | u64::from(to_number(leader))
}

/// Whether a command that has ended may have left something in this process's own group.
pub(super) fn may_be_in_our_group() -> bool {
    let look = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    let ours = || WaitId::Pgid(Some(rustix::process::getpgrp()));
    cfg!(target_os = "linux")
        && !(adopts_orphans() && matches!(waitid(ours(), look), Err(Errno::CHILD)))
}

/// The adopted orphans that carry `mark`.
pub(super) fn adopted_with(mark: u64) -> impl Iterator<Item = u32> {
    let children = if adopts_orphans() { table::children() } else { Vec::new() };
    children.into_iter().filter(move |&pid| to_pid(pid).and_then(raw::mark_of) == Some(mark))
}

/// Collects the adopted orphans that have ended, and no child that anyone here has started.
pub(crate) fn reap_orphans() {
    let us = getpid();
    let unmarked = raw::mark_of(us);
    for child in table::children().into_iter().filter_map(to_pid) {
        let found = raw::mark_of(child);
        if found.is_some() && found != unmarked && found != Some(mark(us, child)) {
            let _ = waitpid(Some(child), WaitOptions::NOHANG);
        }
    }
}
