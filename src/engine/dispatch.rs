//! Firing an event: cancellations, then subscribers, then triggers.

use std::sync::Arc;

use super::chain::Chain;
use super::outcome::Why;
use super::run::{Origin, Run, Standing};
use super::wave::Shared;
use super::{Effect, Engine, Instance, Work};
use crate::graph::is_wildcard;
use crate::notice::{Level, RunId, WaveId};
use crate::taskfile::{Arguments, Task, events};

pub(super) struct Event {
    name: Arc<str>,
    wave: WaveId,
    source: Option<(RunId, Arc<Task>)>,
    cause: Chain,
    from_handler: bool,
}

impl Event {
    pub fn outside(wave: WaveId, name: &str) -> Self {
        Self { name: name.into(), wave, source: None, cause: Chain::default(), from_handler: false }
    }

    pub fn of(id: RunId, run: &Run, name: &str) -> Self {
        Self {
            source: Some((id, run.task().clone())),
            cause: run.origin.cause.clone(),
            from_handler: run.origin.standing.handler,
            ..Self::outside(run.wave, name)
        }
    }

    fn is_success(&self) -> bool {
        events::subject(&self.name, events::SUCCESS).is_some()
    }
}

impl Engine {
    /// Fires the event of this kind that bears the run's name.
    pub(super) fn fire(&mut self, id: RunId, kind: &str) {
        let run = &self.runs[&id];
        self.work.push_back(Work::Fire(Event::of(id, run, &events::name(kind, &run.task().name))));
    }

    pub(super) fn dispatch(&mut self, event: Event) {
        let project = self.waves[&event.wave].request.project.clone();
        let mut listeners = match project.triggers.is_empty() {
            true => Vec::new(),
            false => project.triggers_for(&event.name),
        };
        if let Some((_, source)) = &event.source {
            listeners.retain(|it| {
                !is_wildcard(&it.pattern) || project.task(it.task).name != source.name
            });
        }
        for listener in listeners.extract_if(.., |listener| listener.cancels) {
            let name = &project.task(listener.task).name;
            let named = self.cancellable.iter().filter(|id| self.runs[id].task().name == *name);
            for id in named.copied().collect::<Vec<_>>() {
                self.cancel(id, Why::Event(event.name.clone()));
            }
        }
        let run = event.source.as_ref().map(|(run, _)| *run);
        self.effects.push(Effect::Event { name: event.name.clone(), wave: event.wave, run });

        let wave = &self.waves[&event.wave];
        let handler = event.from_handler || !event.is_success();
        // `--no-triggers` leaves the event that was itself asked for.
        let is_asked_for = run.is_none()
            && wave.request.affected.is_none()
            && wave.request.events.iter().any(|own| **own == *event.name);
        if listeners.is_empty() || (wave.muted && !is_asked_for) || (wave.halted && !handler) {
            return;
        }
        let Some((cause, counts)) = self.chain_after(&event) else { return };
        let standing = Standing { handler, ..Standing::default() };
        let origin =
            Origin { standing, cause, events: vec![event.name.clone()], ..Origin::default() };
        let planned = self.wave(event.wave).planned;
        for listener in listeners {
            self.trigger(project.task(listener.task), &event, origin.clone());
        }
        if !counts {
            self.wave(event.wave).planned = planned;
        }
    }

    /// The cause of what the event triggers, and whether that counts against the limit on
    /// instances, which a permitted loop does not. `None` for a loop that has to end.
    fn chain_after(&mut self, event: &Event) -> Option<(Chain, bool)> {
        let wave = self.wave(event.wave);
        let is_exempt = event
            .source
            .as_ref()
            .is_some_and(|(_, task)| task.exempt_from_loop_detection && task.runs_on_this_system());
        if wave.fired.insert(event.name.clone()) || !event.cause.contains(&event.name) {
            return Some((event.cause.then(&event.name), true));
        }
        if is_exempt && !wave.request.dry {
            return Some((event.cause.clone(), false));
        }
        if wave.loops_reported.insert(event.name.clone()) {
            let chain = event.cause.latest().join(" → ");
            let text = format!("a loop of events ends here: {chain} → {}", event.name);
            self.effects.push(Effect::Note { run: None, level: Level::Warning, text });
        }
        None
    }

    fn trigger(&mut self, task: &Arc<Task>, event: &Event, origin: Origin) {
        if self.is_cooling(task) {
            let text = format!("{} is cooling down, and ignores {}", task.name, event.name);
            return self.effects.push(Effect::Note { run: None, level: Level::Detail, text });
        }
        let instance = Instance::new(task.clone(), Arguments::new());
        let key = instance.key();
        let mut own = self.instances.get(&key).into_iter().flatten().copied();
        let unstarted = own.find(|id| {
            let run = &self.runs[id];
            run.wave == event.wave && !run.place.admitted && !run.is_being_cancelled()
        });
        if let Some(id) = unstarted {
            return self.join(id, event, origin);
        }
        // A handler cannot wait for a goal that a failure would drop.
        let can_wait = event.is_success() || event.source.is_none();
        let mut later = self.wave(event.wave).goals.iter_mut().filter(|_| can_wait);
        if let Some((_, goal)) =
            later.find(|(goal, _)| goal.task.id == task.id && goal.arguments.is_empty())
        {
            if goal.events.is_empty() {
                goal.cause = origin.cause;
            }
            goal.events.extend(origin.events);
            return;
        }
        let id = self.contend(event.wave, instance, &key, origin);
        if self.runs[&id].wave != event.wave {
            let text = format!("{} is already running, and ignores {}", task.name, event.name);
            return self.effects.push(Effect::Note { run: None, level: Level::Detail, text });
        }
        let wave = self.wave(event.wave);
        wave.shared.entry(key).or_insert(Shared::Live(id));
        let is_all_there_is = wave.request.goals.is_empty();
        self.follow(event.wave, id, is_all_there_is);
    }

    fn join(&mut self, id: RunId, event: &Event, origin: Origin) {
        let run = self.run(id);
        if run.origin.events.last() != Some(&event.name) {
            if run.origin.events.is_empty() {
                run.origin.cause = origin.cause;
            }
            run.origin.events.push(event.name.clone());
            self.effects.push(Effect::Joined { run: id, event: event.name.clone() });
        }
        self.extend_debounce(id);
        self.raise(id, origin.standing);
    }
}
