//! The library's one error type.

use std::sync::Arc;

use crate::diagnostic::Problems;

/// What went wrong. It displays as `runner` would print it, without colour, and so may take
/// several lines. The wording is for people and may change.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A task file, definition, name or value is wrong. Nothing was started or changed.
    #[error("{message}")]
    #[non_exhaustive]
    Invalid {
        /// The diagnostic.
        message: String,
    },
    /// The task failed or timed out, or one that it needs did.
    #[error("{message}")]
    #[non_exhaustive]
    Failed {
        /// What `runner` would exit with: 124 after a timeout, 128+N after signal N.
        exit_code: i32,
        /// The diagnostic.
        message: String,
    },
    /// The run was stopped, replaced by a newer one, or never started.
    #[error("{message}")]
    #[non_exhaustive]
    Cancelled {
        /// What was cancelled, and why.
        message: String,
    },
    /// A callback returned an error, or panicked.
    #[error("a callback for `{event}` failed: {cause}")]
    #[non_exhaustive]
    Callback {
        /// The event that it was called for.
        event: String,
        /// What it returned.
        cause: Arc<dyn std::error::Error + Send + Sync>,
    },
    /// History could not be read, or output could not be written.
    #[error("{message}")]
    #[non_exhaustive]
    Io {
        /// What was tried, and the cause.
        message: String,
    },
    /// The orchestrator has been shut down, and starts nothing more.
    #[error("the orchestrator has been shut down")]
    ShutDown,
}

impl Error {
    pub(super) fn invalid(problems: impl Into<Problems>) -> Self {
        Self::Invalid { message: problems.into().to_string() }
    }

    pub(super) fn io(cause: impl ToString) -> Self {
        Self::Io { message: cause.to_string() }
    }

    pub(super) fn cancelled(label: &str, reason: &str) -> Self {
        Self::Cancelled { message: format!("`{label}` was cancelled: {reason}") }
    }
}
