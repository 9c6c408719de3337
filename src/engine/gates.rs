//! What can hold back a run whose needs are met: the graph's order, and its `concurrency`.

use foldhash::HashSet;

use super::run::{Next, Standing, Wait};
use super::{Chore, Effect, Engine};
use crate::notice::RunId;
use crate::record::RunState;

impl Engine {
    /// Admits the run, or leaves it waiting for the run that is in its way.
    pub(super) fn pass_gates(&mut self, id: RunId) -> bool {
        let obstacle = match self.run_before(id) {
            Some(other) => Some((other, Wait::Order)),
            None => self.run_in_its_turn(id).map(|other| (other, Wait::Turn)),
        };
        let Some((other, wait)) = obstacle else { return true };
        self.enter(id, RunState::Blocked);
        let ticket = self.wait(id, wait);
        self.run(other).links.held_back.push(ticket);
        false
    }

    /// Sends all whom the run has held back to the gates again.
    pub(super) fn reopen_gates(&mut self, id: RunId) {
        for ticket in std::mem::take(&mut self.run(id).links.held_back) {
            if self.is_current(ticket) {
                self.proceed(ticket.run, Next::Admit);
            }
        }
    }

    /// An unfinished run of the wave from which success edges lead to this one. It is the one
    /// planned last, which tends to end last, so the foot of a wide fan looks only a few times.
    fn run_before(&mut self, id: RunId) -> Option<RunId> {
        let run = &self.runs[&id];
        let wave = self.waves.get_mut(&run.wave)?;
        if !wave.is_ordered_by_graph()
            || run.is_part()
            || run.place.unordered
            || run.origin.standing.urgent
        {
            return None;
        }
        let (graph, own) = (wave.request.project.graph(), run.task().id);
        let mut seen = HashSet::from_iter([own]);
        let mut stack = vec![own];
        let mut latest = None;
        while let Some(task) = stack.pop() {
            for before in
                graph.before(task).filter(|it| !wave.clear.contains(it) && seen.insert(*it))
            {
                match wave.by_task.get(&before).and_then(|runs| runs.last()) {
                    Some(other) if !graph.on_one_cycle(before, own) => {
                        latest = latest.max(Some(*other))
                    }
                    _ => stack.push(before),
                }
            }
        }
        if latest.is_none() {
            wave.clear.extend(seen.into_iter().filter(|task| !graph.on_one_cycle(*task, own)));
        }
        latest
    }

    /// One of the runs that fill the instance's `concurrency`, if they do.
    fn run_in_its_turn(&self, id: RunId) -> Option<RunId> {
        let run = &self.runs[&id];
        let others =
            self.instances.get(&run.key).filter(|_| !run.is_part())?.iter().filter(|other| {
                let other = &self.runs[other];
                // One that waits may be waiting for the very lock that this run has borrowed.
                let waits = matches!(
                    other.wait,
                    Wait::Children | Wait::Answer(Chore::Lock { wait: true, .. })
                );
                other.place.admitted && !(waits && run.origin.standing.lender.is_some())
            });
        others.copied().nth(run.task().concurrency.limit - 1)
    }

    /// Any of them may be the next to end, so all who wait for a turn look again.
    pub(super) fn offer_turn(&mut self, id: RunId) {
        let others = self.instances.get(&self.runs[&id].key).filter(|all| all.len() > 1);
        let waiting =
            others.into_iter().flatten().filter(|other| self.runs[other].wait == Wait::Turn);
        for other in waiting.copied().collect::<Vec<_>>() {
            self.proceed(other, Next::Admit);
        }
    }

    /// Gives a run, and all that it waits for, at least this standing.
    pub(super) fn raise(&mut self, id: RunId, standing: Standing) {
        let mut stack = vec![id];
        while let Some(id) = stack.pop() {
            let Some(run) = self.runs.get_mut(&id) else { continue };
            let before = run.origin.standing;
            run.origin.standing = before.with(standing);
            if run.origin.standing == before {
                continue;
            }
            stack.extend(&run.links.awaits);
            match run.wait {
                Wait::Order | Wait::Turn => self.proceed(id, Next::Admit),
                Wait::Slot => self.queue_for_slot(id),
                Wait::Answer(Chore::Lock { .. }) => {
                    self.effects.extend([Effect::Abort(id), Effect::Unlock(id)]);
                    self.proceed(id, Next::Lock);
                }
                _ => {}
            }
        }
    }

    /// The graph's order gives way when nothing else can move.
    pub(super) fn break_stall(&mut self) -> bool {
        let serving = self.services.iter().filter(|id| self.runs[id].service.up).count();
        if self.busy > serving {
            return false;
        }
        let stalled = self.runs.iter().filter(|(_, run)| run.wait == Wait::Order);
        let Some(id) = stalled.map(|(id, _)| *id).min() else { return false };
        self.run(id).place.unordered = true;
        self.proceed(id, Next::Admit);
        true
    }
}
