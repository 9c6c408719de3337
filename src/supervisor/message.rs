//! What a client and a server say to each other.
//!
//! The server greets. The client sends one [`Request`], and reads replies up to [`Reply::Done`].

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::exec::Stream;
use crate::taskfile::Arguments;

/// The command line on whose behalf work is done.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Caller {
    pub env: Vec<(OsString, OsString)>,
    pub dir: PathBuf,
    pub overrides: BTreeMap<String, String>,
}

/// A goal that outlasts an edit of the task file, which renumbers the tasks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct NamedGoal {
    pub task: String,
    pub arguments: Arguments,
}

/// All that it takes to start a service again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Origin {
    pub caller: Caller,
    pub goal: NamedGoal,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Request {
    Shutdown,
    Start {
        caller: Caller,
        goals: Vec<NamedGoal>,
        force: bool,
    },
    /// No names means all; so too for the next.
    Stop {
        names: Vec<String>,
    },
    Restart {
        caller: Caller,
        names: Vec<String>,
    },
    Cancel {
        task: String,
    },
    Send {
        task: String,
        text: String,
    },
    Trigger {
        caller: Caller,
        event: String,
        wait: bool,
    },
    /// Something was pushed to a queue.
    WakeQueues,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Reply {
    /// From here on the server stays until it has answered.
    Hello,
    /// A line for the user.
    Say(String),
    Output {
        stream: Stream,
        bytes: Vec<u8>,
    },
    Done {
        exit_code: i32,
        complaint: Option<String>,
    },
}
