//! Services: ready, shared among waves, and stopped after their dependants.

use super::outcome::{Ended, Why};
use super::run::Halt;
use super::timers::Timer;
use super::{Engine, Work};
use crate::notice::{RunId, WaveId};
use crate::taskfile::{Probe, events};

impl Engine {
    pub(super) fn enlist_service(&mut self, id: RunId) {
        self.services.push(id);
        let request = self.request_of(id);
        let own = self.runs[&id].task().id;
        let below = request
            .project
            .pulled_by([own])
            .into_iter()
            .filter(|task| task.is_service() && task.id != own);
        let (relies_on, adopt) = (below.map(|task| task.name.clone()).collect(), request.adopt);
        let run = self.run(id);
        (run.service.relies_on, run.service.adopted) = (relies_on, adopt && run.origin.is_goal);
    }

    /// With `stays`, the wave lasts as long as the service, and not the service as long as the wave.
    pub(super) fn hold_service(&mut self, wave: WaveId, id: RunId, stays: bool) {
        let held = &mut self.wave(wave).services;
        match held.iter_mut().find(|(service, _)| *service == id) {
            Some((_, stayed)) => *stayed |= stays,
            None => held.push((id, stays)),
        }
    }

    pub(super) fn hand_over_service(&mut self, old: RunId, new: RunId) {
        self.run(new).service.pinned = self.runs[&old].service.pinned;
        let held = self.waves.values_mut().flat_map(|wave| &mut wave.services);
        held.filter(|(service, _)| *service == old).for_each(|(service, _)| *service = new);
    }

    pub(super) fn await_ready(&mut self, id: RunId) {
        let run = &self.runs[&id];
        match run.task().ready.as_ref().filter(|_| !run.service.adopted) {
            _ if !run.is_serving() => {}
            None => self.service_ready(id),
            Some(ready) => match ready.probe {
                Probe::Delay(delay) => {
                    self.timers.set(id, Timer::ReadyDelay, self.now, Some(delay))
                }
                _ => self.timers.set(id, Timer::ReadyTimeout, self.now, Some(ready.timeout)),
            },
        }
    }

    pub(super) fn service_ready(&mut self, id: RunId) {
        let run = self.run(id);
        if !run.is_serving() || std::mem::replace(&mut run.service.up, true) {
            return;
        }
        let is_first = !std::mem::replace(&mut run.service.was_ready, true);
        let own_wave = is_first.then_some(run.wave);
        let followers = std::mem::take(&mut run.links.followers).into_iter().map(|(wave, _)| wave);
        let waiters = std::mem::take(&mut run.links.waiters).into_iter();
        if !run.service.adopted {
            self.fire(id, events::SERVICE_READY);
        }
        own_wave.into_iter().chain(followers).for_each(|wave| self.wave(wave).active -= 1);
        let child = Ended::Well { up_to_date: false };
        self.work.extend(waiters.map(|waiter| Work::ChildEnded { waiter, child: child.clone() }));
        self.timers.clear(id, &[Timer::ReadyTimeout, Timer::Slow]);
        self.stop_ordering(id);
    }

    /// Its command has ended, whether or not another will follow.
    pub(super) fn service_down(&mut self, id: RunId) {
        if std::mem::take(&mut self.run(id).service.up) {
            self.fire(id, events::SERVICE_STOPPED);
        }
    }

    /// For a wave that is at rest. Says whether anything changed.
    pub(super) fn let_services_go(&mut self, id: WaveId) -> bool {
        let wave = self.wave(id);
        let pins = wave.request.detach_services;
        if !pins && !wave.halted && wave.services.iter().any(|(_, stays)| *stays) {
            return false;
        }
        for (service, _) in std::mem::take(&mut wave.services) {
            let is_held = self
                .waves
                .values()
                .flat_map(|wave| &wave.services)
                .any(|(held, _)| *held == service);
            let state = &mut self.run(service).service;
            state.pinned |= pins;
            if !state.pinned && !is_held {
                self.wave(id).leaving.push(service);
                self.work.push_back(Work::Cancel(service, Why::Unwanted));
            }
        }
        true
    }

    /// Signals one doomed service that nothing still stopping relies on, and says whether there was one.
    pub(super) fn stop_doomed_services(&mut self) -> bool {
        let is_due = |id: &&RunId| {
            let run = &self.runs[id];
            let is_signalled = matches!(run.progress.halt, Some(Halt::Cancel(_)))
                || run.progress.outcome.is_some();
            let Some(why) = run.service.doomed.as_ref().filter(|_| !is_signalled) else {
                return false;
            };
            let mut others = self.services.iter().map(|other| &self.runs[other].service);
            let is_relied_on = others
                .any(|other| other.doomed.is_some() && other.relies_on.contains(&run.task().name));
            // A task's cleanup may still use it.
            let waits_for_tasks = matches!(why, Why::Interrupted(_))
                && self
                    .runs
                    .values()
                    .any(|other| other.progress.started && !other.task().is_service());
            !is_relied_on && !waits_for_tasks
        };
        let Some(&id) = self.services.iter().find(is_due) else { return false };
        let why = self.runs[&id].service.doomed.clone().unwrap_or(Why::Unwanted);
        self.halt(id, Halt::Cancel(why));
        true
    }

    pub(super) fn delist_service(&mut self, id: RunId, ended: &Ended) {
        if self.services.extract_if(.., |service| *service == id).count() == 0 {
            return;
        }
        for wave_id in self.waves.keys().copied().collect::<Vec<_>>() {
            let wave = self.wave(wave_id);
            wave.leaving.retain(|service| *service != id);
            let was_held = wave.services.extract_if(.., |(service, _)| *service == id).count() > 0;
            if let (Ended::Failed(blame), true) = (ended, was_held) {
                self.fail_wave(wave_id, blame);
            }
        }
    }
}
