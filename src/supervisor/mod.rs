//! An orchestrator behind a Unix socket.
//!
//! Each project has at most one supervisor. It, its keepers and the shell hook are this same
//! program, started with a first argument that no user needs to know.

mod client;
mod desk;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod keeper;
mod message;
mod server;
mod shells;
mod socket;
mod state;
mod upkeep;
mod watcher;
mod wire;

use std::ffi::OsString;
use std::io;

pub(crate) use client::{Client, ClientError, held_elsewhere, wake_queue_workers};
pub(crate) use message::{Caller, NamedGoal, Reply, Request};
pub(crate) use shells::{BASH_HOOK, FISH_HOOK, ZSH_HOOK};
pub(crate) use state::{Service, State, StateFile};
pub(crate) use watcher::{AllSchedules, WatcherSocket};

/// The first argument of a supervisor. The task file follows.
const SUPERVISOR: &str = "--as-supervisor";

/// Plays the part that the command line names, if it names one.
pub(crate) fn play_role(mut words: impl Iterator<Item = OsString>) -> Option<io::Result<()>> {
    let (role, subject) = (words.next()?, words.next()?);
    Some(match role.to_str()? {
        SUPERVISOR => detached(server::supervise(subject.into())),
        keeper::KEEPER => detached(keeper::keep()),
        shells::SHELL_MOVED => shells::note_move(&subject),
        _ => return None,
    })
}

fn detached(life: impl Future<Output = io::Result<()>>) -> io::Result<()> {
    crate::sys::detach();
    block_on(life)?
}

/// Runs `work` on a runtime of its own.
pub(crate) fn block_on<T>(work: impl Future<Output = T>) -> io::Result<T> {
    let runtime = crate::sys::runtime()?;
    let result = runtime.block_on(work);
    // A probe may still hang on a thread.
    runtime.shutdown_background();
    Ok(result)
}
