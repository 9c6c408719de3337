//! The table of run states.

use crate::record::RunState::{self, *};

pub(super) fn allows(from: RunState, to: RunState) -> bool {
    let next: &[RunState] = match from {
        Scheduled => &[Blocked, Checking, Skipped, Failed, Cancelled],
        // Failed: its time ran out between two checks of a `require`.
        Blocked => &[Scheduled, Failed, Cancelled],
        Checking => &[Scheduled, Blocked, Starting, UpToDate, Skipped, Failed, Cancelled],
        Starting => &[Running, Stopping, Retrying, Failed, Cancelled],
        // Up to date: every instance of an `each` was.
        Running => &[Stuck, Stopping, Retrying, Success, UpToDate, Failed, Cancelled],
        Stuck => &[Running, Stopping],
        // Running: the next `try`, or a `finally` step.
        Stopping => &[Running, Retrying, Failed, Cancelled],
        Retrying => &[Starting, Running, Failed, Cancelled],
        // No run becomes orphaned here: history finds that out about another process.
        Success | UpToDate | Skipped | Failed | Cancelled | Orphaned => &[],
    };
    next.contains(&to)
}
