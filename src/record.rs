//! What is known about one run: its state, its attempts and how it ended.

use std::fmt;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

/// Where a run stands. The last six are final.
///
/// History stores these by position, so new states go at the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RunState {
    /// Planned, and waiting for a job slot, a debounce or a later check.
    Scheduled,
    /// Waiting for other runs or for a lock.
    Blocked,
    /// Deciding whether to run: `confirm`, `require`, freshness.
    Checking,
    /// About to run an attempt's first command.
    Starting,
    /// Working through its steps.
    Running,
    /// Silent for longer than its `stuck` setting.
    Stuck,
    /// Signalled, and not yet gone.
    Stopping,
    /// Waiting between two attempts.
    Retrying,
    /// Every step succeeded.
    Success,
    /// Nothing had changed, so nothing ran.
    UpToDate,
    /// Not meant to run here or now.
    Skipped,
    /// A step or a requirement failed, or time ran out.
    Failed,
    /// Stopped from outside, or never started because something before it failed.
    Cancelled,
    /// The `runner` that owned it died.
    Orphaned,
}

impl RunState {
    /// Whether the run has ended.
    pub fn is_final(self) -> bool {
        self.is_ok() || matches!(self, Self::Failed | Self::Cancelled | Self::Orphaned)
    }

    /// Whether the run has ended in a way that satisfies those who need it.
    pub fn is_ok(self) -> bool {
        matches!(self, Self::Success | Self::UpToDate | Self::Skipped)
    }

    /// The name used in JSON and in messages.
    pub fn name(self) -> &'static str {
        match self {
            Self::Scheduled => "scheduled",
            Self::Blocked => "blocked",
            Self::Checking => "checking",
            Self::Starting => "starting",
            Self::Running => "running",
            Self::Stuck => "stuck",
            Self::Stopping => "stopping",
            Self::Retrying => "retrying",
            Self::Success => "success",
            Self::UpToDate => "up-to-date",
            Self::Skipped => "skipped",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
            Self::Orphaned => "orphaned",
        }
    }
}

impl fmt::Display for RunState {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

/// One try at a task's steps.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Attempt {
    /// 124 after a timeout, 128+N after signal N; `None` when cancelled.
    pub exit_code: Option<i32>,
    /// How long the attempt took.
    pub duration: Duration,
}

/// What running a command on another machine cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RemoteCost {
    /// From the request to the container's start.
    pub start_latency: Duration,
    /// Requests sent to the cluster.
    pub api_calls: u32,
}

/// One run, as history keeps it. Secrets are masked and no environment value is present.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RunRecord {
    /// Unique among all runs of the project, and safe as a file name.
    pub id: String,
    /// The task's full name.
    pub task: String,
    /// The task's name with its arguments or item, as shown to people.
    pub label: String,
    /// The state reached so far.
    pub state: RunState,
    /// The events that led here, oldest first.
    pub cause: Vec<String>,
    /// The resolved commands of the last attempt.
    pub commands: Vec<String>,
    /// Every finished attempt.
    pub attempts: Vec<Attempt>,
    /// The code that `runner` would exit with for this run alone.
    pub exit_code: Option<i32>,
    /// Why the run did not succeed.
    pub reason: Option<String>,
    /// When it started.
    pub started_at: SystemTime,
    /// From its start to its end.
    pub duration: Duration,
    /// The total time spent in each state, in the order first entered.
    pub time_in_state: Vec<(RunState, Duration)>,
    /// What went wrong beside the run, such as a webhook that was not delivered.
    pub warnings: Vec<String>,
    /// The phase that a pipeline has reached.
    pub phase: Option<String>,
    /// Present when commands ran on another machine.
    pub remote: Option<RemoteCost>,
}

impl RunRecord {
    pub(crate) fn new(id: String, task: String, label: String) -> Self {
        Self {
            id,
            task,
            label,
            state: RunState::Scheduled,
            cause: Vec::new(),
            commands: Vec::new(),
            attempts: Vec::new(),
            exit_code: None,
            reason: None,
            started_at: SystemTime::now(),
            duration: Duration::ZERO,
            time_in_state: Vec::new(),
            warnings: Vec::new(),
            phase: None,
            remote: None,
        }
    }
}
