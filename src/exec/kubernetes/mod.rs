//! Commands as Kubernetes Jobs.

mod api;
mod cluster;
mod error;
mod job;
mod logs;
mod names;
mod orders;
mod pacing;
mod pod;
mod quantity;
mod run;
mod template;
#[cfg(test)]
mod tests;
mod watch;

use std::sync::Arc;

pub(crate) use job::manifest;
pub(crate) use quantity::check_quantity;

use super::{Command, Execution, Executor, Link};

/// Runs each command that has a `remote` setting as one Job.
///
/// Output always comes back through the link, whatever `Command::io` says, and there is no input.
#[derive(Default)]
pub(crate) struct KubernetesExecutor {
    clusters: Arc<cluster::Clusters>,
}

impl KubernetesExecutor {
    /// Reads no file and opens no connection.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Executor for KubernetesExecutor {
    fn execute(&self, command: Command, link: Link) -> Execution {
        let clusters = Arc::clone(&self.clusters);
        Box::pin(async move {
            let Link { reporter, controls } = link;
            let (orders, relay) = orders::relay(controls, &reporter);
            tokio::select! {
                // An order that is already waiting is seen before anything is created.
                biased;
                never = relay => match never {},
                exit = run::run(&clusters, &command, &reporter, &orders) => exit,
            }
        })
    }
}
