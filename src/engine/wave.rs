//! A wave: everything that follows from one outside cause.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::dispatch::Event;
use super::outcome::{Blame, Ended, Why};
use super::plan::Want;
use super::run::{Key, Origin};
use super::{Effect, Engine, Instance, Interruption, OnFailure, Request, Target, WaveEnd, Work};
use crate::graph::TaskId;
use crate::notice::{RunId, WaveId};
use crate::taskfile::events;

#[derive(Default)]
pub(super) struct Wave {
    pub request: Request,
    /// The goals that have not been planned yet.
    pub goals: VecDeque<(Instance, Origin)>,
    /// The outside events that have not been fired yet.
    events: Vec<String>,
    /// Worked off from the front, and needs are put there: so planning is depth first.
    pub plan: VecDeque<Want>,
    /// The run that the plan waits for.
    pub planner: Option<RunId>,
    /// The one run of each instance that all who need it share.
    pub shared: HashMap<Key, Shared>,
    /// The unfinished runs of each task, if the graph can put one before another.
    pub by_task: HashMap<TaskId, Vec<RunId>>,
    /// Tasks with no unfinished run at them or before them.
    pub clear: HashSet<TaskId>,
    /// The events that have triggered something.
    pub fired: HashSet<Arc<str>>,
    pub loops_reported: HashSet<Arc<str>>,
    pub triggered_weights: Option<Vec<u64>>,
    /// Runs that it has to wait for, its own and those that it follows.
    pub active: usize,
    /// Its unfinished runs, services that are up among them.
    pub members: usize,
    pub planned: usize,
    /// The size of the arguments of its unfinished runs.
    pub argument_bytes: usize,
    /// The services that it uses, each with whether it stays for that service's sake.
    pub services: Vec<(RunId, bool)>,
    /// The services that it has let go and that are stopping.
    pub leaving: Vec<RunId>,
    pub failure: Option<Blame>,
    pub halted: bool,
    pub cancelled: bool,
    signal: Option<i32>,
    /// Its events trigger nothing.
    pub muted: bool,
    /// Two of its commands have run at once.
    pub overlapped: bool,
    owes_shutdown_event: bool,
    pub finished: bool,
}

pub(super) enum Shared {
    Live(RunId),
    Over(Ended),
}

impl Wave {
    pub fn is_planning(&self) -> bool {
        self.planner.is_some() || !self.plan.is_empty()
    }

    /// Whether the graph has an edge that `needs` does not already make it wait for.
    pub fn is_ordered_by_graph(&self) -> bool {
        self.request.no_deps || !self.request.project.triggers.is_empty()
    }
}

impl Engine {
    pub(super) fn begin(&mut self, id: WaveId, request: Request) {
        self.effects.push(Effect::WaveStarted(id));
        self.unsettle(&request);
        let goals = request.goals.iter().map(|goal| {
            let task = request.project.task(goal.task).clone();
            (
                Instance::new(task, goal.arguments.clone()),
                Origin { is_goal: true, ..Origin::default() },
            )
        });
        let wave = Wave {
            goals: goals.collect(),
            events: request.events.clone(),
            owes_shutdown_event: request.is_only_wave,
            muted: request.no_triggers,
            request,
            ..Wave::default()
        };
        if wave.request.is_only_wave {
            self.work.push_back(Work::Fire(Event::outside(id, events::ORCHESTRATOR_STARTED)));
        }
        self.waves.insert(id, wave);
    }

    fn unsettle(&mut self, request: &Request) {
        let Some(affected) = &request.affected else { return };
        let is_affected =
            |name: &str| request.project.find(name).is_none_or(|task| affected.contains(&task.id));
        self.settled.retain(|_, task| !is_affected(&task.name));
        self.runs.values_mut().for_each(|run| run.stale |= is_affected(&run.task().name));
    }

    /// Moves on one wave that has come to rest, and says whether there was one.
    pub(super) fn settle_waves(&mut self) -> bool {
        let at_rest = self.waves.iter().filter(|(_, wave)| wave.active == 0 && !wave.is_planning());
        let at_rest = at_rest.filter(|(_, wave)| !wave.finished || wave.members == 0);
        let at_rest: Vec<WaveId> = at_rest.map(|(id, _)| *id).collect();
        at_rest.into_iter().any(|id| self.settle(id)) || self.stop_doomed_services()
    }

    fn settle(&mut self, id: WaveId) -> bool {
        let wave = self.wave(id);
        if wave.finished {
            self.waves.remove(&id);
            self.effects.push(Effect::WaveGone(id));
        } else if !wave.goals.is_empty() || !wave.events.is_empty() {
            let count = if wave.request.parallel { usize::MAX } else { 1 }.min(wave.goals.len());
            wave.plan
                .extend(wave.goals.drain(..count).map(|(goal, origin)| Want::Goal(goal, origin)));
            wave.plan.extend(wave.events.drain(..).map(Want::Event));
        } else if !wave.services.is_empty() {
            return self.let_services_go(id);
        } else if !wave.leaving.is_empty() {
            return false;
        } else if std::mem::take(&mut wave.owes_shutdown_event) {
            // After a signal the wave stays muted, so this starts its own tasks and no more.
            let asked_for = (!wave.request.no_triggers).then_some(events::ORCHESTRATOR_SHUTDOWN);
            wave.request.events.extend(asked_for.map(String::from));
            self.work.push_back(Work::Fire(Event::outside(id, events::ORCHESTRATOR_SHUTDOWN)));
        } else {
            self.finish_wave(id);
        }
        true
    }

    fn finish_wave(&mut self, id: WaveId) {
        let wave = self.wave(id);
        let failure = wave.failure.as_ref();
        let code = wave.signal.map(|signal| 128 + signal).or(failure.map(|blame| blame.code));
        let end = WaveEnd {
            exit_code: code.unwrap_or(wave.cancelled.into()),
            failure: failure.map(|blame| blame.run),
            cancelled: wave.cancelled,
        };
        // What its services trigger from now on starts afresh, though their chains of events go on.
        let request = Request { affected: None, adopt: false, ..std::mem::take(&mut wave.request) };
        let (members, muted, fired) = (wave.members, wave.muted, std::mem::take(&mut wave.fired));
        *wave = Wave { request, members, muted, fired, finished: true, ..Wave::default() };
        self.effects.push(Effect::WaveFinished(id, end));
    }

    pub(super) fn fail_wave(&mut self, id: WaveId, blame: &Blame) {
        let wave = self.wave(id);
        if wave.finished || wave.failure.is_some() {
            return;
        }
        wave.failure = Some(blame.clone());
        let policy = wave.request.on_failure;
        if policy == OnFailure::KeepGoing {
            return;
        }
        wave.halted = true;
        wave.goals.clear();
        wave.plan.retain(|want| !matches!(want, Want::Goal(..)));

        let stopped = self.runs_where(|run| {
            let goes_on =
                run.progress.started || run.origin.standing.handler || run.origin.standing.urgent;
            // A whole stays to report the failure of its part.
            let is_whole = run.progress.started && run.links.awaits.contains(&blame.run);
            let is_own = run.wave == id && !run.service.was_ready;
            is_own && (!goes_on || (policy == OnFailure::FailFast && !is_whole))
        });
        self.work.extend(stopped.into_iter().map(|run| Work::Cancel(run, Why::WaveFailed)));
    }

    pub(super) fn cancel_target(&mut self, target: &Target) {
        match target {
            Target::Wave(id) if self.waves.contains_key(id) => self.cancel_wave(*id, &Why::Asked),
            Target::Wave(_) => {}
            Target::Run(id) => self.work.push_back(Work::Cancel(*id, Why::Asked)),
        }
    }

    pub(super) fn interrupt(&mut self, interruption: Interruption) {
        let why = Why::Interrupted(interruption);
        for id in self.waves.keys().copied().collect::<Vec<_>>() {
            let wave = self.wave(id);
            wave.muted = true;
            wave.signal = wave.signal.or(interruption.signal).filter(|_| !wave.finished);
            self.cancel_wave(id, &why);
        }
        self.work.extend(self.services.iter().map(|service| Work::Cancel(*service, why.clone())));
    }

    pub(super) fn forget_shutdown_events(&mut self) {
        self.waves.values_mut().for_each(|wave| wave.owes_shutdown_event = false);
    }

    fn cancel_wave(&mut self, id: WaveId, why: &Why) {
        let wave = self.wave(id);
        (wave.cancelled, wave.halted) = (!wave.finished, !wave.finished);
        wave.goals.clear();
        wave.events.clear();
        wave.plan.retain(|want| !matches!(want, Want::Goal(..) | Want::Event(_)));
        let mut followed = 0;
        for run in self.runs.values_mut() {
            followed += run.links.followers.extract_if(.., |(wave, _)| *wave == id).count();
        }
        let own = self.runs_where(|run| run.wave == id && !run.service.was_ready);
        self.work.extend(own.into_iter().map(|run| Work::Cancel(run, why.clone())));
        let wave = self.wave(id);
        wave.active -= followed;
        wave.shared.retain(|_, shared| matches!(shared, Shared::Over(_)));
    }
}
