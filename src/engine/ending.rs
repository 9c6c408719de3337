//! Stopping a run, and all that follows from its end.

use std::time::Duration;

use super::dispatch::Event;
use super::outcome::{Ended, Fault, Limit, Outcome, Why};
use super::run::{Halt, Next, Role, Run, Wait};
use super::timers::Timer;
use super::wave::Shared;
use super::{Chore, Effect, Engine, Interruption, OnFailure, Work};
use crate::exec::Control;
use crate::notice::{Level, RunId, WaveId};
use crate::record::RunState;
use crate::taskfile::events;

impl Engine {
    pub(super) fn cancel(&mut self, id: RunId, why: Why) {
        let Some(run) = self.runs.get_mut(&id) else { return };
        if run.task().is_service() && run.progress.started {
            run.service.doomed.get_or_insert(why);
        } else {
            self.halt(id, Halt::Cancel(why));
        }
    }

    /// Ends what the run is doing, and calls `halted` once that is gone. `finally` steps go on.
    pub(super) fn halt(&mut self, id: RunId, halt: Halt) {
        let run = self.run(id);
        if run.progress.outcome.is_some() {
            return;
        }
        if let Some(earlier) = &mut run.progress.halt {
            if gravity(&halt) > gravity(earlier) {
                *earlier = halt;
            }
            return;
        }
        let why = match &halt {
            Halt::Cancel(why) => why.clone(),
            _ => Why::Unwanted,
        };
        run.progress.halt = Some(halt);
        let (wait, stop) = (run.wait, run.task().supervision.stop);
        self.forget_command(id);
        match wait {
            Wait::Answer(Chore::Command { .. }) => {
                self.enter(id, RunState::Stopping);
                self.effects.push(Effect::Control(id, stop_order(stop.signal, &why)));
                self.timers.set(id, Timer::Grace, self.now, Some(stop.grace));
            }
            Wait::Children => {
                self.enter(id, RunState::Stopping);
                if self.abandon_awaited(id, &why) {
                    self.halted(id);
                }
            }
            // These write files, and must not do so beside the next run.
            Wait::Answer(Chore::Prepare | Chore::Checkpoint(_)) => {}
            Wait::Answer(_) => {
                self.effects.push(Effect::Abort(id));
                self.halted(id);
            }
            _ => {
                self.abandon_awaited(id, &Why::Unwanted);
                self.halted(id);
            }
        }
    }

    /// Cancels the runs that are there for this one alone, and leaves the rest to themselves.
    /// Returns whether that leaves nothing to wait for.
    fn abandon_awaited(&mut self, id: RunId, why: &Why) -> bool {
        let mut stopping = 0;
        for awaited in std::mem::take(&mut self.run(id).links.awaits) {
            let Some(child) = self.runs.get(&awaited) else { continue };
            let is_own = child.origin.parent == Some(id);
            let is_unstarted_need = child.origin.role == Role::Needed && !child.progress.started;
            let is_shared = child.origin.is_goal
                || !child.origin.events.is_empty()
                || !child.links.followers.is_empty()
                || child
                    .links
                    .waiters
                    .iter()
                    .any(|other| *other != id && self.runs.contains_key(other));
            if (is_own || is_unstarted_need) && !is_shared {
                stopping += 1;
                self.work.push_back(Work::Cancel(awaited, why.clone()));
            } else {
                self.run(awaited).links.waiters.retain(|waiter| *waiter != id);
            }
        }
        if self.runs[&id].wait == Wait::Children {
            // News of children that have ended already would be counted twice.
            self.work
                .retain(|work| !matches!(work, Work::ChildEnded { waiter, .. } if *waiter == id));
        }
        self.run(id).links.unfinished = stopping;
        stopping == 0
    }

    pub(super) fn halted(&mut self, id: RunId) {
        self.timers.clear(id, &[Timer::Sleep]);
        match self.run(id).progress.halt.take() {
            Some(Halt::Cancel(why)) => self.end(id, Outcome::Cancelled(why)),
            Some(Halt::Fail(fault)) => self.step_failed(id, fault),
            Some(Halt::Restart) | None => {
                self.end_attempt(id, None);
                self.try_again(id, Duration::ZERO);
            }
        }
    }

    pub(super) fn kill_all(&mut self) {
        self.interrupt(Interruption { signal: None, from_terminal: false });
        self.forget_shutdown_events();
        self.runs.values_mut().for_each(|run| run.progress.killed = true);
        self.drain();
        for id in self.runs_where(|_| true) {
            if let Some(why) = self.runs.get(&id).and_then(|run| run.service.doomed.clone()) {
                self.halt(id, Halt::Cancel(why));
            }
            match self.runs.get(&id).map(|run| (run.wait, run.next)) {
                Some((Wait::Answer(Chore::Command { .. }), _)) => {
                    self.effects.push(Effect::Control(id, Control::Kill))
                }
                Some((Wait::Launch(_) | Wait::Slot, Next::Finally(_))) => {
                    self.proceed(id, Next::Conclude)
                }
                _ => {}
            }
        }
    }

    /// There will be no further attempt. What is left is `finally`, and to conclude.
    pub(super) fn end(&mut self, id: RunId, outcome: Outcome) {
        let lasted = self.end_attempt(id, outcome.exit_code());
        self.timers.clear_all(id);
        let run = &self.runs[&id];
        if matches!(outcome, Outcome::Success) {
            self.estimates.learn(&run.label, lasted);
        }
        let owes_finally = run.progress.started && !run.instance.fans_out();
        if !owes_finally && !run.progress.prepared {
            return self.finish(id, outcome);
        }
        self.run(id).progress.outcome = Some(outcome);
        self.proceed(id, if owes_finally { Next::Finally(0) } else { Next::Conclude });
    }

    pub(super) fn finally_ended(&mut self, id: RunId, index: usize, fault: Option<Fault>) {
        let progress = &mut self.run(id).progress;
        match (fault, &mut progress.outcome) {
            (Some(fault), Some(outcome @ Outcome::Success)) => *outcome = Outcome::Failed(fault),
            (Some(Fault::Problem { problem, .. }), _) => {
                self.note(
                    id,
                    Level::Warning,
                    format!("a `finally` step failed too: {}", problem.message),
                );
            }
            (Some(fault), _) if !progress.killed => {
                self.note(
                    id,
                    Level::Warning,
                    format!("a `finally` step failed with exit code {}", fault.code()),
                );
            }
            _ => {}
        }
        self.proceed(id, Next::Finally(index + 1));
    }

    pub(super) fn conclude(&mut self, id: RunId) {
        let progress = &self.runs[&id].progress;
        let succeeded = matches!(progress.outcome, Some(Outcome::Success));
        match progress.prepared {
            true => self.ask(id, Chore::Conclude { succeeded }),
            false => self.concluded(id, None),
        }
    }

    pub(super) fn concluded(&mut self, id: RunId, fault: Option<Fault>) {
        let outcome = match (self.run(id).progress.outcome.take(), fault) {
            (Some(Outcome::Success), Some(fault)) => Outcome::Failed(fault),
            (outcome, _) => outcome.unwrap_or(Outcome::Success),
        };
        self.finish(id, outcome);
    }

    pub(super) fn finish(&mut self, id: RunId, outcome: Outcome) {
        self.enter(id, outcome.state());
        self.timers.clear_all(id);
        self.release_slot(id);
        self.wait(id, Wait::Needs);
        self.stop_ordering(id);
        self.offer_turn(id);
        let Some(run) = self.runs.remove(&id) else { return };
        self.delist(id, &run);
        let ended = outcome.as_seen(id, &run.label);
        let events =
            final_events(&run, &outcome).iter().map(|kind| events::name(kind, &run.task().name));
        let events: Vec<_> = events.map(|name| Work::Fire(Event::of(id, &run, &name))).collect();
        self.effects.push(Effect::Finished(id, outcome.clone()));

        // Ahead of the wave's halt, so that each is cancelled for the reason nearest to it.
        let waiters = run.links.waiters.iter();
        self.work.extend(waiters.map(|&waiter| Work::ChildEnded { waiter, child: ended.clone() }));
        let own = (run.wave, run.origin.is_goal);
        for (wave, as_goal) in [own].into_iter().chain(run.links.followers.iter().copied()) {
            self.tell_wave(wave, as_goal, (id, &run), &ended);
        }
        self.delist_service(id, &ended);
        self.work.extend(events);
    }

    /// The graph's order no longer makes anyone wait for this run.
    pub(super) fn stop_ordering(&mut self, id: RunId) {
        let (wave, task) = (self.runs[&id].wave, self.runs[&id].task().id);
        if let Some(runs) = self.wave(wave).by_task.get_mut(&task) {
            runs.retain(|other| *other != id);
        }
        self.reopen_gates(id);
    }

    fn delist(&mut self, id: RunId, run: &Run) {
        if let Some(all) = self.instances.get_mut(&run.key) {
            all.retain(|other| *other != id);
            if all.is_empty() {
                self.instances.remove(&run.key);
            }
        }
        if !run.task().cancel_on.is_empty() {
            self.cancellable.retain(|other| *other != id);
        }
        if run.progress.started && !run.is_part() {
            self.start_cooldown(run.task(), true);
        }
        for (wave, _) in &run.links.followers {
            self.wave(*wave).active -= 1;
        }
        let wave = self.wave(run.wave);
        wave.planner.take_if(|planner| *planner == id);
        wave.members -= 1;
        // A service outlives the count, which starts again when its wave has finished.
        wave.argument_bytes = wave.argument_bytes.saturating_sub(run.key.len());
        wave.active -= usize::from(!run.service.was_ready);
        if wave.request.affected.is_some() && !run.is_part() && !run.task().is_service() {
            match run.state.is_ok() && !run.stale {
                true => self.settled.insert(run.key.clone(), run.task().clone()),
                false => self.settled.remove(&run.key),
            };
        }
    }

    fn tell_wave(
        &mut self,
        wave_id: WaveId,
        as_goal: bool,
        (id, run): (RunId, &Run),
        ended: &Ended,
    ) {
        let wave = self.wave(wave_id);
        if matches!(wave.shared.get(&run.key), Some(Shared::Live(shared)) if *shared == id) {
            // A handler may yet need what never started, and anyone a service that has stopped.
            let may_run_again = match ended {
                Ended::Cancelled => !run.progress.started || run.task().is_service(),
                Ended::Well { .. } => run.service.was_ready && !wave.request.dry,
                Ended::Failed(_) => false,
            };
            match may_run_again {
                true => wave.shared.remove(&run.key),
                false => wave.shared.insert(run.key.clone(), Shared::Over(ended.clone())),
            };
        }
        match ended {
            Ended::Failed(blame) if as_goal || !run.origin.answers_to_caller => {
                self.fail_wave(wave_id, blame)
            }
            Ended::Cancelled if as_goal && !run.service.was_ready && wave.failure.is_none() => {
                wave.cancelled = true;
                if wave.request.on_failure != OnFailure::KeepGoing {
                    wave.goals.clear();
                }
            }
            _ => {}
        }
    }
}

/// A graver reason to stop replaces a lighter one.
fn gravity(halt: &Halt) -> u8 {
    match halt {
        Halt::Fail(Fault::Timeout { limit: Limit::Try, .. }) | Halt::Restart => 0,
        Halt::Fail(Fault::Timeout { limit: Limit::Total, .. } | Fault::Stuck { .. }) => 2,
        Halt::Fail(_) => 1,
        Halt::Cancel(_) => 3,
    }
}

fn stop_order(declared: Option<i32>, why: &Why) -> Control {
    let Why::Interrupted(Interruption { signal: Some(got), from_terminal }) = *why else {
        return Control::Stop(declared.unwrap_or(libc::SIGTERM));
    };
    match declared.unwrap_or(if got == libc::SIGPIPE { libc::SIGTERM } else { got }) {
        signal if signal == got && from_terminal => Control::Interrupt(signal),
        signal => Control::Stop(signal),
    }
}

fn final_events(run: &Run, outcome: &Outcome) -> &'static [&'static str] {
    match outcome {
        _ if run.is_part() => &[],
        // Someone else holds the service, and has fired its events.
        Outcome::UpToDate if run.task().is_service() => &[],
        Outcome::Success | Outcome::UpToDate => &[events::SUCCESS, events::FINISHED],
        Outcome::Failed(_) => &[events::FAILED, events::FINISHED],
        Outcome::Skipped(_) => &[events::SKIPPED],
        Outcome::Cancelled(_) if run.progress.started => &[events::CANCELLED],
        Outcome::Cancelled(_) => &[],
    }
}
