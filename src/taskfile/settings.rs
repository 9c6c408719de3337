//! The settings of a task that say when it runs and how it is watched over.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Text;
use crate::diagnostic::Span;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct History {
    pub keep: u32,
    pub output: bool,
}

impl Default for History {
    fn default() -> Self {
        Self { keep: 10, output: false }
    }
}

/// What a newer wave does when a task is at its `concurrency` limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Retrigger {
    Restart,
    Ignore,
    Wait,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Concurrency {
    pub limit: usize,
    pub retrigger: Retrigger,
}

impl Default for Concurrency {
    fn default() -> Self {
        Self { limit: 1, retrigger: Retrigger::Restart }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Cooldown {
    pub length: Duration,
    pub from_completion: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Supervision {
    pub timeout: Timeout,
    pub retry: Option<Retry>,
    pub stop: Stop,
    pub expect: Option<Duration>,
    pub stuck: Option<Stuck>,
    pub requirements: Vec<Requirement>,
    pub webhooks: Vec<Webhook>,
    pub notify: Vec<Verdict>,
    /// The git ref to check out.
    pub worktree: Option<Text>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Timeout {
    pub total: Option<Duration>,
    pub attempt: Option<Duration>,
    pub idle: Option<Duration>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Retry {
    pub times: u32,
    pub delay: Duration,
    pub backoff: f64,
    pub max_delay: Option<Duration>,
    /// `None` retries after any failure.
    pub on: Option<Vec<RetryOn>>,
    pub matching: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum RetryOn {
    Timeout,
    Code(i32),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Stop {
    /// Without one: the signal that `runner` itself got, or else TERM.
    pub signal: Option<i32>,
    pub grace: Duration,
}

impl Default for Stop {
    fn default() -> Self {
        Self { signal: None, grace: Duration::from_secs(5) }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Stuck {
    pub after: Duration,
    pub nudge: Option<String>,
    pub restarts: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Requirement {
    pub check: Check,
    pub otherwise: Otherwise,
    pub message: Option<Text>,
    pub delay: Duration,
    pub span: Span,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Check {
    Shell(Text),
    PreviousSuccess,
    Webhook(Text),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Otherwise {
    Fail,
    Skip,
    RetryLater,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Webhook {
    pub url: Text,
    pub on: Vec<Verdict>,
}

/// The ways of ending that a webhook or a notification can ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Verdict {
    Success,
    Failed,
    Cancelled,
    Skipped,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Files {
    pub sources: Vec<Text>,
    pub outputs: Vec<Text>,
    pub watch: Vec<Text>,
    pub env_inputs: Vec<String>,
    pub cache: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Ready {
    pub probe: Probe,
    pub timeout: Duration,
    pub span: Span,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Probe {
    Output(String),
    Port(Text),
    Http(Text),
    Shell(Text),
    Delay(Duration),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Cron {
    pub expression: String,
    pub zone: Option<String>,
    pub retrigger: CronRetrigger,
    pub catch_up: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum CronRetrigger {
    Finish,
    Always,
    Success,
    Fail,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Kubernetes {
    pub image: Option<Text>,
    pub namespace: Option<Text>,
    pub context: Option<Text>,
    pub cpu: Option<Text>,
    pub memory: Option<Text>,
    pub pod: Option<Text>,
    pub start_timeout: Duration,
    /// Jobs at once.
    pub limit: usize,
}
