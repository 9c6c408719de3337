//! The ways in which a run ends.

use std::sync::Arc;
use std::time::Duration;

use crate::diagnostic::Problem;
use crate::notice::RunId;
use crate::record::RunState;
use crate::taskfile::ScriptPlace;

const TIMED_OUT: i32 = 124;

#[derive(Clone, Debug)]
pub(crate) enum Outcome {
    Success,
    UpToDate,
    Skipped(String),
    Failed(Fault),
    Cancelled(Why),
}

#[derive(Clone, Debug)]
pub(crate) enum Fault {
    Exit {
        place: ScriptPlace,
        code: i32,
    },
    /// A service's command ended before the service was ready.
    EarlyExit {
        place: ScriptPlace,
        code: i32,
    },
    Timeout {
        limit: Limit,
        after: Duration,
        place: Option<ScriptPlace>,
    },
    Stuck {
        place: Option<ScriptPlace>,
    },
    /// A part of the run failed, or a task that it called.
    Inherited(Blame),
    /// No retry can mend it.
    Problem {
        problem: Box<Problem>,
        code: i32,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Limit {
    Total,
    Attempt,
    Idle,
    Try,
    Ready,
}

/// The run whose own fault a failure goes back to.
#[derive(Clone, Debug)]
pub(crate) struct Blame {
    pub run: RunId,
    pub label: Arc<str>,
    pub code: i32,
    pub timed_out: bool,
}

/// The reason for a cancellation.
#[derive(Clone, Debug)]
pub(crate) enum Why {
    NeedFailed(Blame),
    /// A task that it needs or calls was cancelled.
    NeedCancelled,
    WaveFailed,
    Event(Arc<str>),
    Superseded,
    Asked,
    Interrupted(super::Interruption),
    /// Whoever waited for it has gone.
    Unwanted,
}

/// An outcome as those who wait for the run see it.
#[derive(Clone, Debug)]
pub(super) enum Ended {
    Well { up_to_date: bool },
    Failed(Blame),
    Cancelled,
}

impl Outcome {
    pub fn state(&self) -> RunState {
        match self {
            Self::Success => RunState::Success,
            Self::UpToDate => RunState::UpToDate,
            Self::Skipped(_) => RunState::Skipped,
            Self::Failed(_) => RunState::Failed,
            Self::Cancelled(_) => RunState::Cancelled,
        }
    }

    pub fn exit_code(&self) -> Option<i32> {
        match self {
            Self::Failed(fault) => Some(fault.code()),
            Self::Cancelled(_) => None,
            _ => Some(0),
        }
    }

    pub(super) fn as_seen(&self, run: RunId, label: &Arc<str>) -> Ended {
        match self {
            Self::Failed(Fault::Inherited(blame)) | Self::Cancelled(Why::NeedFailed(blame)) => {
                Ended::Failed(blame.clone())
            }
            Self::Failed(fault) => {
                let (code, timed_out) = (fault.code(), fault.is_timeout());
                Ended::Failed(Blame { run, label: label.clone(), code, timed_out })
            }
            Self::Cancelled(_) => Ended::Cancelled,
            other => Ended::Well { up_to_date: matches!(other, Self::UpToDate) },
        }
    }
}

impl Fault {
    pub fn code(&self) -> i32 {
        match self {
            Self::Stuck { .. } | Self::EarlyExit { code: 0, .. } => 1,
            Self::Exit { code, .. } | Self::EarlyExit { code, .. } | Self::Problem { code, .. } => {
                *code
            }
            Self::Timeout { .. } => TIMED_OUT,
            Self::Inherited(blame) => blame.code,
        }
    }

    pub fn is_timeout(&self) -> bool {
        matches!(self, Self::Timeout { .. } | Self::Inherited(Blame { timed_out: true, .. }))
    }

    /// The task file is wrong in a way that shows only now.
    pub fn bad_input(problem: Problem) -> Self {
        Self::Problem { problem: Box::new(problem), code: 2 }
    }
}

impl From<Problem> for Fault {
    fn from(problem: Problem) -> Self {
        Self::Problem { problem: Box::new(problem), code: 1 }
    }
}
