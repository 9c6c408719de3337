//! Queues in the background. All are served while the supervisor lives, and it stays for those
//! whose worker was named to `--start`.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Server;
use super::stopping::is_named;
use crate::queues;
use crate::supervisor::message::{Caller, NamedGoal, Origin};
use crate::taskfile::{Project, Task};

pub(super) struct Workers {
    /// For a worker that nobody has started: whoever started the supervisor.
    caller: Caller,
    stopped: BTreeSet<String>,
    pub are_busy: bool,
}

impl Workers {
    pub fn new(caller: Caller) -> Self {
        Self { caller, stopped: BTreeSet::new(), are_busy: false }
    }
}

impl Server {
    pub(super) async fn serve_queues(&self) {
        let model = |project: &Arc<Project>, worker: &Task| {
            let (workers, started) = (self.workers.borrow(), self.schedules.borrow());
            let caller = started.get(&worker.name).map_or(&workers.caller, |it| &it.caller);
            (!workers.stopped.contains(&worker.name)).then(|| caller.order(project, Vec::new()))
        };
        let is_busy = |now: bool| {
            if std::mem::replace(&mut self.workers.borrow_mut().are_busy, now) && !now {
                self.relay.ask_if_done();
            }
        };
        queues::serve(&self.handle, &self.pushes, model, is_busy).await;
    }

    /// What to tell the client, if the task is a worker.
    pub(super) fn start_worker(
        &self,
        project: &Project,
        task: &Task,
        caller: &Caller,
        goal: &NamedGoal,
    ) -> Option<String> {
        let queues: Vec<&str> = project.queues_of(task).map(|queue| &*queue.name).collect();
        queues.first()?;
        self.workers.borrow_mut().stopped.remove(&task.name);
        let origin = Origin { caller: caller.clone(), goal: goal.clone() };
        self.change_schedules(|all| drop(all.insert(task.name.clone(), origin)));
        Some(format!("{} works on {} in the background", task.name, queues.join(", ")))
    }

    /// Takes effect with the next change of the schedules. Returns those named that were serving.
    pub(super) fn stop_workers(&self, names: &[String]) -> Vec<String> {
        let project = self.handle.project();
        let workers = project.queues.iter().filter_map(|it| Some(&project.task(it.worker?).name));
        let stopped = &mut self.workers.borrow_mut().stopped;
        let newly = workers.filter(|it| is_named(names, it) && stopped.insert((*it).clone()));
        newly.filter(|name| names.contains(name)).cloned().collect()
    }
}
