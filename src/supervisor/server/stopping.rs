//! `--stop` and `--shutdown`.

use std::collections::BTreeSet;

use super::Server;
use crate::supervisor::desk::{Answer, Replies};

/// No names stands for all.
pub(super) fn is_named(names: &[String], task: &str) -> bool {
    names.is_empty() || names.iter().any(|name| name == task)
}

impl Server {
    pub(super) async fn stop(&self, names: &[String], replies: &Replies) -> Answer {
        let mut stopped = BTreeSet::new();
        stopped.extend(self.stop_workers(names));
        self.change_schedules(|schedules| {
            let removed = schedules.extract_if(.., |name, _| is_named(names, name));
            stopped.extend(removed.map(|(name, _)| name));
        });
        let mut runs = self.handle.live_runs().await;
        runs.retain(|run| is_named(names, &run.record.task));
        let mut strays = self.strays();
        strays.retain(|stray| is_named(names, &stray.task));
        stopped.extend(strays.iter().map(|stray| stray.task.clone()));
        // A task may use a service in its cleanup.
        let (services, tasks): (Vec<_>, Vec<_>) = runs.into_iter().partition(|run| run.is_service);
        for runs in [tasks, services] {
            stopped.extend(runs.iter().map(|run| run.record.task.clone()));
            self.handle.cancel_runs(runs.into_iter().map(|run| run.record.id).collect()).await;
        }
        self.stop_strays(strays).await;
        for name in names.iter().filter(|name| !stopped.contains(*name)) {
            replies.say(format!("{name} is not running in the background")).await;
        }
        for name in stopped {
            replies.say(format!("{name} has stopped")).await;
        }
        Ok(0)
    }

    /// The client waits for the process to end.
    pub(super) async fn shut_down(&self, replies: &Replies) -> Answer {
        let runs = self.handle.live_runs().await;
        let labels: Vec<&str> = runs.iter().map(|run| &*run.record.label).collect();
        if !labels.is_empty() {
            replies.say(format!("stopping {}", labels.join(", "))).await;
        }
        self.stop_strays(self.strays()).await;
        self.handle.shut_down();
        Ok(0)
    }
}
