//! One run of one task instance.

use std::sync::Arc;
use std::time::Duration;

use super::chain::Chain;
use super::outcome::{Ended, Fault, Outcome, Why};
use super::{Chore, Ticket};
use crate::notice::{RunId, WaveId};
use crate::record::RunState;
use crate::taskfile::{Instance, Kind, ScriptPlace, Task};

/// See [`Instance::key`].
pub(super) type Key = Arc<str>;

/// What a run does when it is next advanced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Next {
    Plan,
    Confirm,
    Needs,
    /// Queue for a slot, and pass the gates.
    Admit,
    Lock,
    Require(usize),
    Prepare,
    Attempt,
    Step {
        step: usize,
        alternative: usize,
    },
    Finally(usize),
    Conclude,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wait {
    Nothing,
    /// For its turn in its wave's plan.
    Plan,
    Needs,
    Slot,
    /// For a run that the graph puts before it.
    Order,
    /// For room under its `concurrency`.
    Turn,
    /// For the end of the tick, when it is known whether its command is alone.
    Launch(ScriptPlace),
    Answer(Chore),
    Children,
    Timer,
}

impl Wait {
    pub fn is_busy(self) -> bool {
        !matches!(self, Self::Needs | Self::Order | Self::Turn | Self::Children)
    }
}

/// Why a run's command or children are being stopped.
#[derive(Clone, Debug)]
pub(super) enum Halt {
    Cancel(Why),
    Fail(Fault),
    /// It was stuck, and starts over.
    Restart,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Role {
    /// A goal, or triggered by an event.
    #[default]
    Root,
    Needed,
    Called,
    /// An instance of an `each`, or a phase.
    Part,
}

/// What a run passes on to all that it waits for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Standing {
    /// It goes back to an event other than a success, so it starts after a failure too.
    pub handler: bool,
    /// A running task waits for it, so it starts after a failure, first, and in any order.
    pub urgent: bool,
    /// The run whose locks it may use.
    pub lender: Option<RunId>,
}

impl Standing {
    pub fn with(self, other: Self) -> Self {
        Self {
            handler: self.handler || other.handler,
            urgent: self.urgent || other.urgent,
            lender: self.lender.or(other.lender),
        }
    }
}

/// How a run came to be planned.
#[derive(Clone, Default)]
pub(super) struct Origin {
    pub role: Role,
    pub parent: Option<RunId>,
    pub standing: Standing,
    pub cause: Chain,
    pub events: Vec<Arc<str>>,
    pub is_goal: bool,
    /// A caller decides what its failure means for the wave.
    pub answers_to_caller: bool,
    pub interactive: bool,
}

pub(super) struct Run {
    pub wave: WaveId,
    pub instance: Instance,
    pub key: Key,
    pub label: Arc<str>,
    pub origin: Origin,
    pub state: RunState,
    pub since: Duration,
    pub next: Next,
    pub wait: Wait,
    pub serial: u64,
    pub links: Links,
    pub place: Place,
    pub progress: Progress,
    pub service: Service,
    /// A watched file has changed since it was planned.
    pub stale: bool,
}

/// Who waits for whom.
#[derive(Default)]
pub(super) struct Links {
    /// Those who need it or call it, and the whole that it is a part of.
    pub waiters: Vec<RunId>,
    /// The runs that it waits for; some may have finished.
    pub awaits: Vec<RunId>,
    pub unfinished: usize,
    /// The worst way in which one of its children has ended.
    pub children_ended: Option<Ended>,
    /// Other waves that wait for it, each with whether it is a goal there.
    pub followers: Vec<(WaveId, bool)>,
    /// The runs that a gate holds back on its account.
    pub held_back: Vec<Ticket>,
}

/// Where a run stands in the competition for slots.
#[derive(Default)]
pub(super) struct Place {
    /// Its position in the order written.
    pub order: u64,
    pub rank: Option<u64>,
    /// It has passed the gates, and counts against its `concurrency`.
    pub admitted: bool,
    pub unordered: bool,
    /// The lane in which it holds a slot.
    pub slot: Option<usize>,
    pub holds_locks: bool,
}

#[derive(Default)]
pub(super) struct Progress {
    /// An attempt has begun, so `finally` is owed.
    pub started: bool,
    pub prepared: bool,
    pub first_step: usize,
    pub attempts: u32,
    /// When the current attempt began, while there is one.
    pub attempt_since: Option<Duration>,
    pub retries: u32,
    pub restarts: u32,
    pub last_output: Duration,
    pub matched_retry: bool,
    pub matched_try: bool,
    pub halt: Option<Halt>,
    /// Settled when the last attempt ends; only `finally` and the outputs can still change it.
    pub outcome: Option<Outcome>,
    pub killed: bool,
}

#[derive(Default)]
pub(super) struct Service {
    pub up: bool,
    /// Once it has been ready, its wave no longer waits for it.
    pub was_ready: bool,
    pub adopted: bool,
    /// It stays up when no wave holds it.
    pub pinned: bool,
    /// It stops once its dependants have.
    pub doomed: Option<Why>,
    /// The names of the services that it needs, directly or not.
    pub relies_on: Vec<String>,
}

impl Run {
    pub fn new(wave: WaveId, instance: Instance, key: Key, origin: Origin, now: Duration) -> Self {
        Self {
            wave,
            key,
            label: instance.label().into(),
            instance,
            origin,
            state: RunState::Scheduled,
            since: now,
            next: Next::Plan,
            wait: Wait::Needs,
            serial: 0,
            links: Links::default(),
            place: Place::default(),
            progress: Progress::default(),
            service: Service::default(),
            stale: false,
        }
    }

    pub fn task(&self) -> &Arc<Task> {
        &self.instance.task
    }

    pub fn is_part(&self) -> bool {
        self.origin.role == Role::Part
    }

    pub fn is_in_pipeline(&self) -> bool {
        matches!(self.task().kind, Kind::Pipeline | Kind::Phase { .. })
    }

    pub fn is_being_cancelled(&self) -> bool {
        self.service.doomed.is_some()
            || matches!(self.progress.halt, Some(Halt::Cancel(_)))
            || matches!(self.progress.outcome, Some(Outcome::Cancelled(_)))
    }

    /// The command that it is running or about to run.
    pub fn command(&self) -> Option<ScriptPlace> {
        match self.wait {
            Wait::Launch(place) | Wait::Answer(Chore::Command { place, .. }) => Some(place),
            _ => None,
        }
    }

    /// Whether its command is the one that a service stays up in.
    pub fn is_serving(&self) -> bool {
        self.task().is_service()
            && self.command().is_some()
            && self.command() == self.task().last_run()
    }
}
