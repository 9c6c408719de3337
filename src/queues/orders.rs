//! The waves that a queue causes: one for its worker's needs, one for each item, one for each event.

use std::collections::HashSet;
use std::sync::Arc;

use super::item::item_value;
use crate::engine::{OnFailure, Request};
use crate::orchestrator::Order;
use crate::resolve::Resolver;
use crate::store::queue::Taken;
use crate::taskfile::{Goal, Instance, Project, Queue, Retrigger, Task, events};

/// With neither a job limit nor a `concurrency`.
const MOST_AT_ONCE: usize = 512;

pub(super) struct Orders {
    pub queue: Queue,
    model: Order,
    worker: Arc<Task>,
    /// The worker's needs that are the same for every item.
    needs: Vec<Instance>,
    /// How many items can run at once.
    pub room: usize,
}

impl Orders {
    /// `model` has the queue's project, and what the command line said. `None` without a worker.
    pub fn new(model: &Order, queue: &Queue, jobs: usize) -> Option<Self> {
        let asked = &model.request;
        let worker = asked.project.task(queue.worker?).clone();
        let slots = worker.kubernetes.as_ref().filter(|_| !asked.local).map_or(jobs, |it| it.limit);
        let room = worker.concurrency.limit.min(slots).clamp(1, MOST_AT_ONCE);
        let needs = match asked.no_deps {
            true => Vec::new(),
            false => {
                Resolver::new(asked.project.clone(), model.caller.clone()).fixed_needs(&worker)
            }
        };
        let request = Request {
            goals: Vec::new(),
            events: Vec::new(),
            // Items never restart each other, or each other's handlers.
            retrigger_roots: Some(Retrigger::Wait),
            retrigger_rest: Some(Retrigger::Wait),
            has_company: asked.has_company || room > 1,
            ..asked.clone()
        };
        Some(Self {
            queue: queue.clone(),
            model: Order { request, ..model.clone() },
            worker,
            needs,
            room,
        })
    }

    pub fn project(&self) -> &Arc<Project> {
        &self.model.request.project
    }

    pub fn fails_fast(&self) -> bool {
        self.model.request.on_failure == OnFailure::FailFast
    }

    /// Runs the needs, and leaves their services up.
    pub fn preparation(&self) -> Option<Order> {
        let goal = |need: &Instance| Goal { task: need.task.id, arguments: need.arguments.clone() };
        let mut order = self.model.clone();
        order.request.goals = self.needs.iter().map(goal).collect();
        // A service that is up already is shared.
        (order.request.parallel, order.request.detach_services) = (true, true);
        (!self.needs.is_empty()).then_some(order)
    }

    /// Has every item pass over the needs, but for the services that are `up_here`: an item holds
    /// those, so that it hears of their failure.
    pub fn count_needs_as_met(&mut self, up_here: &[String]) {
        let met = self.needs.iter().filter(|need| !up_here.contains(&need.task.name));
        self.model.request.met = Some(Arc::new(met.map(Instance::key).collect::<HashSet<_>>()));
    }

    pub fn forget_met_needs(&mut self) {
        self.model.request.met = None;
    }

    pub fn is_prepared(&self) -> bool {
        self.needs.is_empty() || self.model.request.met.is_some()
    }

    /// Whether the worker needs this service, directly or not.
    pub fn relies_on(&self, service: &str) -> bool {
        let needs = self.needs.iter().map(|need| need.task.id);
        self.project().pulled_by(needs).iter().any(|task| task.name == service)
    }

    pub fn item(&self, taken: &Taken) -> Order {
        let mut order = self.routine();
        order.request.goals = vec![Goal { task: self.worker.id, arguments: Default::default() }];
        order.item = Some(item_value(&taken.body));
        order.earlier_attempts = taken.attempt.saturating_sub(1);
        order
    }

    /// The event's name, and its wave if anything listens.
    pub fn event(&self, kind: &str) -> (String, Option<Order>) {
        let name = events::name(kind, &self.queue.name);
        let is_heard = !self.model.request.no_triggers
            && !self.project().triggers.is_empty()
            && !self.project().triggers_for(&name).is_empty();
        let order = is_heard.then(|| {
            let mut order = self.routine();
            (order.request.events, order.request.has_company) = (vec![name.clone()], true);
            order
        });
        (name, order)
    }

    fn routine(&self) -> Order {
        Order { queue: Some(self.queue.name.clone()), ..self.model.clone() }
    }
}
