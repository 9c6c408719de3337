//! What an executor is given, and what it gives back.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use crate::record::RemoteCost;

/// A command with every template resolved.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Command {
    /// The full name of the task that it belongs to.
    pub task: String,
    /// The id of its run, which all of the run's commands share.
    pub run_id: String,
    /// The program and its first arguments, such as `sh -ec`. The script follows as one more
    /// argument, unless it starts with `#!` and so names its own interpreter.
    pub shell: Vec<String>,
    /// The text to run.
    pub script: String,
    /// The folder to run in.
    pub cwd: PathBuf,
    /// Variables to set on top of the inherited environment; a later entry wins.
    pub env: Vec<(String, String)>,
    /// Replaces this process's environment as the inherited one.
    pub(crate) base_env: Option<std::sync::Arc<[(OsString, OsString)]>>,
    pub(crate) io: Io,
    /// Whether this is the command that a service stays up in.
    pub(crate) service: bool,
    pub(crate) remote: Option<RemoteSpec>,
}

impl Command {
    /// A command under the default shell, with captured output and no input.
    pub(crate) fn new(script: impl Into<String>, cwd: impl Into<PathBuf>) -> Self {
        Self {
            task: String::new(),
            run_id: String::new(),
            shell: vec!["sh".into(), "-ec".into()],
            script: script.into(),
            cwd: cwd.into(),
            env: Vec::new(),
            base_env: None,
            io: Io::CAPTURED,
            service: false,
            remote: None,
        }
    }
}

/// How a command's three standard streams are connected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Io {
    pub stdin: Stdin,
    /// Whether stdout comes back through the link; otherwise it is inherited.
    pub capture_stdout: bool,
    /// Whether stderr comes back through the link; otherwise it is inherited.
    pub capture_stderr: bool,
    /// Both captured streams share one descriptor, which keeps their order. All of it is
    /// reported as stdout.
    pub merged: bool,
    /// Capture through a pseudo-terminal of this many columns, so that tools keep their colours.
    pub pty_columns: Option<u16>,
    /// The command may use the controlling terminal, if there is one.
    pub foreground: bool,
}

impl Io {
    pub const CAPTURED: Self = Self {
        stdin: Stdin::Null,
        capture_stdout: true,
        capture_stderr: true,
        merged: false,
        pty_columns: None,
        foreground: false,
    };
    pub const INHERITED: Self = Self {
        stdin: Stdin::Inherited,
        capture_stdout: false,
        capture_stderr: false,
        merged: false,
        pty_columns: None,
        foreground: true,
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stdin {
    Null,
    Inherited,
    /// A pipe fed by `Control::Input`.
    Piped,
}

/// A task's `kubernetes` setting, resolved.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct RemoteSpec {
    pub image: Option<String>,
    pub namespace: Option<String>,
    pub context: Option<String>,
    pub cpu: Option<String>,
    pub memory: Option<String>,
    /// A pod spec in YAML or JSON to build on.
    pub pod: Option<PathBuf>,
    pub start_timeout: Duration,
    /// How long a cancelled pod may take to stop.
    pub grace: Duration,
    /// Counts the run's commands over all attempts, so that each gets a Job of its own.
    pub sequence: u32,
    /// The cron tick that caused the run, or else the time it was planned.
    pub scheduled_at: SystemTime,
}

/// How a command ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exit {
    pub(crate) ending: Ending,
    /// A cause that the code alone does not tell, such as an out-of-memory kill.
    pub(crate) detail: Option<String>,
    pub(crate) remote: Option<RemoteCost>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Ending {
    Code(i32),
    Signal(i32),
    /// It could not be started or followed to its end; `detail` says why.
    Error,
}

impl Exit {
    /// The command exited with `code`.
    pub fn code(code: i32) -> Self {
        Self { ending: Ending::Code(code), detail: None, remote: None }
    }

    /// The command was ended by the signal with this number.
    pub fn signal(signal: i32) -> Self {
        Self { ending: Ending::Signal(signal), detail: None, remote: None }
    }

    /// The command could not be started, or was lost, for the reason given.
    pub fn error(reason: impl Into<String>) -> Self {
        Self { ending: Ending::Error, detail: Some(reason.into()), remote: None }
    }

    /// The exit code as a shell would give it: 128+N for signal N, and 1 for an error.
    pub fn status(&self) -> i32 {
        match self.ending {
            Ending::Code(code) => code,
            Ending::Signal(signal) => signal.saturating_add(128),
            Ending::Error => 1,
        }
    }
}
