//! What a supervisor does unasked: cron ticks, reloads for their sake, and `autostop`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::Server;
use crate::orchestrator::Order;
use crate::schedule::{self, Schedules};
use crate::supervisor::message::Origin;
use crate::supervisor::shells;
use crate::supervisor::state::State;
use crate::supervisor::upkeep::stay_findable;
use crate::taskfile::{Project, Task};
use crate::watch::{Interest, Watcher, definitions};

/// Nothing announces the death of a shell or the end of a folder in use, so they are looked for.
const BETWEEN_LOOKS: Duration = Duration::from_secs(1);
/// A file that is being written may load without its tasks, so a schedule outlasts them this long.
const LONGEST_SAVE: Duration = Duration::from_secs(5);

impl Server {
    /// Each driver costs nothing while it has no work. They end if the state file was lost and
    /// another supervisor was elected before it was restored.
    pub(super) async fn drive(&self) {
        let ticks = schedule::drive(&self.handle, self);
        let work = async {
            tokio::join!(ticks, self.follow_edits(), self.autostop(), self.serve_queues())
        };
        tokio::select! {
            _ = work => {}
            () = stay_findable(&self.state, State::is_ours) => {}
        }
    }

    pub(super) fn change_schedules(&self, change: impl FnOnce(&mut BTreeMap<String, Origin>)) {
        change(&mut self.schedules.borrow_mut());
        self.update(|state| state.schedules = self.schedules.borrow().keys().cloned().collect());
        // These wake the drivers, and the check for idleness.
        self.handle.set_project(self.handle.project());
        self.relay.ask_if_done();
    }

    /// Every request reloads the task file, so an edit counts only while ticks may come without
    /// one. The file is always watched, since it goes when the project's folder does.
    async fn follow_edits(&self) {
        let mut changes = self.handle.project_changes();
        let Ok(mut watcher) = Watcher::start(&self.source.root, Interest::default(), false) else {
            return;
        };
        let mut was_following = false;
        loop {
            let project = changes.borrow_and_update().clone();
            let is_following = !self.schedules.borrow().is_empty();
            let globs = if is_following { definitions(&project, None) } else { Vec::new() };
            let anchor = self.source.file.clone();
            let is_missing = anchor.as_ref().is_some_and(|file| !file.exists());
            watcher.set_interest(Interest { globs, anchor, ..Interest::default() });
            if !std::mem::replace(&mut was_following, is_following) && is_following {
                // It may have been edited before the watch began.
                let _ = self.reload();
            }
            self.relay.ask_if_done();
            let has_lost_some = self.schedules.borrow().keys().any(|name| !self.can_serve(name));
            tokio::select! {
                _ = changes.changed() => {}
                _ = watcher.next() => drop(is_following.then(|| self.reload())),
                // A folder is deleted some time after the files in it.
                () = tokio::time::sleep(BETWEEN_LOOKS), if is_missing => {}
                () = tokio::time::sleep(LONGEST_SAVE), if has_lost_some => {
                    self.change_schedules(|all| all.retain(|name, _| self.can_serve(name)));
                }
            }
        }
    }

    fn can_serve(&self, name: &str) -> bool {
        let project = self.handle.project();
        let has_work =
            |task: &Task| task.cron.is_some() || project.queues_of(task).next().is_some();
        project.find(name).is_some_and(|task| has_work(task))
    }

    async fn autostop(&self) {
        let root = self.source.root.canonicalize().unwrap_or_else(|_| self.source.root.clone());
        loop {
            self.relay.autostop_started().await;
            let mut was_visited = false;
            loop {
                let is_visited = shells::any_within(&root);
                let mut runs = self.handle.live_runs().await;
                runs.retain(|run| run.instance.task.autostop);
                if runs.is_empty() {
                    break;
                }
                if std::mem::replace(&mut was_visited, is_visited) && !is_visited {
                    self.handle
                        .cancel_runs(runs.into_iter().map(|run| run.record.id).collect())
                        .await;
                }
                tokio::time::sleep(BETWEEN_LOOKS).await;
            }
        }
    }
}

impl Schedules for Server {
    fn order(&self, project: &Arc<Project>, task: &Task) -> Option<Order> {
        let schedules = self.schedules.borrow();
        let Origin { caller, goal } = schedules.get(&task.name)?;
        Some(caller.order(project, vec![goal.in_project(project).ok()?]))
    }

    fn is_disabled(&self, task: &str) -> bool {
        self.state.is_disabled(task)
    }
}
