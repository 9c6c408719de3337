//! Telling processes apart.

use std::sync::OnceLock;

use rustix::process::{Pid, Signal};

use super::table;

pub(super) fn to_pid(number: u32) -> Option<Pid> {
    Pid::from_raw(i32::try_from(number).ok()?)
}

pub(super) fn to_number(pid: Pid) -> u32 {
    pid.as_raw_pid().cast_unsigned()
}

/// Whom a tripwire kills.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Target {
    Child,
    ChildGroup,
    OurGroup,
}

/// One row of the process table.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Process {
    pub pid: u32,
    pub parent: u32,
    pub group: u32,
    pub session: u32,
    pub zombie: bool,
    /// When it started, in the system's own unit.
    pub started: u64,
}

/// A process, as distinct from a later one that is given the same pid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub(crate) struct ProcessId {
    pub pid: u32,
    /// Good only for comparing: it has the identity of the boot mixed in.
    pub start_time: u64,
}

impl ProcessId {
    pub fn current() -> Self {
        static CURRENT: OnceLock<ProcessId> = OnceLock::new();
        *CURRENT.get_or_init(|| {
            let pid = std::process::id();
            Self::of(pid).unwrap_or(Self { pid, start_time: 0 })
        })
    }

    /// The process that runs under `pid` now. A zombie is none.
    pub fn of(pid: u32) -> Option<Self> {
        let found = table::process(pid).filter(|found| !found.zombie)?;
        Some(Self { pid, start_time: found.started ^ table::boot_stamp() })
    }

    pub fn is_alive(&self) -> bool {
        Self::of(self.pid) == Some(*self)
    }

    /// Sends `signal` to this very process, and never to a later one with its pid.
    pub fn signal(&self, signal: Signal) {
        if let Some(pid) = to_pid(self.pid).filter(|_| self.is_alive()) {
            let _ = rustix::process::kill_process(pid, signal);
        }
    }
}

#[cfg(test)]
mod tests {
    use rustix::process::{Pid, WaitId, WaitIdOptions, waitid};

    use super::*;

    #[test]
    fn a_reused_pid_is_another_process() {
        let current = ProcessId::current();
        assert!(current.is_alive());
        assert!(!ProcessId { start_time: current.start_time ^ 1, ..current }.is_alive());
    }

    #[test]
    fn a_zombie_is_not_alive() {
        let mut child = std::process::Command::new("sleep").arg("100").spawn().unwrap();
        let id = ProcessId::of(child.id()).unwrap();
        child.kill().unwrap();
        let leave_unreaped = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        waitid(WaitId::Pid(Pid::from_child(&child)), leave_unreaped).unwrap();
        assert!(!id.is_alive());
        child.wait().unwrap();
    }
}
