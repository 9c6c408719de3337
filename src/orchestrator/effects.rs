//! Carrying out effects: keeping each run's record, and telling the observers.

use std::time::{Duration, SystemTime};

use tokio::sync::oneshot;

use super::state::{RunData, WaveData, WavePhase};
use super::{Core, Order, WaveResult, wording};
use crate::engine::{Effect, Input, Outcome, Planned};
use crate::notice::{Level, Notice, RunId, WaveId};
use crate::record::{RunRecord, RunState};
use crate::resolve::Frame;

impl Core {
    pub(super) fn begin(
        &mut self,
        id: WaveId,
        order: Order,
        reply: Option<oneshot::Sender<WaveResult>>,
    ) {
        self.inputs.push_back(Input::Begin(id, Box::new(order.request.clone())));
        self.waves.insert(id, WaveData::new(order, reply));
    }

    pub(super) fn carry_out(&mut self, effects: impl IntoIterator<Item = Effect>) {
        // A run's last events come after its end, and are shown with its record.
        let mut finished = Vec::new();
        for effect in effects {
            match effect {
                Effect::WaveStarted(wave) => self.wave_started(wave),
                Effect::Planned(planned) => self.planned(planned),
                Effect::Joined { run, event } => self.joined(run, event),
                Effect::Goal { wave, run } => self.goal(wave, run),
                Effect::State { run, state, spent } => self.change_state(run, state, spent),
                Effect::Attempted(run, attempt) => self.attempted(run, attempt),
                Effect::Event { name, wave, run } => {
                    self.watchers.events.retain(|watcher| watcher.send(name.clone()).is_ok());
                    match run.filter(|run| self.runs.contains_key(run)) {
                        Some(run) => self.tell_of(run, |run| Notice::Event {
                            name: &name,
                            wave,
                            run: Some(run),
                        }),
                        None => self.tell(Notice::Event { name: &name, wave, run: None }),
                    }
                }
                Effect::Ask(ticket, chore) => self.take_on(ticket, chore),
                Effect::Abort(run) => self.abort(run),
                Effect::Control(run, control) => self.control(run, control),
                Effect::Unlock(run) => self.unlock(run),
                Effect::Note { run: Some(run), level, text } => self.note(run, level, &text),
                Effect::Note { run: None, level, text } => {
                    self.tell(Notice::Note { level, text: &text, run: None })
                }
                Effect::Finished(run, outcome) => {
                    self.finished(run, &outcome);
                    finished.push(run);
                }
                Effect::WaveFinished(id, end) => {
                    self.close_wave(id, |wave| wave.phase = WavePhase::Delivering(end))
                }
                Effect::WaveGone(id) => self.close_wave(id, |wave| wave.is_gone = true),
                Effect::WantEstimates => {
                    self.inputs.push_back(Input::Estimates(self.history.store.estimates()))
                }
            }
        }
        for id in finished {
            self.runs.remove(&id);
            self.watchers.ends.retain(|(run, _)| *run != id);
        }
    }

    pub(super) fn note(&mut self, id: RunId, level: Level, text: &str) {
        let Some((run, wave)) = self.run_and_wave(id) else { return };
        let text = wave.resolver.secrets.mask(text).into_owned();
        if level == Level::Warning && !run.record.warnings.contains(&text) {
            run.record.warnings.push(text.clone());
        }
        self.tell_of(id, |run| Notice::Note { level, text: &text, run: Some(run) });
    }

    fn wave_started(&mut self, id: WaveId) {
        let Some(wave) = self.waves.get_mut(&id) else { return };
        if !matches!(std::mem::replace(&mut wave.phase, WavePhase::Open), WavePhase::Delivering(_))
        {
            self.tell(Notice::WaveStarted { wave: id });
        }
    }

    /// Applies `change`, and then announces or forgets the wave if nothing holds that up.
    pub(super) fn close_wave(&mut self, id: WaveId, change: impl FnOnce(&mut WaveData)) {
        let Some(wave) = self.waves.get_mut(&id) else { return };
        change(wave);
        if wave.deliveries > 0 {
            return;
        }
        let is_gone = wave.is_gone;
        if let WavePhase::Delivering(end) = wave.phase {
            wave.phase = WavePhase::Finished;
            let problem = end.failure.and_then(|run| wave.problems.remove(&run));
            wave.problems.clear();
            let (reply, is_dry) = (wave.reply.take(), wave.is_dry());
            self.tell(Notice::WaveFinished {
                wave: id,
                exit_code: end.exit_code,
                failure: end.failure,
            });
            if !is_dry {
                self.tidy_history();
                self.freshness.tidy();
            }
            // Whoever hears of the end may print at once.
            self.setup.observers.iter_mut().for_each(|observer| _ = observer.flush());
            let result = WaveResult { exit_code: end.exit_code, cancelled: end.cancelled, problem };
            let _ = reply.map(|reply| reply.send(result));
        }
        if is_gone {
            self.waves.remove(&id);
        }
    }

    fn planned(&mut self, planned: Planned) {
        let Planned { run: id, wave: wave_id, instance, label, parent, is_part, events, cause } =
            planned;
        let Some(wave) = self.waves.get_mut(&wave_id) else { return };
        wave.resolver.note_secrets(&instance);
        let label = wave.resolver.secrets.mask(&label).into_owned();
        let record_id = wave.order.adopted_run.take().unwrap_or_else(|| self.history.run_id(id));
        let mut record = RunRecord::new(record_id, instance.task.name.clone(), label);
        record.cause = cause;
        record.phase.clone_from(&instance.task.phase);
        let mut run = RunData {
            wave: wave_id,
            frame: Frame::new(&instance),
            instance,
            record,
            parent,
            is_part,
            is_goal: false,
            extra: None,
            chore: None,
            job: None,
            command: None,
            commands: Vec::new(),
            commands_started: 0,
            has_started: false,
            is_in_history: false,
            state_before: RunState::Scheduled,
        };
        run.frame.add_events(events);
        if let Some((parent_id, parent)) = parent.and_then(|id| Some((id, self.runs.get(&id)?))) {
            inherit(&mut run, parent_id, parent);
        }
        let phase = run.record.phase.clone().zip(parent);
        self.runs.insert(id, Box::new(run));
        self.tell_of(id, |run| Notice::Planned { run });
        if let Some((phase, pipeline)) = phase {
            self.reach_phase(pipeline, phase);
        }
    }

    fn joined(&mut self, id: RunId, event: std::sync::Arc<str>) {
        let Some(run) = self.runs.get_mut(&id) else { return };
        if run.frame.events().is_empty() {
            run.record.cause.push(event.to_string());
        }
        run.frame.add_events([event]);
        // Its commands may name the events.
        self.foresight.forget_run(id);
    }

    fn goal(&mut self, wave_id: WaveId, id: RunId) {
        if let Some((run, wave)) = self.run_and_wave(id).filter(|(run, _)| run.wave == wave_id) {
            run.is_goal = true;
            if wave.order.item.is_some() {
                run.frame.set_item(wave.order.item.clone());
                self.foresight.forget_run(id);
            }
        }
        self.tell_of(id, |run| Notice::Goal { wave: wave_id, run });
    }

    fn change_state(&mut self, id: RunId, state: RunState, spent: Duration) {
        let Some(run) = self.runs.get_mut(&id) else { return };
        let record = &mut run.record;
        let from = std::mem::replace(&mut record.state, state);
        match record.time_in_state.iter_mut().find(|(known, _)| *known == from) {
            Some((_, total)) => *total += spent,
            None => record.time_in_state.push((from, spent)),
        }
        // The wait for needs, locks and a slot is no part of a run's duration.
        if run.has_started || from == RunState::Checking {
            record.duration += spent;
        }
        if !run.has_started && state == RunState::Checking {
            (record.started_at, record.duration) = (SystemTime::now(), Duration::ZERO);
        }
        run.has_started |= state == RunState::Starting;
        run.state_before = from;
        if state == RunState::Starting && run.task().kind != crate::taskfile::Kind::Pipeline {
            record_new_attempt(run);
        }
        if state == RunState::Retrying {
            self.release_commands(id);
        }
        if !state.is_final() {
            self.tell_of(id, |run| Notice::State { run, from });
            self.record_progress(id, from);
        }
    }

    fn finished(&mut self, id: RunId, outcome: &Outcome) {
        self.abort(id);
        self.release_commands(id);
        if let Outcome::Skipped(reason) = outcome {
            self.note(id, Level::Info, &format!("is skipped: {reason}"));
        }
        let Some((run, wave)) = self.run_and_wave(id) else { return };
        let (reason, mut problem) = wording::explain(outcome, run);
        let secrets = &wave.resolver.secrets;
        if let Some(problem) = &mut problem {
            problem.message = secrets.mask(&problem.message).into_owned();
            problem.help = problem.help.as_ref().map(|help| secrets.mask(help).into_owned());
        }
        run.record.reason = reason.map(|reason| secrets.mask(&reason).into_owned());
        run.record.exit_code = outcome.exit_code();
        let from = run.state_before;
        if let Some(problem) = &problem {
            // It may fail a wave that shares the run.
            let open = self.waves.values_mut().filter(|wave| wave.reply.is_some());
            open.for_each(|wave| drop(wave.problems.insert(id, problem.clone())));
        }
        self.hand_to_whole(id);
        self.record_end(id);
        self.unlock(id);
        self.tell_of(id, |run| Notice::Finished { run, from, problem: problem.as_ref() });
        self.start_deliveries(id);
    }
}

fn record_new_attempt(run: &mut RunData) {
    run.record.commands.clear();
    if let Some(extra) = &mut run.extra {
        extra.retry_pattern = None;
        extra.captured = extra.captured.take().map(|_| (Vec::new(), 0));
    }
}

fn inherit(run: &mut RunData, parent_id: RunId, parent: &RunData) {
    run.frame.add_events(parent.frame.events().iter().cloned());
    if run.task().phase.is_some() {
        run.frame.capture(parent.frame.captured().clone());
        run.frame.set_item(parent.frame.item().cloned());
    }
    let matches =
        parent.task().supervision.retry.as_ref().is_some_and(|retry| retry.matching.is_some());
    let reads_along = !parent.instance.fans_out() && (matches || parent.task().files.cache);
    if let Some(extra) =
        parent.extra.as_ref().filter(|it| it.worktree.is_some() || !it.overheard_by.is_empty())
    {
        run.extra().worktree.clone_from(&extra.worktree);
        run.extra().overheard_by.clone_from(&extra.overheard_by);
    }
    if reads_along {
        run.extra().overheard_by.push(parent_id);
    }
}
