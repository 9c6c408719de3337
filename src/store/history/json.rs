//! The JSON form of a run. Other programs read it: keys may be added, never changed.

use std::time::Duration;

use serde_json::{Map, Value, json};

use crate::record::{Attempt, RemoteCost, RunRecord};

/// The run as `--json`, `--events` and webhooks give it. Every key is always present.
pub(crate) fn record_json(run: &RunRecord) -> Value {
    let started_at = jiff::Timestamp::try_from(run.started_at).ok();
    let times = run.time_in_state.iter();
    let times = times.map(|(state, time)| (state.name().to_owned(), milliseconds(*time).into()));
    json!({
        "id": run.id,
        "task": run.task,
        "label": run.label,
        "state": run.state.name(),
        "exit_code": run.exit_code,
        "reason": run.reason,
        "started_at": started_at.map(|time| format!("{time:.3}")),
        "duration_ms": milliseconds(run.duration),
        "cause": run.cause,
        "commands": run.commands,
        "attempts": run.attempts.iter().map(attempt_json).collect::<Value>(),
        "time_in_state_ms": times.collect::<Map<_, _>>(),
        "warnings": run.warnings,
        "phase": run.phase,
        "remote": run.remote.map(remote_json),
    })
}

fn attempt_json(attempt: &Attempt) -> Value {
    json!({ "exit_code": attempt.exit_code, "duration_ms": milliseconds(attempt.duration) })
}

fn remote_json(cost: RemoteCost) -> Value {
    json!({ "start_latency_ms": milliseconds(cost.start_latency), "api_calls": cost.api_calls })
}

fn milliseconds(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}
