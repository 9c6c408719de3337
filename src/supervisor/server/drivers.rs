//! What a supervisor does unasked: cron ticks, reloads for their sake, and `autostop`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::Server;
use crate::orchestrator::Order;
use crate::schedule::{self, Schedules};
use crate::supervisor::message::Origin;
use crate::supervisor::shells;
use crate::taskfile::{Project, Task};
use crate::watch::{Interest, Watcher, definitions};

/// Nothing announces the death of a shell, so it is looked for.
const BETWEEN_LOOKS: Duration = Duration::from_secs(1);

impl Server {
    /// Each driver runs until it is dropped, and costs nothing while it has no work.
    pub(super) async fn drive(&self) {
        tokio::join!(
            schedule::drive(&self.handle, self),
            self.follow_edits(),
            self.autostop(),
            self.serve_queues()
        );
    }

    pub(super) fn change_schedules(&self, change: impl FnOnce(&mut BTreeMap<String, Origin>)) {
        change(&mut self.schedules.borrow_mut());
        self.update(|state| state.schedules = self.schedules.borrow().keys().cloned().collect());
        // These wake the drivers, and the check for idleness.
        self.handle.set_project(self.handle.project());
        self.relay.announce_end();
    }

    /// Every request reloads the task file, so it is watched only while ticks may come without one.
    async fn follow_edits(&self) {
        let mut changes = self.handle.project_changes();
        let mut watcher: Option<Watcher> = None;
        loop {
            let project = changes.borrow_and_update().clone();
            let interest = Interest { globs: definitions(&project, None), ..Interest::default() };
            match &watcher {
                _ if self.schedules.borrow().is_empty() => watcher = None,
                Some(watcher) => watcher.set_interest(interest),
                None => {
                    watcher = Watcher::start(&project.root, interest, false).ok();
                    // It may have been edited before the watch began.
                    let _ = self.reload();
                }
            }
            let edited = async {
                match &mut watcher {
                    Some(watcher) => watcher.next().await,
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                _ = changes.changed() => {}
                _ = edited => drop(self.reload()),
            }
        }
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
