//! A keeper is a small process that is the parent of one service's command. It holds the pipes and
//! writes the log, so the service loses nothing when the supervisor dies, and the next supervisor
//! can take it over. It decides nothing: restarts and timeouts stay with the engine.

mod handle;
mod process;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::message::Origin;
use crate::exec::Ending;
use crate::resolve::Secrets;

pub(super) use handle::{Keeper, Running};
pub(crate) use process::keep;

/// The first argument of a keeper. The task's name follows, for the sake of `ps`.
pub(crate) const KEEPER: &str = "--as-keeper";

/// The first message to a keeper. Every later one is a [`crate::exec::Control`].
#[derive(Serialize, Deserialize)]
pub(super) struct Launch {
    pub root: PathBuf,
    pub shell: Vec<String>,
    pub script: String,
    pub cwd: PathBuf,
    pub env: Vec<(String, String)>,
    /// The soft limit for the command.
    pub open_files: Option<u64>,
    pub secrets: Secrets,
    pub origin: Origin,
}

#[derive(Serialize, Deserialize)]
enum FromKeeper {
    /// The first message on each connection, unless the command could not be started.
    Running {
        pid: Option<u32>,
        origin: Origin,
    },
    Output(Vec<u8>),
    Paused,
    Exited {
        ending: Ending,
        detail: Option<String>,
    },
}
