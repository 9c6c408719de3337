//! Starting a program.

use std::ffi::{CStr, CString};
use std::io;
use std::os::fd::BorrowedFd;
use std::sync::OnceLock;

use rustix::process::{Resource, Rlimit, getpgrp, getpid, getrlimit, setrlimit};

use super::tripwire::{Target, Tripwire};
use super::{Family, raw};

/// The limit that children get back, since some programs fail on descriptors past 1023.
pub(super) static ORIGINAL_FILE_LIMIT: OnceLock<Rlimit> = OnceLock::new();

/// Lets this process open as many files as it may. Commands keep the old limit.
///
/// It does nothing on macOS, where a child's limit cannot be set without a fork.
pub(crate) fn raise_open_file_limit() {
    let old = getrlimit(Resource::Nofile);
    if cfg!(target_os = "linux")
        && old.current != old.maximum
        && ORIGINAL_FILE_LIMIT.set(old).is_ok()
    {
        // With the old limit fewer commands run at once, and nothing else changes.
        let _ = setrlimit(Resource::Nofile, Rlimit { current: old.maximum, ..old });
    }
}

/// A program to start with no signal blocked, handled or ignored.
pub(crate) struct Spawn<'a> {
    pub program: &'a CStr,
    pub arguments: &'a [CString],
    /// `NAME=value` entries.
    pub environment: &'a [&'a CStr],
    pub cwd: &'a CStr,
    /// Stdin, stdout and stderr; `None` is inherited.
    pub streams: [Option<BorrowedFd<'a>>; 3],
    /// Otherwise it stays in this process's group, gets the terminal's signals with it, and
    /// ignores those of them that this process ignores, as under `nohup`.
    pub own_group: bool,
}

/// The step at which a start failed.
#[derive(Debug)]
pub(crate) enum SpawnError {
    Setup(io::Error),
    Cwd(io::Error),
    Program(io::Error),
}

impl Spawn<'_> {
    /// Starts the program, such that it is killed if this process dies.
    pub fn start(&self) -> Result<Family, SpawnError> {
        let target = match self.own_group {
            true => Target::ChildGroup,
            false if getpgrp() == getpid() => Target::OurGroup,
            // The group is a calling script's, which has to live on.
            false => Target::Child,
        };
        let tripwire = Tripwire::new(target).map_err(SpawnError::Setup)?;
        let leader = raw::spawn(self, &tripwire)?;
        Ok(Family::new(leader, self.own_group, tripwire))
    }
}
