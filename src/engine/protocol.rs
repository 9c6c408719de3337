//! What goes into the engine, and what comes out.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use super::{Fault, Instance, Outcome};
use crate::diagnostic::Problem;
use crate::exec::Control;
use crate::graph::TaskId;
use crate::notice::{Level, RunId, WaveId};
use crate::record::{Attempt, RunState};
use crate::taskfile::{Arguments, Goal, Project, Retrigger, ScriptPlace};
use crate::template::Value;

/// The outside cause of a wave.
#[derive(Clone, Debug, Default)]
pub(crate) struct Request {
    pub project: Arc<Project>,
    pub goals: Vec<Goal>,
    /// Start all goals together, and not each when the wave has come to rest after the one before.
    pub parallel: bool,
    /// Fired once the first goals are planned, so that they can join them.
    pub events: Vec<String>,
    /// The wave is the orchestrator's whole life: it fires `orchestrator_started` and `_shutdown`.
    pub is_only_wave: bool,
    pub on_failure: OnFailure,
    pub no_deps: bool,
    pub no_triggers: bool,
    /// Replaces `retrigger` for the goals and for what `events` trigger. A service that is up is
    /// shared with a wave that names it, unless this is `Restart`.
    pub retrigger_roots: Option<Retrigger>,
    /// Replaces `retrigger` for every other run.
    pub retrigger_rest: Option<Retrigger>,
    /// The wave finishes once its services are ready, and they stay up.
    pub detach_services: bool,
    /// The goals are services whose last command already runs: only that one is asked for.
    pub adopt: bool,
    /// Makes this a watch wave. It passes over each goal and need that has succeeded in a watch
    /// wave and has not been in such a set since, so the set has to hold dependants too.
    pub affected: Option<HashSet<TaskId>>,
    /// The keys of instances that an earlier wave has run for this one. Needs of them are met.
    pub met: Option<Arc<HashSet<Arc<str>>>>,
    /// Other waves may start at any moment, so no command of this one is alone.
    pub has_company: bool,
    /// Tasks meant for Kubernetes run here.
    pub local: bool,
    /// Nothing really runs, so nothing is confirmed, locked, required or waited for.
    pub dry: bool,
    /// Every `confirm` is answered already.
    pub yes: bool,
    /// No attempt is retried without [`Heard::RetryPattern`], as if each task had `matching`.
    pub vets_retries: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum OnFailure {
    /// Running tasks finish, and only handlers start.
    #[default]
    Stop,
    KeepGoing,
    FailFast,
}

#[derive(Debug)]
pub(crate) enum Input {
    Begin(WaveId, Box<Request>),
    Answer(Ticket, Result<Answer, Fault>),
    Heard(RunId, Heard),
    Cancel(Target),
    /// Stop every wave and every service. `finally` steps run, and no trigger fires.
    Interrupt(Interruption),
    /// End every command at once, and start no other.
    Kill,
    /// How many job slots a jobserver allows just now.
    Capacity(usize),
    /// Past durations by label, in answer to [`Effect::WantEstimates`].
    Estimates(HashMap<String, Duration>),
    /// Act on the time, and start what can start.
    Tick,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Interruption {
    /// `None` for an orderly shutdown.
    pub signal: Option<i32>,
    /// The terminal has sent it to the commands in the foreground too.
    pub from_terminal: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Target {
    Wave(WaveId),
    Run(RunId),
}

/// News of a run's command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Heard {
    Started,
    /// Needed only under `timeout idle=` or `stuck`.
    Output,
    /// The output matched `retry matching=`, or a retry has been vetted.
    RetryPattern,
    /// The output matched the `on=` of the current `try`.
    TryPattern,
    /// A service's `ready` probe has passed.
    Ready,
}

/// Names one wait of one run, so that a late answer is not taken for the next one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket {
    pub run: RunId,
    pub(super) serial: u64,
}

/// Work for the orchestrator. A run has at most one at a time, and any may end in a [`Fault`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Chore {
    /// Does someone else hold this service? `Done` if not, else `UpToDate`.
    Reuse,
    /// `Done` for a yes.
    Confirm,
    /// Evaluate the arguments of every need, or of the `call` at this step: `Bound`.
    Bind { step: Option<usize> },
    /// Take the task's locks, or borrow them from `lender`: `Done`, or `Busy` unless `wait`.
    Lock { lender: Option<RunId>, wait: bool },
    /// `Done` or `Unmet`.
    Require(usize),
    /// List the values of `each`: `Items`.
    Expand,
    /// Decide on freshness, make the worktree, open the checkpoint: `UpToDate` or `StartAt`.
    Prepare,
    /// `Exited`.
    Command { place: ScriptPlace, attempt: u32, alone: bool, interactive: bool, remote: bool },
    /// Make it durable that the phase at this step has finished: `Done`.
    Checkpoint(usize),
    /// Undo or record what `Prepare` began, and check the outputs: `Done`.
    Conclude { succeeded: bool },
}

#[derive(Debug)]
pub(crate) enum Answer {
    Done,
    UpToDate,
    Bound(Vec<Arguments>),
    Busy,
    Unmet(Problem),
    Items(Vec<Value>),
    StartAt(usize),
    Exited(i32),
}

#[derive(Debug)]
pub(crate) enum Effect {
    /// Comes again if a service of a finished wave triggers something.
    WaveStarted(WaveId),
    Planned(Planned),
    /// One more event has asked for a run that has not started.
    Joined {
        run: RunId,
        event: Arc<str>,
    },
    /// The wave's goal is this run, which may be of another wave.
    Goal {
        wave: WaveId,
        run: RunId,
    },
    /// `spent` is the time in the state before.
    State {
        run: RunId,
        state: RunState,
        spent: Duration,
    },
    Attempted(RunId, Attempt),
    Event {
        name: Arc<str>,
        wave: WaveId,
        run: Option<RunId>,
    },
    Ask(Ticket, Chore),
    /// Drop the run's chore, which is no running command.
    Abort(RunId),
    Control(RunId, Control),
    Unlock(RunId),
    Note {
        run: Option<RunId>,
        level: Level,
        text: String,
    },
    /// Follows the run's final `State`. Only its events come after it.
    Finished(RunId, Outcome),
    WaveFinished(WaveId, WaveEnd),
    /// Nothing refers to the wave any more.
    WaveGone(WaveId),
    /// Runs compete for slots. None starts before [`Input::Estimates`].
    WantEstimates,
}

#[derive(Debug)]
pub(crate) struct Planned {
    pub run: RunId,
    pub wave: WaveId,
    pub instance: Instance,
    pub label: String,
    /// The run that calls this one, or that it is a part of.
    pub parent: Option<RunId>,
    /// An instance of an `each`, or a phase.
    pub is_part: bool,
    pub events: Vec<Arc<str>>,
    /// The latest events of its chain, oldest first.
    pub cause: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct WaveEnd {
    pub exit_code: i32,
    /// The run whose own fault set the code.
    pub failure: Option<RunId>,
    /// It was interrupted, or one of its goals was cancelled or replaced by a newer wave's.
    pub cancelled: bool,
}
