//! What a client and a server say to each other.
//!
//! The server greets. The client sends one [`Request`], and reads replies up to [`Reply::Done`].

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::diagnostic::{Look, Problem};
use crate::engine;
use crate::exec::Stream;
use crate::orchestrator::Order;
use crate::resolve;
use crate::taskfile::{Arguments, Goal, Project};

/// The command line on whose behalf work is done.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Caller {
    pub env: Arc<[(OsString, OsString)]>,
    pub dir: PathBuf,
    pub overrides: BTreeMap<String, String>,
    pub yes: bool,
}

impl Caller {
    /// This process, less what it was lent by a `make` or a `runner` that the work may outlive.
    pub fn current(dir: PathBuf, overrides: BTreeMap<String, String>, yes: bool) -> Self {
        let is_lent = |(name, value): &(OsString, OsString)| match name.to_str() {
            Some("MAKEFLAGS" | "MFLAGS" | "CARGO_MAKEFLAGS") => {
                value.to_string_lossy().contains("--jobserver")
            }
            name => name == Some(crate::store::locks::VARIABLE),
        };
        Self { env: std::env::vars_os().filter(|it| !is_lent(it)).collect(), dir, overrides, yes }
    }

    pub(super) fn of(order: &Order) -> Self {
        let resolve::Caller { environment, invocation_dir, overrides, .. } = order.caller.clone();
        let env = environment.unwrap_or_else(|| std::env::vars_os().collect());
        Self { env, dir: invocation_dir, overrides, yes: order.request.yes }
    }

    /// A wave with these goals, all at once.
    pub(super) fn order(&self, project: &Arc<Project>, goals: Vec<Goal>) -> Order {
        let (project, yes) = (project.clone(), self.yes);
        Order {
            request: engine::Request { project, goals, yes, parallel: true, ..Default::default() },
            caller: resolve::Caller {
                overrides: self.overrides.clone(),
                invocation_dir: self.dir.clone(),
                environment: Some(self.env.clone()),
                ..Default::default()
            },
            ..Order::default()
        }
    }
}

/// A goal that outlasts an edit of the task file, which renumbers the tasks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct NamedGoal {
    pub task: String,
    pub arguments: Arguments,
}

impl NamedGoal {
    pub(super) fn in_project(&self, project: &Project) -> Result<Goal, Problem> {
        let task = project.require(&self.task)?;
        let mut arguments = self.arguments.clone();
        arguments
            .retain(|name, _| name == crate::taskfile::TRAILING_WORDS || task.arg(name).is_some());
        Ok(Goal { task: task.id, arguments })
    }
}

/// All that it takes to start something again.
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
        look: Look,
    },
    /// No names means all; so too for the next.
    Stop {
        names: Vec<String>,
    },
    Restart {
        caller: Caller,
        names: Vec<String>,
        look: Look,
    },
    /// Exit code 1, and no complaint, if it is not running.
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
        look: Look,
    },
    /// Exit code 0 once the service with this label is ready, and 1 if it is not held.
    AwaitService {
        label: String,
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
