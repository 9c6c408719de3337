//! What happens when a wave wants a task that an older wave is running.

use super::outcome::Why;
use super::run::{Key, Next, Origin, Role, Run, Wait};
use super::timers::Timer;
use super::wave::Shared;
use super::{Engine, Instance, Request};
use crate::notice::{RunId, WaveId};
use crate::taskfile::{Retrigger, Task};

enum Decision {
    Plan,
    Share(RunId),
    Replace(RunId),
}

impl Engine {
    /// Plans a run, unless the policy is to make do with one of another wave.
    pub(super) fn contend(
        &mut self,
        wave: WaveId,
        instance: Instance,
        key: &Key,
        mut origin: Origin,
    ) -> RunId {
        let request = &self.waves[&wave].request;
        let is_reaction = match origin.role {
            Role::Root if !origin.is_goal => true,
            Role::Root | Role::Needed => request.affected.is_some() && !request.events.is_empty(),
            Role::Called | Role::Part => false,
        };
        let debounce = instance.task.debounce.filter(|_| is_reaction && !request.dry);
        let replaced = match self.decide(wave, &instance.task, key, &origin) {
            Decision::Share(run) => return run,
            Decision::Replace(run) => Some(run),
            Decision::Plan => None,
        };
        if let Some(old) = replaced {
            let mut events = self.runs[&old].origin.events.clone();
            events.retain(|event| !origin.events.contains(event));
            origin.events.splice(0..0, events);
        }
        let id = self.create(wave, instance, key.clone(), origin);
        if let Some(old) = replaced {
            self.hand_over(old, id);
            self.cancel(old, Why::Superseded);
        }
        match debounce {
            Some(length) => self.sleep(id, length, Next::Plan),
            None => self.queue_for_plan(id),
        }
        id
    }

    fn decide(&self, wave: WaveId, task: &Task, key: &Key, origin: &Origin) -> Decision {
        let request = &self.waves[&wave].request;
        let live = self.instances.get(key).into_iter().flatten().map(|id| (*id, &*self.runs[id]));
        let live =
            live.filter(|(_, run)| !run.is_being_cancelled() && run.progress.outcome.is_none());
        let rivals: Vec<(RunId, &Run)> =
            live.filter(|(_, run)| run.wave < wave || task.is_service()).collect();
        let (Some(&(oldest, _)), Some(&(newest, latest))) = (rivals.first(), rivals.last()) else {
            return Decision::Plan;
        };
        let is_pulled = origin.is_goal || origin.role == Role::Needed;
        let policy = replaced_policy(request, origin);
        if is_debouncing(latest) && latest.wave != wave {
            return Decision::Replace(newest);
        }
        if task.is_service() {
            let restarts = match policy.filter(|_| origin.role == Role::Root) {
                Some(policy) => policy == Retrigger::Restart,
                None => !is_pulled || (latest.stale && request.affected.is_some()),
            };
            return if restarts { Decision::Replace(newest) } else { Decision::Share(newest) };
        }
        if is_pulled && request.affected.is_some() && !latest.stale {
            return Decision::Share(newest);
        }
        match policy.unwrap_or(task.concurrency.retrigger) {
            _ if rivals.len() < task.concurrency.limit => Decision::Plan,
            Retrigger::Restart => Decision::Replace(oldest),
            Retrigger::Ignore => Decision::Share(newest),
            Retrigger::Wait => Decision::Plan,
        }
    }

    /// Whoever waited for the old run gets the result of the new one.
    fn hand_over(&mut self, old: RunId, new: RunId) {
        self.hand_over_service(old, new);
        let run = self.run(old);
        let (key, own_wave) = (run.key.clone(), run.wave);
        let mut waiters = std::mem::take(&mut run.links.waiters);
        let mut waves = std::mem::take(&mut run.links.followers);
        waiters.retain(|waiter| self.runs.get(waiter).is_some_and(|run| !run.is_being_cancelled()));
        for (wave, _) in &waves {
            self.wave(*wave).active -= 1;
        }
        waves.extend((!waiters.is_empty()).then_some((own_wave, false)));
        for (wave, as_goal) in waves {
            self.follow(wave, new, as_goal);
            if let Some(shared @ Shared::Live(_)) = self.wave(wave).shared.get_mut(&key) {
                *shared = Shared::Live(new);
            }
        }
        for waiter in waiters {
            self.run(waiter).links.awaits.retain(|awaited| *awaited != old);
            self.attach(waiter, new);
        }
    }

    /// Starts the quiet time anew, if the run is still in it.
    pub(super) fn extend_debounce(&mut self, id: RunId) {
        let run = &self.runs[&id];
        if is_debouncing(run) {
            self.timers.set(id, Timer::Sleep, self.now, run.task().debounce);
        }
    }

    pub(super) fn is_cooling(&self, task: &Task) -> bool {
        task.cooldown.is_some() && self.cooling.get(&task.name).is_some_and(|end| self.now < *end)
    }

    pub(super) fn start_cooldown(&mut self, task: &Task, at_completion: bool) {
        if let Some(cooldown) = task.cooldown.filter(|it| it.from_completion == at_completion) {
            self.cooling.insert(task.name.clone(), self.now.saturating_add(cooldown.length));
        }
    }
}

fn replaced_policy(request: &Request, origin: &Origin) -> Option<Retrigger> {
    let is_asked_for = origin.is_goal
        || origin.events.iter().any(|it| request.events.iter().any(|own| **own == **it));
    if origin.role == Role::Root && is_asked_for {
        request.retrigger_roots
    } else {
        request.retrigger_rest
    }
}

fn is_debouncing(run: &Run) -> bool {
    run.wait == Wait::Timer && run.next == Next::Plan
}
