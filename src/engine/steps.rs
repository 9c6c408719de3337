//! A run's way from its checks through its steps to its `finally`.

use super::dispatch::Event;
use super::outcome::{Ended, Fault, Outcome, Why};
use super::plan::too_many_instances;
use super::run::{Next, Origin, Role, Wait};
use super::{Answer, Chore, Effect, Engine, Instance, OnFailure, Work};
use crate::diagnostic::Problem;
use crate::notice::{Level, RunId};
use crate::record::RunState;
use crate::taskfile::{Arguments, Kind, MAX_INSTANCES, Otherwise, ScriptPlace, Step, events};
use crate::template::Value;

impl Engine {
    pub(super) fn advance(&mut self, id: RunId) {
        let run = &self.runs[&id];
        match run.next {
            Next::Plan => self.queue_for_plan(id),
            Next::Confirm => self.confirm(id),
            Next::Needs => self.bind_needs(id),
            Next::Admit => {
                self.enter(id, RunState::Scheduled);
                self.queue_for_slot(id);
            }
            Next::Conclude => self.conclude(id),
            _ if run.place.slot.is_none() && self.has_work_for_slot(id) => self.queue_for_slot(id),
            Next::Lock => self.lock(id),
            Next::Require(index) => self.require(id, index),
            Next::Prepare => self.prepare(id),
            Next::Attempt => self.begin_attempt(id),
            Next::Step { step, alternative } => self.take_step(id, step, alternative),
            Next::Finally(index) => {
                match run.task().finally.get(index).filter(|_| !run.progress.killed) {
                    Some(_) => {
                        self.enter(id, RunState::Running);
                        self.launch_soon(id, ScriptPlace::Finally(index));
                    }
                    None => self.proceed(id, Next::Conclude),
                }
            }
        }
    }

    /// A run that has only to end does not queue for that.
    fn has_work_for_slot(&self, id: RunId) -> bool {
        let run = &self.runs[&id];
        match run.next {
            Next::Step { step, .. } => step < run.task().steps.len(),
            Next::Finally(index) => index < run.task().finally.len() && !run.progress.killed,
            _ => true,
        }
    }

    pub(super) fn take_answer(&mut self, id: RunId, answer: Result<Answer, Fault>) {
        let Wait::Answer(chore) = self.runs[&id].wait else { return };
        match (chore, answer) {
            (Chore::Command { place, .. }, Ok(Answer::Exited(code))) => {
                self.command_ended(id, place, Ok(code))
            }
            (Chore::Command { place, .. }, Err(fault)) => self.command_ended(id, place, Err(fault)),
            (Chore::Conclude { .. }, answer) => self.concluded(id, answer.err()),
            (chore, _) if self.runs[&id].progress.halt.is_some() => {
                if let Chore::Checkpoint(step) = chore {
                    self.run(id).progress.first_step = step + 1;
                }
                self.halted(id);
            }
            (_, Err(fault)) => self.end(id, Outcome::Failed(fault)),
            (Chore::Reuse | Chore::Prepare, Ok(Answer::UpToDate)) => {
                self.enter(id, RunState::Checking);
                self.finish(id, Outcome::UpToDate);
            }
            (Chore::Reuse, _) => self.proceed(id, Next::Confirm),
            (Chore::Confirm, _) => self.proceed(id, Next::Needs),
            (Chore::Bind { step: None }, Ok(Answer::Bound(bound))) => self.plan_needs(id, bound),
            (Chore::Bind { step: Some(step) }, Ok(Answer::Bound(mut bound))) => {
                self.call(id, step, bound.pop().unwrap_or_default());
            }
            (Chore::Lock { lender, .. }, Ok(Answer::Busy)) => {
                self.release_slot(id);
                self.enter(id, RunState::Blocked);
                self.ask(id, Chore::Lock { lender, wait: true });
                self.offer_turn(id);
            }
            (Chore::Lock { .. }, _) => {
                self.run(id).place.holds_locks = true;
                self.enter(id, RunState::Scheduled);
                self.proceed(id, Next::Require(0));
            }
            (Chore::Require(index), Ok(Answer::Unmet(problem))) => self.unmet(id, index, problem),
            (Chore::Require(index), _) => self.proceed(id, Next::Require(index + 1)),
            (Chore::Expand, Ok(Answer::Items(items))) => self.fan_out(id, items),
            (Chore::Prepare, Ok(Answer::StartAt(step))) => {
                self.run(id).progress.first_step = step;
                self.proceed(id, Next::Attempt);
            }
            (Chore::Checkpoint(step), _) => {
                // A retry of the pipeline goes on from here.
                self.run(id).progress.first_step = step + 1;
                self.proceed(id, Next::Step { step: step + 1, alternative: 0 });
            }
            (chore, Ok(answer)) => {
                let problem =
                    Problem::new(format!("{answer:?} does not answer {chore:?}, which is a bug"));
                self.end(id, Outcome::Failed(problem.into()));
            }
        }
    }

    fn lock(&mut self, id: RunId) {
        self.enter(id, RunState::Scheduled);
        let run = &self.runs[&id];
        if run.task().locks.is_empty() || run.instance.fans_out() || self.request_of(id).dry {
            return self.proceed(id, Next::Require(0));
        }
        self.ask(id, Chore::Lock { lender: run.origin.standing.lender, wait: false });
    }

    fn require(&mut self, id: RunId, index: usize) {
        self.enter(id, RunState::Checking);
        let run = &self.runs[&id];
        // The whole of an `each` has met them for its parts.
        let is_exempt =
            run.instance.item.is_some() || run.service.adopted || self.request_of(id).dry;
        match index < run.task().supervision.requirements.len() && !is_exempt {
            true => {
                self.start_total_timeout(id);
                self.ask(id, Chore::Require(index));
            }
            false => self.proceed(id, Next::Prepare),
        }
    }

    fn unmet(&mut self, id: RunId, index: usize, problem: Problem) {
        self.fire(id, events::VIOLATED);
        let task = self.runs[&id].task().clone();
        let requirement = &task.supervision.requirements[index];
        match requirement.otherwise {
            Otherwise::Fail => self.finish(id, Outcome::Failed(problem.into())),
            Otherwise::Skip => self.finish(id, Outcome::Skipped(problem.message)),
            Otherwise::RetryLater => {
                let delay = crate::text::duration::human(requirement.delay);
                self.note(
                    id,
                    Level::Info,
                    format!("{}; checking again in {delay}", problem.message),
                );
                if std::mem::take(&mut self.run(id).place.holds_locks) {
                    self.effects.push(Effect::Unlock(id));
                }
                self.enter(id, RunState::Scheduled);
                self.sleep(id, requirement.delay, Next::Lock);
            }
        }
    }

    fn prepare(&mut self, id: RunId) {
        let run = self.run(id);
        let task = run.task();
        let has_files = !task.files.sources.is_empty() || !task.files.outputs.is_empty();
        if run.instance.fans_out() {
            self.ask(id, Chore::Expand);
        } else if run.service.adopted {
            run.progress.first_step = run.task().steps.len().saturating_sub(1);
            self.proceed(id, Next::Attempt);
        } else if (has_files && !task.is_service())
            || task.supervision.worktree.is_some()
            || task.kind == Kind::Pipeline
        {
            run.progress.prepared = true;
            self.ask(id, Chore::Prepare);
        } else {
            self.proceed(id, Next::Attempt);
        }
    }

    fn take_step(&mut self, id: RunId, step: usize, alternative: usize) {
        let run = &self.runs[&id];
        let task = run.task().clone();
        let name = match task.steps.get(step) {
            Some(Step::Run(_) | Step::Strategy(_)) => {
                return self.launch_soon(id, ScriptPlace::Step { step, alternative });
            }
            Some(Step::Emit(event)) => Some(event.value.clone()),
            Some(Step::Phase(phase)) => Some(events::name(
                events::PIPELINE_PHASE,
                &events::name(&task.name, &phase.name.value),
            )),
            Some(Step::Call(_)) | None => None,
        };
        self.work.extend(name.map(|name| Work::Fire(Event::of(id, run, &name))));
        self.enter(id, RunState::Running);
        match task.steps.get(step) {
            None => self.end(id, Outcome::Success),
            Some(Step::Call(call)) if call.arguments.is_empty() => {
                self.call(id, step, Arguments::new())
            }
            Some(Step::Call(_)) => self.ask(id, Chore::Bind { step: Some(step) }),
            Some(Step::Phase(phase)) => {
                let task = self.request_of(id).project.task(phase.task).clone();
                let arguments = self.runs[&id].instance.arguments.clone();
                self.await_children(id, 1);
                let part = self.create_part(id, Instance { task, arguments, item: None });
                self.queue_for_plan(part);
            }
            Some(_) => self.proceed(id, Next::Step { step: step + 1, alternative: 0 }),
        }
    }

    fn await_children(&mut self, id: RunId, count: usize) {
        self.release_slot(id);
        self.wait(id, Wait::Children);
        let links = &mut self.run(id).links;
        (links.unfinished, links.children_ended) = (count, None);
        links.awaits.clear();
        self.offer_turn(id);
    }

    fn origin_of_child(&self, id: RunId, role: Role) -> Origin {
        let run = &self.runs[&id];
        let Origin { cause, answers_to_caller, interactive, .. } = &run.origin;
        Origin {
            role,
            parent: Some(id),
            cause: cause.clone(),
            answers_to_caller: *answers_to_caller || !run.instance.fans_out(),
            interactive: *interactive,
            ..Origin::default()
        }
    }

    fn call(&mut self, id: RunId, step: usize, arguments: Arguments) {
        let run = &self.runs[&id];
        let Some(Step::Call(call)) = run.task().steps.get(step) else { return };
        let instance =
            Instance::new(self.request_of(id).project.task(call.task).clone(), arguments);
        let (wave, key, origin) =
            (run.wave, instance.key(), self.origin_of_child(id, Role::Called));
        self.await_children(id, 1);
        let callee = self.contend(wave, instance, &key, origin);
        self.attach(id, callee);
    }

    fn create_part(&mut self, id: RunId, instance: Instance) -> RunId {
        let (wave, order) = (self.runs[&id].wave, self.runs[&id].place.order);
        let key = instance.key();
        let part = self.create(wave, instance, key, self.origin_of_child(id, Role::Part));
        self.run(part).place.order = order;
        self.attach(id, part);
        part
    }

    fn fan_out(&mut self, id: RunId, items: Vec<Value>) {
        let run = &self.runs[&id];
        let whole = run.instance.clone();
        if self.waves[&run.wave].planned + items.len() > MAX_INSTANCES + 1 {
            return self.finish(id, Outcome::Failed(too_many_instances(&whole.task)));
        }
        self.timers.clear_all(id);
        self.mark_started(id);
        self.enter(id, RunState::Running);
        if items.is_empty() {
            return self.finish(id, Outcome::Success);
        }
        self.await_children(id, items.len());
        for item in items {
            let part = self.create_part(id, Instance { item: Some(item), ..whole.clone() });
            self.proceed(part, Next::Admit);
        }
    }

    pub(super) fn child_ended(&mut self, id: RunId, child: Ended) {
        let Some(run) = self.runs.get_mut(&id) else { return };
        run.links.unfinished = run.links.unfinished.saturating_sub(1);
        let (is_last, wave) = (run.links.unfinished == 0, run.wave);
        match (run.wait, child) {
            (Wait::Needs, Ended::Well { .. }) if is_last => self.proceed(id, Next::Admit),
            (Wait::Needs, Ended::Failed(blame)) => {
                self.fail_wave(wave, &blame);
                self.finish(id, Outcome::Cancelled(Why::NeedFailed(blame)));
            }
            (Wait::Needs, Ended::Cancelled) => self.cancel(id, Why::NeedCancelled),
            (Wait::Children, child) => {
                self.note_child(id, child);
                if is_last {
                    self.children_ended(id);
                }
            }
            _ => {}
        }
    }

    fn note_child(&mut self, id: RunId, child: Ended) {
        let severity = |ended: &Ended| match ended {
            Ended::Well { up_to_date } => u8::from(!up_to_date),
            Ended::Cancelled => 2,
            Ended::Failed(_) => 3,
        };
        let goes_on = self.request_of(id).on_failure == OnFailure::KeepGoing;
        let run = &self.runs[&id];
        if run
            .links
            .children_ended
            .as_ref()
            .is_some_and(|worst| severity(worst) >= severity(&child))
        {
            return;
        }
        if matches!(child, Ended::Failed(_)) && !goes_on {
            let is_unstarted = |part: &&RunId| {
                self.runs.get(part).is_some_and(|it| it.is_part() && !it.progress.started)
            };
            let unstarted = run.links.awaits.iter().filter(is_unstarted);
            self.work.extend(unstarted.map(|part| Work::Cancel(*part, Why::WaveFailed)));
        }
        self.run(id).links.children_ended = Some(child);
    }

    fn children_ended(&mut self, id: RunId) {
        let now = self.now;
        let run = self.run(id);
        run.progress.last_output = now;
        let (fans_out, is_pipeline) = (run.instance.fans_out(), run.task().kind == Kind::Pipeline);
        match (run.links.children_ended.take(), run.next) {
            _ if run.progress.halt.is_some() => self.halted(id),
            (Some(Ended::Failed(blame)), _) => self.attempt_failed(id, Fault::Inherited(blame)),
            (Some(Ended::Cancelled), _) => self.end(id, Outcome::Cancelled(Why::NeedCancelled)),
            (_, Next::Step { step, .. }) if is_pipeline => self.ask(id, Chore::Checkpoint(step)),
            (_, Next::Step { step, .. }) => {
                self.proceed(id, Next::Step { step: step + 1, alternative: 0 })
            }
            (Some(Ended::Well { up_to_date: true }), _) if fans_out => {
                self.finish(id, Outcome::UpToDate)
            }
            _ => self.finish(id, Outcome::Success),
        }
    }
}
