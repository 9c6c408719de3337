//! `(state, input, now) -> effects`: waves, triggers, policies and run states.
//!
//! Nothing here reads a clock, a file or a process. Whatever needs the outside world is a
//! [`Chore`] that the orchestrator answers. Runs start only on [`Input::Tick`], so all that is
//! known at one moment is planned before any of it is chosen. Consequences go through a queue of
//! work and never through recursion, because chains can be 100,000 tasks long.

mod chain;
mod contention;
mod dispatch;
mod ending;
mod gates;
mod outcome;
mod plan;
mod protocol;
mod rank;
mod run;
mod services;
mod slots;
mod states;
mod steps;
mod supervise;
#[cfg(test)]
mod tests;
mod timers;
mod wave;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
pub(crate) use outcome::{Fault, Limit, Outcome, Why};
pub(crate) use protocol::*;

use crate::notice::{Level, RunId, WaveId};
use crate::record::RunState;
use crate::taskfile::{Instance, Task};
use dispatch::Event;
use outcome::Ended;
use run::{Key, Next, Run, Wait};
use wave::Wave;

/// A permitted loop of events that runs no command must still let a signal in.
const MOVES_IN_A_TICK: usize = 4096;
/// So must a storm of triggers, in which one move has hundreds of effects.
const EFFECTS_IN_A_TICK: usize = 4 * MOVES_IN_A_TICK;
const EFFECTS_KEPT_ROOM_FOR: usize = 64;

#[derive(Default)]
pub(crate) struct Engine {
    now: Duration,
    waves: BTreeMap<WaveId, Wave>,
    /// In no order: whatever has effects goes through [`Engine::runs_where`].
    runs: HashMap<RunId, Box<Run>>,
    last_number: u64,
    work: VecDeque<Work>,
    effects: Vec<Effect>,
    timers: timers::Timers,
    slots: slots::Slots,
    estimates: rank::Estimates,
    /// The unfinished runs of each task instance, oldest first, over all waves.
    instances: HashMap<Key, Vec<RunId>>,
    /// The unfinished runs of services.
    services: Vec<RunId>,
    /// The unfinished runs that have a `cancel-on`.
    cancellable: Vec<RunId>,
    /// For watch waves: the instances that succeeded and that no change has affected since.
    settled: HashMap<Key, Arc<Task>>,
    /// When each task's `cooldown` ends.
    cooling: HashMap<String, Duration>,
    /// How many runs can act without another run acting first.
    busy: usize,
    /// The last tick stopped short.
    has_more: bool,
}

enum Work {
    /// Void if the run has come to wait for something else since.
    Advance(Ticket),
    Fire(Event),
    Cancel(RunId, Why),
    ChildEnded {
        waiter: RunId,
        child: Ended,
    },
}

impl Engine {
    /// `jobs` is the most runs that may work on this machine at once.
    pub fn new(jobs: usize) -> Self {
        Self { slots: slots::Slots::new(jobs), ..Self::default() }
    }

    /// `now` counts from any fixed moment, and stands still while tasks are paused.
    pub fn step(&mut self, input: Input, now: Duration) -> Vec<Effect> {
        self.now = now;
        match input {
            Input::Begin(wave, request) => self.begin(wave, *request),
            Input::Answer(ticket, answer) if self.is_current(ticket) => {
                self.take_answer(ticket.run, answer);
            }
            Input::Heard(run, heard) if self.runs.contains_key(&run) => self.hear(run, heard),
            Input::Answer(..) | Input::Heard(..) => {}
            Input::Cancel(target) => self.cancel_target(&target),
            Input::Interrupt(interruption) => self.interrupt(interruption),
            Input::Kill => self.kill_all(),
            Input::Capacity(capacity) => self.slots.capacity = capacity,
            Input::Estimates(known) => self.estimates.learn_all(known),
            Input::Tick => self.tick(),
        }
        self.drain();
        std::mem::take(&mut self.effects)
    }

    /// Takes back the list of a step's effects, emptied, so that the next step need not grow one.
    pub fn reuse(&mut self, mut effects: Vec<Effect>) {
        effects.clear();
        effects.shrink_to(EFFECTS_KEPT_ROOM_FOR);
        self.effects = effects;
    }

    /// When the next [`Input::Tick`] is due, if nothing happens before.
    pub fn deadline(&self) -> Option<Duration> {
        self.has_more.then_some(self.now).or(self.timers.next())
    }

    pub fn is_idle(&self) -> bool {
        self.waves.is_empty()
    }

    /// Whether the run is a service that is ready now.
    pub fn is_up(&self, id: RunId) -> bool {
        self.runs.get(&id).is_some_and(|run| run.service.up)
    }

    /// The run whose locks this one may use.
    pub fn lender(&self, id: RunId) -> Option<RunId> {
        self.runs.get(&id)?.origin.standing.lender
    }

    fn tick(&mut self) {
        while let Some((run, timer)) = self.timers.pop_due(self.now) {
            self.expire(run, timer);
            self.drain();
        }
        for _ in 0..MOVES_IN_A_TICK {
            self.has_more = self.settle_waves() || self.start_one() || self.break_stall();
            self.drain();
            if !self.has_more || self.effects.len() > EFFECTS_IN_A_TICK {
                break;
            }
        }
        self.launch_commands();
    }

    fn drain(&mut self) {
        loop {
            match self.work.pop_front() {
                Some(Work::Advance(ticket)) if self.is_current(ticket) => self.advance(ticket.run),
                Some(Work::Advance(_)) => {}
                Some(Work::Fire(event)) => self.dispatch(event),
                Some(Work::Cancel(run, why)) => self.cancel(run, why),
                Some(Work::ChildEnded { waiter, child }) => self.child_ended(waiter, child),
                None if self.plan_one() => {}
                None => return,
            }
        }
    }

    fn is_current(&self, ticket: Ticket) -> bool {
        self.runs.get(&ticket.run).is_some_and(|run| run.serial == ticket.serial)
    }

    /// Every entry point checks that its run is unfinished, and returns after finishing it.
    fn run(&mut self, id: RunId) -> &mut Run {
        self.runs.get_mut(&id).expect("the run is unfinished")
    }

    /// In the order planned.
    fn runs_where(&self, is_wanted: impl Fn(&Run) -> bool) -> Vec<RunId> {
        let wanted = self.runs.iter().filter(|(_, run)| is_wanted(run));
        let mut ids: Vec<_> = wanted.map(|(id, _)| *id).collect();
        ids.sort_unstable();
        ids
    }

    fn wave(&mut self, id: WaveId) -> &mut Wave {
        self.waves.get_mut(&id).expect("a wave outlives its runs")
    }

    fn request_of(&self, id: RunId) -> &Request {
        &self.waves[&self.runs[&id].wave].request
    }

    fn number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    /// Voids whatever the run was waiting for before.
    fn wait(&mut self, id: RunId, wait: Wait) -> Ticket {
        let run = self.run(id);
        let was_busy = std::mem::replace(&mut run.wait, wait).is_busy();
        run.serial += 1;
        let ticket = Ticket { run: id, serial: run.serial };
        self.busy = self.busy + usize::from(wait.is_busy()) - usize::from(was_busy);
        ticket
    }

    fn proceed(&mut self, id: RunId, next: Next) {
        self.run(id).next = next;
        let ticket = self.wait(id, Wait::Nothing);
        self.work.push_back(Work::Advance(ticket));
    }

    fn ask(&mut self, id: RunId, chore: Chore) {
        let ticket = self.wait(id, Wait::Answer(chore));
        self.effects.push(Effect::Ask(ticket, chore));
    }

    /// The one place where a state changes.
    fn enter(&mut self, id: RunId, state: RunState) {
        let now = self.now;
        let run = self.run(id);
        if run.state == state {
            return;
        }
        debug_assert!(states::allows(run.state, state), "{} to {state}", run.state);
        if !states::allows(run.state, state) {
            let text = format!("a run went from {} to {state}, which is a bug", run.state);
            self.note(id, Level::Warning, text);
        }
        let run = self.run(id);
        let spent = now.saturating_sub(std::mem::replace(&mut run.since, now));
        run.state = state;
        self.effects.push(Effect::State { run: id, state, spent });
    }

    fn note(&mut self, id: RunId, level: Level, text: String) {
        self.effects.push(Effect::Note { run: Some(id), level, text });
    }
}
