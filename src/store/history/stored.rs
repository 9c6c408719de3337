//! A run as it lies in the journal: a [`Head`], then a [`Body`], both in postcard.
//!
//! Fields are stored by position, so any change to either needs a new format version.

use std::borrow::Cow;
use std::time::{Duration, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use crate::record::{Attempt, RemoteCost, RunRecord, RunState};
use crate::sys::ProcessId;

/// Every run reads the whole journal, so one huge script must not make them all slow.
const LONGEST_TEXT: usize = 16 * 1024;
/// Of a longer list, such as the attempts of a service that restarts for ever, the end is kept.
const LONGEST_LIST: usize = 1000;
const USUAL_SIZE: usize = 128;

/// What retention and estimates need. It is read without allocating.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Head<'a> {
    pub id: &'a str,
    pub task: &'a str,
    pub label: &'a str,
    pub state: RunState,
    pub duration: Duration,
    pub keep: u32,
    /// Who is working on an unfinished run.
    pub owner: Option<ProcessId>,
}

#[derive(Serialize, Deserialize)]
struct Body<'a> {
    since_epoch: Duration,
    cause: Vec<Cow<'a, str>>,
    commands: Vec<Cow<'a, str>>,
    attempts: Vec<(Option<i32>, Duration)>,
    exit_code: Option<i32>,
    reason: Option<Cow<'a, str>>,
    time_in_state: Cow<'a, [(RunState, Duration)]>,
    warnings: Vec<Cow<'a, str>>,
    phase: Option<Cow<'a, str>>,
    remote: Option<(Duration, u32)>,
}

/// One record, with only its head decoded.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub head: Head<'a>,
    pub payload: &'a [u8],
    body: &'a [u8],
}

impl<'a> Entry<'a> {
    pub fn read(payload: &'a [u8]) -> Option<Self> {
        let (head, body) = postcard::take_from_bytes(payload).ok()?;
        Some(Self { head, payload, body })
    }

    pub fn decode(&self) -> Option<RunRecord> {
        let body: Body = postcard::from_bytes(self.body).ok()?;
        let owned = |texts: Vec<Cow<str>>| texts.into_iter().map(Cow::into_owned).collect();
        let attempt = |(exit_code, duration)| Attempt { exit_code, duration };
        let remote = |(start_latency, api_calls)| RemoteCost { start_latency, api_calls };
        Some(RunRecord {
            id: self.head.id.to_owned(),
            task: self.head.task.to_owned(),
            label: self.head.label.to_owned(),
            state: self.head.state,
            cause: owned(body.cause),
            commands: owned(body.commands),
            attempts: body.attempts.into_iter().map(attempt).collect(),
            exit_code: body.exit_code,
            reason: body.reason.map(Cow::into_owned),
            started_at: UNIX_EPOCH.checked_add(body.since_epoch)?,
            duration: self.head.duration,
            time_in_state: body.time_in_state.into_owned(),
            warnings: owned(body.warnings),
            phase: body.phase.map(Cow::into_owned),
            remote: body.remote.map(remote),
        })
    }
}

/// The state in a record's [`Head`], without a check of the texts before it.
pub(super) fn state_of(payload: &[u8]) -> Option<RunState> {
    let (_id_task_and_label, state): ([&[u8]; 3], _) = postcard::from_bytes(payload).ok()?;
    Some(state)
}

pub(super) fn encode(run: &RunRecord, keep: u32, owner: Option<ProcessId>) -> Vec<u8> {
    let label = clipped(&run.label);
    let RunRecord { id, task, state, duration, .. } = run;
    let head = Head { id, task, label: &label, state: *state, duration: *duration, keep, owner };
    let body = Body {
        since_epoch: run.started_at.duration_since(UNIX_EPOCH).unwrap_or_default(),
        cause: all_clipped(&run.cause),
        commands: all_clipped(&run.commands),
        attempts: end_of(&run.attempts).map(|each| (each.exit_code, each.duration)).collect(),
        exit_code: run.exit_code,
        reason: run.reason.as_deref().map(clipped),
        time_in_state: Cow::Borrowed(&run.time_in_state),
        warnings: all_clipped(&run.warnings),
        phase: run.phase.as_deref().map(clipped),
        remote: run.remote.map(|cost| (cost.start_latency, cost.api_calls)),
    };
    // Postcard refuses only sequences of unknown length, and there is none here.
    postcard::to_extend(&(head, body), Vec::with_capacity(USUAL_SIZE)).unwrap_or_default()
}

fn end_of<T>(list: &[T]) -> impl Iterator<Item = &T> {
    list.iter().skip(list.len().saturating_sub(LONGEST_LIST))
}

fn all_clipped(texts: &[String]) -> Vec<Cow<'_, str>> {
    end_of(texts).map(|text| clipped(text)).collect()
}

fn clipped(text: &str) -> Cow<'_, str> {
    match text.split_at(text.floor_char_boundary(LONGEST_TEXT)) {
        (whole, "") => whole.into(),
        (start, rest) => format!("{start}… ({} more bytes)", rest.len()).into(),
    }
}
