//! Job slots: which of the ready runs starts next, and whether it has the terminal to itself.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use super::run::{Next, Wait};
use super::{Chore, Effect, Engine, Ticket};
use crate::notice::RunId;
use crate::taskfile::events;

/// For services, and for tasks that only wait for others.
const FREE: usize = 0;
const LOCAL: usize = 1;

#[derive(Default)]
pub(super) struct Slots {
    /// `FREE`, `LOCAL`, and one for each task that runs on Kubernetes.
    lanes: Vec<Lane>,
    remote_lanes: HashMap<String, usize>,
    /// Ready runs that are not ranked yet, because their wave may still be planning.
    arrivals: Vec<(usize, Ticket)>,
    launches: Vec<Ticket>,
    /// The interactive run that keeps all others from starting.
    exclusive: Option<RunId>,
    pub capacity: usize,
}

#[derive(Default)]
struct Lane {
    limit: usize,
    used: usize,
    queue: BinaryHeap<Entry>,
}

/// The greatest goes first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    urgent: bool,
    rank: u64,
    order: Reverse<(u64, Ticket)>,
}

impl Slots {
    pub fn new(jobs: usize) -> Self {
        let lanes = [usize::MAX, jobs.max(1)].map(|limit| Lane { limit, ..Lane::default() });
        Self { lanes: lanes.into(), capacity: usize::MAX, ..Self::default() }
    }

    fn is_serial(&self) -> bool {
        self.lanes[LOCAL].limit == 1
    }

    fn room(&self, lane: usize) -> usize {
        let Lane { limit, used, .. } = self.lanes[lane];
        limit.min(if lane == LOCAL { self.capacity } else { limit }).saturating_sub(used)
    }

    fn working(&self) -> usize {
        self.lanes[LOCAL..].iter().map(|lane| lane.used).sum()
    }
}

impl Engine {
    /// How many local slots are in use, and whether only [`super::Input::Capacity`] holds back more.
    pub fn local_demand(&self) -> (usize, bool) {
        let Lane { limit, used, queue } = &self.slots.lanes[LOCAL];
        let is_capped =
            *used >= self.slots.capacity && used < limit && self.slots.exclusive.is_none();
        let could_start = |next: &Entry| !self.is_crowded(next.order.0.1.run);
        (*used, is_capped && queue.peek().is_some_and(could_start))
    }

    /// Whether the run is interactive, and has to wait until the others have ended.
    fn is_crowded(&self, id: RunId) -> bool {
        self.runs.get(&id).is_some_and(|run| run.origin.interactive) && self.slots.working() > 0
    }

    pub(super) fn is_remote(&self, id: RunId) -> bool {
        self.runs[&id].task().kubernetes.is_some() && !self.request_of(id).local
    }

    fn lane_of(&mut self, id: RunId) -> usize {
        let run = &self.runs[&id];
        let task = run.task();
        // With one job even these take their turn, which keeps the order written.
        let only_waits = !self.slots.is_serial()
            && task.supervision.requirements.is_empty()
            && (run.instance.fans_out()
                || (task.scripts().next().is_none() && task.files.sources.is_empty()));
        match &task.kubernetes {
            _ if self.request_of(id).dry => LOCAL,
            _ if task.is_service() || only_waits => FREE,
            Some(remote) if self.is_remote(id) => {
                let Slots { lanes, remote_lanes, .. } = &mut self.slots;
                let lane = *remote_lanes.entry(task.name.clone()).or_insert(lanes.len());
                lanes.resize_with(lanes.len().max(lane + 1), Lane::default);
                lanes[lane].limit = remote.limit;
                lane
            }
            _ => LOCAL,
        }
    }

    /// The run goes on with its `next` once it has a slot.
    pub(super) fn queue_for_slot(&mut self, id: RunId) {
        let lane = self.lane_of(id);
        let ticket = self.wait(id, Wait::Slot);
        self.slots.arrivals.push((lane, ticket));
    }

    pub(super) fn release_slot(&mut self, id: RunId) {
        if let Some(lane) = self.run(id).place.slot.take() {
            self.slots.lanes[lane].used -= 1;
            self.slots.exclusive.take_if(|holder| *holder == id);
        }
    }

    /// Gives one run a slot or sends it to a gate, and says whether there was one.
    pub(super) fn start_one(&mut self) -> bool {
        if !self.rank_arrivals() {
            return false;
        }
        let Some((lane, id)) =
            (0..self.slots.lanes.len()).find_map(|lane| Some((lane, self.pop(lane)?)))
        else {
            return false;
        };
        if !self.runs[&id].place.admitted {
            if !self.pass_gates(id) {
                return true;
            }
            let is_only_one = self.busy == 1;
            let run = self.run(id);
            (run.place.admitted, run.next) = (true, Next::Lock);
            if run.origin.is_goal && is_only_one {
                let wave = run.wave;
                self.wave(wave).overlapped = false;
            }
        }
        self.slots.lanes[lane].used += 1;
        let run = self.run(id);
        run.place.slot = Some(lane);
        let next = run.next;
        if run.origin.interactive && lane != FREE {
            self.slots.exclusive = Some(id);
        }
        self.proceed(id, next);
        true
    }

    /// False while estimates are awaited.
    fn rank_arrivals(&mut self) -> bool {
        if self.slots.arrivals.is_empty() {
            return true;
        }
        let local = self.slots.arrivals.iter().filter(|(lane, _)| *lane == LOCAL).count();
        let waiting = local + self.slots.lanes[LOCAL].queue.len();
        let compete = !self.slots.is_serial() && waiting > self.slots.room(LOCAL).max(1);
        if compete && !self.estimates.are_loaded() {
            if !std::mem::replace(&mut self.estimates.requested, true) {
                self.effects.push(Effect::WantEstimates);
            }
            return false;
        }
        for (lane, ticket) in std::mem::take(&mut self.slots.arrivals) {
            let Some(run) = self.runs.get(&ticket.run).filter(|_| self.is_current(ticket)) else {
                continue;
            };
            if self.waves[&run.wave].is_planning() && !run.progress.started {
                self.slots.arrivals.push((lane, ticket));
                continue;
            }
            let (urgent, order) =
                (run.origin.standing.urgent || run.place.admitted, run.place.order);
            let is_ranked = self.estimates.are_loaded() && !self.slots.is_serial();
            let rank = if is_ranked { self.rank(ticket.run) } else { 0 };
            self.slots.lanes[lane].queue.push(Entry {
                urgent,
                rank,
                order: Reverse((order, ticket)),
            });
        }
        true
    }

    fn pop(&mut self, lane: usize) -> Option<RunId> {
        loop {
            let Reverse((_, ticket)) = self.slots.lanes[lane].queue.peek()?.order;
            if !self.is_current(ticket) {
                self.slots.lanes[lane].queue.pop();
                continue;
            }
            let is_crowded = lane != FREE && self.is_crowded(ticket.run);
            if self.slots.room(lane) == 0 || self.slots.exclusive.is_some() || is_crowded {
                return None;
            }
            self.slots.lanes[lane].queue.pop();
            return Some(ticket.run);
        }
    }

    pub(super) fn launch_soon(&mut self, id: RunId, place: crate::taskfile::ScriptPlace) {
        let ticket = self.wait(id, Wait::Launch(place));
        self.slots.launches.push(ticket);
    }

    pub(super) fn launch_commands(&mut self) {
        for ticket in std::mem::take(&mut self.slots.launches) {
            let id = ticket.run;
            let Some(run) = self.runs.get(&id).filter(|_| self.is_current(ticket)) else {
                continue;
            };
            let Wait::Launch(place) = run.wait else { continue };
            let (attempt, interactive) = (run.progress.attempts, run.origin.interactive);
            let alone = interactive || self.prints_alone(id);
            let remote = self.is_remote(id);
            self.ask(id, Chore::Command { place, attempt, alone, interactive, remote });
            self.watch_command(id, place);
        }
    }

    /// For a run that is about to print: whether it does so alone.
    pub fn prints_alone(&mut self, id: RunId) -> bool {
        let Some(wave) = self.runs.get(&id).map(|run| run.wave) else { return false };
        let alone = self.is_alone(id);
        self.wave(wave).overlapped |= !alone;
        alone
    }

    /// Whether no other command can run while this run's does. Once a wave has overlapped, its
    /// lines stay labelled until a goal is again the only thing to do.
    fn is_alone(&self, id: RunId) -> bool {
        let run = &self.runs[&id];
        let wave = &self.waves[&run.wave];
        if wave.request.has_company {
            return false;
        }
        if run.is_serving() {
            let ready = events::name(events::SERVICE_READY, &run.task().name);
            let is_awaited = !run.links.waiters.is_empty()
                || !wave.goals.is_empty()
                || wave.request.detach_services;
            if is_awaited || !wave.request.project.triggers_for(&ready).is_empty() {
                return false;
            }
        }
        let only_local = self.slots.lanes.len() == LOCAL + 1 && self.services.is_empty();
        (self.slots.is_serial() && only_local) || (self.busy == 1 && !wave.overlapped)
    }
}
