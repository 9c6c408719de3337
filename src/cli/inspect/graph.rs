//! The graph that `--graph` draws: tasks, the events that no one task fires, and what joins them.

use std::collections::{HashMap, HashSet};

use crate::graph::{TaskId, is_wildcard};
use crate::taskfile::{Project, Step, Task, Trigger, events};

pub(super) struct Node {
    pub name: String,
    /// `task`, `service`, `pipeline`, `queue` or `event`.
    pub kind: &'static str,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Link {
    Needs,
    Call,
    On,
    CancelOn,
    Worker,
}

impl Link {
    pub fn name(self) -> &'static str {
        match self {
            Self::Needs => "needs",
            Self::Call => "call",
            Self::On => "on",
            Self::CancelOn => "cancel-on",
            Self::Worker => "worker",
        }
    }
}

/// Points the way that events flow, as in the engine's graph.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Edge {
    pub from: usize,
    pub to: usize,
    pub link: Link,
    /// For a trigger.
    pub event: Option<String>,
}

impl Edge {
    /// The node that brings the other into a run, and that other.
    pub fn cause_and_effect(&self) -> (usize, usize) {
        match self.link {
            Link::Needs | Link::Call => (self.to, self.from),
            Link::On | Link::CancelOn | Link::Worker => (self.from, self.to),
        }
    }
}

#[derive(Default)]
pub(super) struct Picture {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
    /// The nodes of the tasks that were asked for.
    pub asked: Vec<usize>,
    known: HashMap<(&'static str, String), usize>,
}

impl Picture {
    /// Of `asked` and all that they pull in or trigger; with none asked, of the whole project.
    pub fn new(project: &Project, asked: &[TaskId]) -> Self {
        let mut picture = Self::default();
        let tasks = match asked {
            [] => project.tasks().map(AsRef::as_ref).collect(),
            _ => reached_from(project, asked),
        };
        let ids: HashMap<TaskId, usize> = tasks
            .iter()
            .map(|task| (task.id, picture.node(task.kind.name(), &task.name)))
            .collect();
        picture.asked = asked.iter().map(|id| ids[id]).collect();
        let mut emitted = HashSet::new();
        for task in &tasks {
            let own = ids[&task.id];
            for need in &task.needs {
                picture.join(ids[&need.task], own, Link::Needs, None);
            }
            for step in steps(project, task) {
                match step {
                    Step::Call(call) => picture.join(ids[&call.task], own, Link::Call, None),
                    Step::Emit(event) => {
                        emitted.insert(&event.value);
                        for trigger in project.triggers_for(&event.value) {
                            picture.trigger(own, trigger, &event.value, &ids);
                        }
                    }
                    _ => {}
                }
            }
        }
        for trigger in project.triggers.iter().filter(|it| !emitted.contains(&it.pattern)) {
            let source = firing_task(project, &trigger.pattern).and_then(|id| ids.get(&id));
            // The other ways to start a task that was only reached are beside the point.
            let matters = asked.is_empty()
                || asked.contains(&trigger.task)
                || source.is_some()
                || is_wildcard(&trigger.pattern);
            if matters && ids.contains_key(&trigger.task) {
                let from = source.copied();
                let from = from.unwrap_or_else(|| picture.node("event", &trigger.pattern));
                picture.trigger(from, trigger, &trigger.pattern, &ids);
            }
        }
        for queue in &project.queues {
            if let Some(&worker) = queue.worker.and_then(|worker| ids.get(&worker)) {
                let from = picture.node("queue", &queue.name);
                picture.join(from, worker, Link::Worker, None);
            }
        }
        let mut seen = HashSet::new();
        picture.edges.retain(|edge| seen.insert(edge.clone()));
        picture
    }

    fn node(&mut self, kind: &'static str, name: &str) -> usize {
        *self.known.entry((kind, name.to_owned())).or_insert_with(|| {
            self.nodes.push(Node { name: name.to_owned(), kind });
            self.nodes.len() - 1
        })
    }

    fn join(&mut self, from: usize, to: usize, link: Link, event: Option<&str>) {
        self.edges.push(Edge { from, to, link, event: event.map(str::to_owned) });
    }

    fn trigger(&mut self, from: usize, by: &Trigger, event: &str, ids: &HashMap<TaskId, usize>) {
        let link = if by.cancels { Link::CancelOn } else { Link::On };
        // A wildcard never matches the task's own events.
        if let Some(&to) = ids.get(&by.task).filter(|to| **to != from || by.pattern == event) {
            self.join(from, to, link, Some(event));
        }
    }
}

/// A pipeline's steps are those of its phases.
fn steps<'a>(project: &'a Project, task: &'a Task) -> impl Iterator<Item = &'a Step> {
    task.steps.iter().flat_map(|step| match step {
        Step::Phase(phase) => &project.task(phase.task).steps,
        _ => std::slice::from_ref(step),
    })
}

/// The one task whose runs fire the event.
fn firing_task(project: &Project, pattern: &str) -> Option<TaskId> {
    let (kind, subject) = pattern.split_once(':').filter(|_| !is_wildcard(pattern))?;
    let name = match kind {
        events::CRON => None,
        events::PIPELINE_PHASE => subject.rsplit_once(':').map(|(pipeline, _)| pipeline),
        _ => events::OF_TASKS.contains(&kind).then_some(subject),
    };
    Some(project.find(name?)?.id)
}

fn reached_from<'a>(project: &'a Project, asked: &[TaskId]) -> Vec<&'a Task> {
    let mut listeners: HashMap<TaskId, Vec<TaskId>> = HashMap::new();
    for trigger in project.triggers.iter().filter(|trigger| !trigger.cancels) {
        if let Some(source) = firing_task(project, &trigger.pattern) {
            listeners.entry(source).or_default().push(trigger.task);
        }
    }
    let (mut found, mut seen, mut stack) = (Vec::new(), HashSet::new(), asked.to_vec());
    while let Some(id) = stack.pop() {
        if !seen.insert(id) {
            continue;
        }
        let task: &Task = project.task(id);
        found.extend(Some(task).filter(|task| task.phase.is_none()));
        stack.extend(task.pulls().map(|pulled| pulled.task));
        stack.extend(listeners.get(&id).into_iter().flatten());
        let usual = [events::STARTED, events::SUCCESS, events::FAILED, events::FINISHED];
        let emitted = task.steps.iter().filter_map(|step| match step {
            Step::Emit(event) => Some(event.value.clone()),
            _ => None,
        });
        for event in emitted.chain(usual.map(|kind| events::name(kind, &task.name))) {
            let triggers = project.triggers_for(&event).into_iter();
            stack.extend(triggers.filter(|trigger| !trigger.cancels).map(|trigger| trigger.task));
        }
    }
    found.sort_by_key(|task| task.id);
    found
}
