//! The process table, read through libproc.

use rustix::process::{Pid, getsid};

use super::process::Process;
use super::raw;

pub(crate) fn process(pid: u32) -> Option<Process> {
    let number = i32::try_from(pid).ok()?;
    let info = raw::process_info(number)?;
    Some(Process {
        pid,
        parent: info.pbi_ppid,
        group: info.pbi_pgid,
        session: getsid(Pid::from_raw(number)).map_or(0, |id| id.as_raw_pid().cast_unsigned()),
        zombie: info.pbi_status == libc::SZOMB,
        started: info.pbi_start_tvsec * 1_000_000 + info.pbi_start_tvusec,
    })
}

/// Start times are by the calendar, so they differ from boot to boot already.
pub(super) fn boot_stamp() -> u64 {
    0
}

pub(crate) fn processes() -> Vec<Process> {
    raw::all_pids().into_iter().filter_map(|pid| process(pid.cast_unsigned())).collect()
}

/// The children of this process, among which are the orphans that it has adopted.
pub(super) fn children() -> Vec<u32> {
    let ours = processes().into_iter().filter(|found| found.parent == std::process::id());
    ours.map(|found| found.pid).collect()
}

/// The table here does not say which signal stopped a process.
pub(super) fn waits_for_terminal(_pid: u32) -> bool {
    false
}
