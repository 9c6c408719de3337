//! Turning goals, needs and calls into runs.

use super::dispatch::Event;
use super::outcome::{Ended, Fault, Outcome};
use super::run::{Key, Next, Origin, Role, Run, Standing, Wait};
use super::wave::Shared;
use super::{Chore, Effect, Engine, Instance, Planned, Ticket, Work};
use crate::diagnostic::Problem;
use crate::notice::{RunId, WaveId};
use crate::record::RunState;
use crate::taskfile::{Arguments, Kind, MAX_INSTANCES, events};

const MAX_ARGUMENT_BYTES: usize = 128 << 20;

/// An entry of a wave's plan.
pub(super) enum Want {
    Goal(Instance, Origin),
    Event(String),
    Need(Instance, RunId),
    /// A need of the run has failed already.
    Refuse(RunId, Ended),
    /// The run exists, and its needs are to be planned.
    Examine(Ticket),
}

impl Engine {
    /// Works off one entry of one wave's plan, and says whether there was one.
    pub(super) fn plan_one(&mut self) -> bool {
        let mut free = self.waves.iter_mut().filter(|(_, wave)| wave.planner.is_none());
        let Some((wave, want)) = free.find_map(|(id, wave)| Some((*id, wave.plan.pop_front()?)))
        else {
            return false;
        };
        match want {
            Want::Goal(instance, origin) => self.plan_goal(wave, instance, origin),
            Want::Event(name) => self.work.push_back(Work::Fire(Event::outside(wave, &name))),
            Want::Need(instance, by) if self.runs.contains_key(&by) => self.plan_need(instance, by),
            Want::Examine(ticket) if self.is_current(ticket) => self.examine(ticket.run),
            Want::Refuse(waiter, child) => self.work.push_back(Work::ChildEnded { waiter, child }),
            Want::Need(..) | Want::Examine(_) => {}
        }
        true
    }

    fn plan_goal(&mut self, wave: WaveId, instance: Instance, origin: Origin) {
        let request = &self.waves[&wave].request;
        if request.affected.is_some()
            && !request.events.is_empty()
            && self.is_cooling(&instance.task)
        {
            return;
        }
        match self.shared_run(wave, instance, origin) {
            Shared::Live(id) => {
                self.effects.push(Effect::Goal { wave, run: id });
                let run = self.run(id);
                if run.wave == wave {
                    run.origin.is_goal = true;
                }
                self.follow(wave, id, true);
            }
            Shared::Over(_) => {}
        }
    }

    fn plan_need(&mut self, instance: Instance, by: RunId) {
        let needer = &self.runs[&by];
        let (wave, Origin { standing, cause, .. }) = (needer.wave, &needer.origin);
        if self.waves[&wave].request.met.as_ref().is_some_and(|met| met.contains(&instance.key())) {
            let child = Ended::Well { up_to_date: true };
            return self.work.push_back(Work::ChildEnded { waiter: by, child });
        }
        let origin = Origin {
            role: Role::Needed,
            standing: *standing,
            cause: cause.clone(),
            ..Origin::default()
        };
        match self.shared_run(wave, instance, origin) {
            Shared::Live(id) => {
                self.follow(wave, id, false);
                if self.runs[&id].service.up {
                    let child = Ended::Well { up_to_date: true };
                    return self.work.push_back(Work::ChildEnded { waiter: by, child });
                }
                self.attach(by, id);
                self.block(by);
            }
            // Its other needs are planned first: `--keep-going` still runs them.
            Shared::Over(child @ Ended::Failed(_)) => {
                self.wave(wave).plan.push_back(Want::Refuse(by, child))
            }
            Shared::Over(child) => self.work.push_back(Work::ChildEnded { waiter: by, child }),
        }
    }

    fn block(&mut self, id: RunId) {
        let run = &self.runs[&id];
        if run.task().kind == Kind::Pipeline && run.state != RunState::Blocked {
            self.fire(id, events::PIPELINE_BLOCKED);
        }
        self.enter(id, RunState::Blocked);
    }

    /// The run that stands for the instance in this wave. It is planned if there is none.
    fn shared_run(&mut self, wave: WaveId, instance: Instance, origin: Origin) -> Shared {
        let key = instance.key();
        if let Some(Shared::Live(id)) = self.waves[&wave].shared.get(&key)
            && self.runs.get(id).is_none_or(|run| run.service.doomed.is_some())
        {
            // A service that has stopped, or is about to, serves no one.
            self.wave(wave).shared.remove(&key);
        }
        let own = &self.waves[&wave];
        match own.shared.get(&key) {
            // A goal that an event has joined is owed a run after it, whatever ran before.
            _ if !origin.events.is_empty() => {}
            Some(Shared::Over(ended)) => return Shared::Over(ended.clone()),
            Some(Shared::Live(id)) => return Shared::Live(*id),
            _ if own.request.affected.is_some() && self.settled.contains_key(&key) => {
                return Shared::Over(Ended::Well { up_to_date: true });
            }
            _ => {}
        }
        let id = self.contend(wave, instance, &key, origin);
        self.wave(wave).shared.entry(key).or_insert(Shared::Live(id));
        Shared::Live(id)
    }

    /// Makes the wave wait for a run, if that belongs to another wave.
    pub(super) fn follow(&mut self, wave: WaveId, id: RunId, as_goal: bool) {
        let run = self.run(id);
        let is_new =
            run.wave != wave && !run.service.up && !run.links.followers.contains(&(wave, as_goal));
        if is_new {
            run.links.followers.push((wave, as_goal));
        }
        if run.task().is_service() {
            self.hold_service(wave, id, as_goal);
        }
        self.wave(wave).active += usize::from(is_new);
    }

    pub(super) fn attach(&mut self, waiter: RunId, child: RunId) {
        self.run(child).links.waiters.push(waiter);
        let run = self.run(waiter);
        run.links.awaits.push(child);
        let standing = Standing {
            urgent: run.origin.standing.urgent
                || (run.progress.started && !run.instance.fans_out()),
            lender: run.place.holds_locks.then_some(waiter).or(run.origin.standing.lender),
            ..run.origin.standing
        };
        self.raise(child, standing);
    }

    pub(super) fn create(
        &mut self,
        wave_id: WaveId,
        instance: Instance,
        key: Key,
        origin: Origin,
    ) -> RunId {
        let id = RunId(self.number());
        let mut run = Run::new(wave_id, instance, key, origin, self.now);
        let task = run.task().clone();
        run.origin.interactive |= task.interactive;
        run.place.order = id.0;
        if std::mem::take(&mut self.wave(wave_id).finished) {
            self.effects.push(Effect::WaveStarted(wave_id));
        }
        let wave = self.wave(wave_id);
        wave.active += 1;
        wave.members += 1;
        wave.planned += 1;
        wave.argument_bytes += run.key.len();
        if !run.is_part() && wave.is_ordered_by_graph() {
            wave.by_task.entry(task.id).or_default().push(id);
            if wave.clear.contains(&task.id) {
                wave.clear.clear();
            }
        }
        if !run.is_part() {
            self.instances.entry(run.key.clone()).or_default().push(id);
            self.cancellable.extend((!task.cancel_on.is_empty()).then_some(id));
        }
        self.effects.push(Effect::Planned(Planned {
            run: id,
            wave: wave_id,
            instance: run.instance.clone(),
            label: run.label.to_string(),
            parent: run.origin.parent,
            is_part: run.is_part(),
            events: run.origin.events.clone(),
            cause: run.origin.cause.latest(),
        }));
        self.runs.insert(id, Box::new(run));
        if task.is_service() {
            self.enlist_service(id);
        }
        id
    }

    /// Puts a run on its wave's plan: a triggered one after all else, any other at once.
    pub(super) fn queue_for_plan(&mut self, id: RunId) {
        let want = Want::Examine(self.wait(id, Wait::Plan));
        let run = &self.runs[&id];
        let is_triggered = run.origin.role == Role::Root && !run.origin.is_goal;
        let plan = &mut self.wave(run.wave).plan;
        if is_triggered { plan.push_back(want) } else { plan.push_front(want) }
    }

    fn examine(&mut self, id: RunId) {
        let order = self.number();
        let run = self.run(id);
        run.place.order = order;
        let (task, wave_id, adopted) = (run.task().clone(), run.wave, run.service.adopted);
        let wave = self.wave(wave_id);
        if !task.runs_on_this_system() {
            return self
                .finish(id, Outcome::Skipped(format!("it is for {}", task.os.join(" and "))));
        }
        if wave.planned > MAX_INSTANCES {
            wave.muted = true;
            return self.finish(id, Outcome::Failed(too_many_instances(&task)));
        }
        if wave.argument_bytes > MAX_ARGUMENT_BYTES {
            return self.finish(id, Outcome::Failed(arguments_too_large(&task)));
        }
        if adopted {
            return self.proceed(id, Next::Admit);
        }
        wave.planner = Some(id);
        match task.is_service() {
            true => self.ask(id, Chore::Reuse),
            false => self.proceed(id, Next::Confirm),
        }
    }

    /// The question comes before the needs: they may be what it is about.
    pub(super) fn confirm(&mut self, id: RunId) {
        let request = self.request_of(id);
        if self.runs[&id].task().confirm.is_none() || request.yes || request.dry {
            return self.proceed(id, Next::Needs);
        }
        self.enter(id, RunState::Checking);
        self.ask(id, Chore::Confirm);
    }

    pub(super) fn bind_needs(&mut self, id: RunId) {
        self.enter(id, RunState::Scheduled);
        let needs = &self.runs[&id].task().needs;
        if self.request_of(id).no_deps {
            self.plan_needs(id, Vec::new());
        } else if needs.iter().all(|need| need.arguments.is_empty()) {
            self.plan_needs(id, vec![Arguments::new(); needs.len()]);
        } else {
            self.ask(id, Chore::Bind { step: None });
        }
    }

    pub(super) fn plan_needs(&mut self, id: RunId, bound: Vec<Arguments>) {
        let run = self.run(id);
        run.links.unfinished = bound.len();
        let (task, wave, has_none) = (run.task().clone(), run.wave, bound.is_empty());
        let wave = self.wave(wave);
        wave.planner.take_if(|planner| *planner == id);
        for (need, arguments) in task.needs.iter().zip(bound).rev() {
            let needed = wave.request.project.task(need.task).clone();
            wave.plan.push_front(Want::Need(Instance::new(needed, arguments), id));
        }
        match has_none {
            true => self.proceed(id, Next::Admit),
            false => drop(self.wait(id, Wait::Needs)),
        }
    }
}

pub(super) fn too_many_instances(task: &crate::taskfile::Task) -> Fault {
    Fault::bad_input(task.one_instance_too_many())
}

fn arguments_too_large(task: &crate::taskfile::Task) -> Fault {
    let limit = MAX_ARGUMENT_BYTES >> 20;
    let problem = Problem::new(format!("this run's arguments go past the limit of {limit} MiB"));
    Fault::bad_input(problem.at(task.name_span, "too much").help("pass large values in files"))
}
