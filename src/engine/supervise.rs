//! Watching over attempts: timeouts, silence, fallbacks and retries.

use std::time::Duration;

use super::outcome::{Fault, Limit, Outcome};
use super::run::{Halt, Next, Wait};
use super::timers::Timer;
use super::{Effect, Engine, Heard};
use crate::exec::Control;
use crate::notice::{Level, RunId};
use crate::record::{Attempt, RunState};
use crate::taskfile::{Retry, RetryOn, ScriptPlace, Step, events};
use crate::text::duration::human;

/// A service that stayed up this long gets its retries back.
const STEADY: Duration = Duration::from_secs(60);
const OF_A_COMMAND: [Timer; 6] =
    [Timer::Try, Timer::Idle, Timer::Stuck, Timer::Grace, Timer::ReadyDelay, Timer::ReadyTimeout];

impl Engine {
    pub(super) fn sleep(&mut self, id: RunId, length: Duration, then: Next) {
        self.release_slot(id);
        self.run(id).next = then;
        self.wait(id, Wait::Timer);
        self.timers.set(id, Timer::Sleep, self.now, Some(length));
    }

    /// It runs from the first check of a `require`, or else from the first attempt.
    pub(super) fn start_total_timeout(&mut self, id: RunId) {
        if !self.timers.is_set(id, Timer::Total) {
            self.timers.set(
                id,
                Timer::Total,
                self.now,
                self.runs[&id].task().supervision.timeout.total,
            );
        }
    }

    pub(super) fn mark_started(&mut self, id: RunId) {
        self.enter(id, RunState::Starting);
        let run = self.run(id);
        if !std::mem::replace(&mut run.progress.started, true)
            && !run.is_part()
            && !run.service.adopted
        {
            let task = run.task().clone();
            self.start_cooldown(&task, false);
            self.fire(id, events::STARTED);
        }
    }

    pub(super) fn begin_attempt(&mut self, id: RunId) {
        self.mark_started(id);
        let now = self.now;
        let run = self.run(id);
        let (task, progress) = (run.task().clone(), &mut run.progress);
        progress.attempts += 1;
        (progress.attempt_since, progress.last_output, progress.matched_retry) =
            (Some(now), now, false);
        let (step, is_first) = (progress.first_step, progress.attempts == 1);
        if is_first {
            self.start_total_timeout(id);
            self.timers.set(id, Timer::Slow, now, task.supervision.expect);
        }
        self.timers.set(id, Timer::Attempt, now, task.supervision.timeout.attempt);
        self.proceed(id, Next::Step { step, alternative: 0 });
    }

    pub(super) fn end_attempt(&mut self, id: RunId, exit_code: Option<i32>) -> Duration {
        self.timers.clear(id, &[Timer::Attempt]);
        let Some(since) = self.run(id).progress.attempt_since.take() else { return Duration::ZERO };
        let duration = self.now.saturating_sub(since);
        self.effects.push(Effect::Attempted(id, Attempt { exit_code, duration }));
        duration
    }

    pub(super) fn watch_command(&mut self, id: RunId, place: ScriptPlace) {
        let run = self.run(id);
        run.progress.matched_try = false;
        let limit = run.task().script(place).and_then(|script| script.timeout);
        self.timers.set(id, Timer::Try, self.now, limit);
    }

    pub(super) fn hear(&mut self, id: RunId, heard: Heard) {
        let now = self.now;
        let run = self.run(id);
        let is_watched = run.command().is_some()
            && run.progress.halt.is_none()
            && run.progress.outcome.is_none();
        match heard {
            Heard::RetryPattern => run.progress.matched_retry = true,
            Heard::TryPattern => run.progress.matched_try = true,
            _ if !is_watched => {}
            Heard::Ready => self.service_ready(id),
            Heard::Started => {
                // A pod may take minutes to start, and is not silent meanwhile.
                if self.is_remote(id) {
                    self.run(id).progress.last_output = now;
                }
                self.enter(id, RunState::Running);
                self.await_output(id);
                self.await_ready(id);
            }
            Heard::Output => {
                run.progress.last_output = now;
                if run.state == RunState::Stuck {
                    self.recover(id);
                    self.await_output(id);
                }
            }
        }
    }

    fn recover(&mut self, id: RunId) {
        self.enter(id, RunState::Running);
        self.fire(id, events::RECOVERED);
    }

    fn await_output(&mut self, id: RunId) {
        let run = &self.runs[&id];
        let (supervision, since) = (&run.task().supervision, run.progress.last_output);
        self.timers.set(id, Timer::Idle, since, supervision.timeout.idle);
        if run.state != RunState::Stuck {
            self.timers.set(
                id,
                Timer::Stuck,
                since,
                supervision.stuck.as_ref().map(|stuck| stuck.after),
            );
        }
    }

    pub(super) fn expire(&mut self, id: RunId, timer: Timer) {
        let run = &self.runs[&id];
        let (task, place, next) = (run.task().clone(), run.command(), run.next);
        let silence = self.now.saturating_sub(run.progress.last_output);
        let limits = task.supervision.timeout;
        let (limit, after) = match timer {
            Timer::Sleep => return self.proceed(id, next),
            Timer::Grace => return self.effects.push(Effect::Control(id, Control::Kill)),
            Timer::ReadyDelay => return self.service_ready(id),
            Timer::Slow => {
                let expected = human(task.supervision.expect.unwrap_or_default());
                self.note(
                    id,
                    Level::Warning,
                    format!("is taking longer than the expected {expected}"),
                );
                return self.fire(id, events::SLOW);
            }
            Timer::Stuck => return self.climb_stuck_ladder(id, silence),
            // Output only notes its time, so a timer may be early.
            Timer::Idle if Some(silence) < limits.idle => return self.await_output(id),
            Timer::Idle => (Limit::Idle, limits.idle),
            Timer::Total => (Limit::Total, limits.total),
            Timer::Attempt => (Limit::Attempt, limits.attempt),
            Timer::Try => (Limit::Try, place.and_then(|place| task.script(place)?.timeout)),
            Timer::ReadyTimeout => (Limit::Ready, task.ready.as_ref().map(|ready| ready.timeout)),
        };
        self.halt(
            id,
            Halt::Fail(Fault::Timeout { limit, after: after.unwrap_or_default(), place }),
        );
    }

    fn climb_stuck_ladder(&mut self, id: RunId, silence: Duration) {
        let run = self.run(id);
        let Some(stuck) = run.task().supervision.stuck.clone() else { return };
        if silence < stuck.after {
            self.await_output(id);
        } else if run.state != RunState::Stuck {
            self.enter(id, RunState::Stuck);
            self.note(id, Level::Warning, format!("has been silent for {}", human(stuck.after)));
            self.fire(id, events::STUCK);
            if let Some(mut nudge) = stuck.nudge {
                nudge.extend((!nudge.ends_with('\n')).then_some('\n'));
                self.effects.push(Effect::Control(id, Control::Input(nudge.into_bytes())));
            }
            self.timers.set(id, Timer::Stuck, self.now, Some(stuck.after));
        } else if run.progress.restarts < stuck.restarts {
            run.progress.restarts += 1;
            self.note(id, Level::Warning, "is still silent, and starts over".into());
            self.halt(id, Halt::Restart);
        } else {
            let place = run.command();
            self.fire(id, events::ESCALATE);
            self.halt(id, Halt::Fail(Fault::Stuck { place }));
        }
    }

    pub(super) fn forget_command(&mut self, id: RunId) {
        self.timers.clear(id, &OF_A_COMMAND);
    }

    pub(super) fn command_ended(
        &mut self,
        id: RunId,
        place: ScriptPlace,
        result: Result<i32, Fault>,
    ) {
        self.forget_command(id);
        let run = self.run(id);
        if let (Some(why), ScriptPlace::Step { .. }) = (&run.service.doomed, place) {
            run.progress.halt = Some(Halt::Cancel(why.clone()));
        }
        if self.request_of(id).dry {
            self.enter(id, RunState::Running);
            self.service_ready(id);
        }
        let run = &self.runs[&id];
        let is_early = run.is_serving() && !run.service.up;
        let is_ignored = run.task().script(place).is_some_and(|script| script.ignore_error);
        let fault = match result {
            Ok(code) if is_early => Some(Fault::EarlyExit { place, code }),
            Ok(0) => None,
            Ok(code) if is_ignored && run.progress.halt.is_none() => {
                self.note(id, Level::Detail, format!("ignores the exit code {code}"));
                None
            }
            Ok(code) => Some(Fault::Exit { place, code }),
            Err(fault) => Some(fault),
        };
        self.service_down(id);
        if self.runs[&id].state == RunState::Stuck {
            let now = self.now;
            self.run(id).progress.last_output = now;
            if fault.is_none() { self.recover(id) } else { self.enter(id, RunState::Running) }
        }
        match (place, fault) {
            (ScriptPlace::Finally(index), fault) => self.finally_ended(id, index, fault),
            _ if self.runs[&id].progress.halt.is_some() => self.halted(id),
            (ScriptPlace::Step { step, .. }, None) => {
                self.proceed(id, Next::Step { step: step + 1, alternative: 0 })
            }
            (_, Some(fault)) => self.step_failed(id, fault),
        }
    }

    /// Falls through to the next `try`, if the step has one and may.
    pub(super) fn step_failed(&mut self, id: RunId, fault: Fault) {
        let run = &self.runs[&id];
        let is_own = matches!(fault, Fault::Exit { .. } | Fault::Timeout { limit: Limit::Try, .. });
        if let Next::Step { step, alternative } = run.next
            && let Some(Step::Strategy(tries)) = run.task().steps.get(step).filter(|_| is_own)
        {
            let may_fall =
                tries[alternative].falls_through_on.is_none() || run.progress.matched_try;
            if may_fall && alternative + 1 < tries.len() {
                let text =
                    format!("try {} of {} {}", alternative + 1, tries.len(), summary(&fault));
                self.note(id, Level::Info, text + "; falling back to the next");
                self.enter(id, RunState::Running);
                self.fire(id, events::FALLBACK);
                let now = self.now;
                self.run(id).progress.last_output = now;
                return self.proceed(id, Next::Step { step, alternative: alternative + 1 });
            }
            self.fire(id, events::EXHAUSTED);
        }
        self.attempt_failed(id, fault);
    }

    pub(super) fn attempt_failed(&mut self, id: RunId, fault: Fault) {
        let lasted = self.end_attempt(id, Some(fault.code()));
        let is_vetted = self.request_of(id).vets_retries;
        let run = self.run(id);
        if run.service.was_ready && lasted >= STEADY {
            run.progress.retries = 0;
        }
        let (task, retries) = (run.task().clone(), run.progress.retries);
        let retry = task.supervision.retry.as_ref().filter(|retry| {
            let matches = (retry.matching.is_none() && !is_vetted) || run.progress.matched_retry;
            retries < retry.times && matches && covers(retry, &fault)
        });
        let Some(retry) =
            retry.filter(|_| !run.instance.fans_out() && run.service.doomed.is_none())
        else {
            return self.end(id, Outcome::Failed(fault));
        };
        run.progress.retries += 1;
        let delay = delay_before(retry, retries);
        let when = if delay.is_zero() { String::new() } else { format!(" in {}", human(delay)) };
        self.note(
            id,
            Level::Info,
            format!("{}; retry {} of {}{when}", summary(&fault), retries + 1, retry.times),
        );
        self.try_again(id, delay);
    }

    /// The fault that the command's exit with `code` comes to, if a retry then needs vetting.
    pub fn retry_to_vet(&self, id: RunId, code: i32) -> Option<Fault> {
        let run = self.runs.get(&id).filter(|_| self.request_of(id).vets_retries)?;
        let fault = match &run.progress.halt {
            None if code != 0 => Fault::Exit { place: run.command()?, code },
            Some(Halt::Fail(fault)) => fault.clone(),
            _ => return None,
        };
        let retry = run.task().supervision.retry.as_ref()?;
        (run.progress.retries < retry.times && covers(retry, &fault)).then_some(fault)
    }

    pub(super) fn try_again(&mut self, id: RunId, delay: Duration) {
        self.enter(id, RunState::Retrying);
        self.fire(id, events::RETRYING);
        let run = self.run(id);
        if std::mem::take(&mut run.service.adopted) {
            run.progress.first_step = 0;
        }
        if run.is_in_pipeline() {
            self.fire(id, events::PIPELINE_RETRY);
        }
        match delay.is_zero() {
            true => self.proceed(id, Next::Attempt),
            false => self.sleep(id, delay, Next::Attempt),
        }
    }
}

fn covers(retry: &Retry, fault: &Fault) -> bool {
    let is_final = matches!(
        fault,
        Fault::Problem { .. } | Fault::Stuck { .. } | Fault::Timeout { limit: Limit::Total, .. }
    );
    let kind = if fault.is_timeout() { RetryOn::Timeout } else { RetryOn::Code(fault.code()) };
    !is_final && retry.on.as_ref().is_none_or(|listed| listed.contains(&kind))
}

fn delay_before(retry: &Retry, retries_so_far: u32) -> Duration {
    let seconds = retry.delay.as_secs_f64() * retry.backoff.powf(retries_so_far.into());
    let overflow = if retry.delay.is_zero() { Duration::ZERO } else { Duration::MAX };
    Duration::try_from_secs_f64(seconds)
        .unwrap_or(overflow)
        .min(retry.max_delay.unwrap_or(Duration::MAX))
}

fn summary(fault: &Fault) -> String {
    match fault {
        Fault::EarlyExit { code, .. } => format!("exited with code {code} before it was ready"),
        _ if fault.is_timeout() => "timed out".into(),
        _ => format!("failed with exit code {}", fault.code()),
    }
}
