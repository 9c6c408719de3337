//! Runs each service's last command under a keeper, and every other command as usual.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use rustix::process::{Resource, getrlimit};

use super::relay::Relay;
use crate::exec::local::LocalExecutor;
use crate::exec::{Command, Execution, Executor, Exit, Link};
use crate::orchestrator::{Handle, LiveRun};
use crate::supervisor::keeper::{Keeper, Launch, Running};
use crate::supervisor::message::{Caller, NamedGoal, Origin};
use crate::supervisor::state::{Service, StateFile};
use crate::sync::lock;

/// By the key of their instance.
type Offered = HashMap<Arc<str>, (Keeper, Running)>;

#[derive(Clone)]
pub(super) struct KeeperExecutor(Arc<Shared>);

struct Shared {
    local: LocalExecutor,
    handle: OnceLock<Handle>,
    state: StateFile,
    relay: Relay,
    /// As it was before the supervisor raised its own.
    open_files: Option<u64>,
    /// The keepers of an earlier supervisor, until the engine asks for their commands.
    offered: Mutex<Offered>,
}

impl KeeperExecutor {
    pub fn new(state: StateFile, relay: Relay) -> Self {
        let (local, handle, offered) = Default::default();
        let open_files = getrlimit(Resource::Nofile).current;
        Self(Arc::new(Shared { local, handle, state, relay, open_files, offered }))
    }

    /// Names the orchestrator that it works for.
    pub fn serve(&self, handle: Handle) {
        self.0.handle.get_or_init(|| handle);
    }

    pub fn offered(&self) -> MutexGuard<'_, Offered> {
        lock(&self.0.offered)
    }

    async fn keep(&self, command: Command, link: Link) -> Result<Exit, String> {
        let handle = self.0.handle.get().ok_or("the supervisor has not started")?;
        let run = handle.live_run(command.run_id.clone()).await.ok_or("its run has ended")?;
        let offered = self.offered().remove(&run.instance.key());
        let (mut keeper, running) = match offered {
            Some((keeper, running)) => (keeper, Some(running)),
            None if self.0.state.is_disabled(&command.task) => return Err(disabled(&command.task)),
            None => {
                let spawned = Keeper::spawn(&command.task);
                (spawned.map_err(|error| format!("cannot start its keeper: {error}"))?, None)
            }
        };
        let exit = self.follow(&mut keeper, running, command, run, link).await;
        // An entry that stays behind is known for dead by its process.
        let _ =
            self.0.state.update(|state| state.services.retain(|it| it.keeper != keeper.endpoint));
        keeper.dismiss().await;
        Ok(exit.unwrap_or_else(|exit| exit))
    }

    async fn follow(
        &self,
        keeper: &mut Keeper,
        adopted: Option<Running>,
        command: Command,
        run: LiveRun,
        link: Link,
    ) -> Result<Exit, Exit> {
        let entry = Service {
            task: command.task.clone(),
            label: run.record.label.clone(),
            run_id: command.run_id.clone(),
            keeper: keeper.endpoint.clone(),
            pid: None,
            ready: false,
            started_at: jiff::Timestamp::now().as_second(),
        };
        let process = entry.keeper.process;
        // Before the command exists, so that no crash leaves one that nobody knows of.
        let recorded = self.0.state.update(|state| match state.service_of(process) {
            Some(known) => known.ready = true,
            None => state.services.push(entry),
        });
        self.0.relay.leave_log_to_keeper(&command.run_id);
        let pid = match adopted {
            Some(running) => running.pid,
            None => {
                recorded.map_err(|error| Exit::error(error.to_string()))?;
                keeper.launch(&self.launch(command, run)).await?.pid
            }
        };
        let _ = self.0.state.update(|state| state.service_of(process).map(|it| it.pid = pid));
        link.started(pid).await;
        Ok(keeper.follow(link).await)
    }

    fn launch(&self, command: Command, run: LiveRun) -> Launch {
        let Command { shell, script, cwd, env, base_env, .. } = command;
        let mut origin = origin_of(&run);
        origin.caller.env = base_env.unwrap_or(origin.caller.env);
        let (root, open_files) = (run.order.request.project.root.clone(), self.0.open_files);
        Launch { root, shell, script, cwd, env, open_files, secrets: run.secrets, origin }
    }
}

impl Executor for KeeperExecutor {
    fn execute(&self, command: Command, link: Link) -> Execution {
        if !command.service {
            return self.0.local.execute(command, link);
        }
        let executor = self.clone();
        Box::pin(async move { executor.keep(command, link).await.unwrap_or_else(Exit::error) })
    }
}

pub(super) fn origin_of(run: &LiveRun) -> Origin {
    let (task, arguments) = (run.record.task.clone(), run.instance.arguments.clone());
    Origin { caller: Caller::of(&run.order), goal: NamedGoal { task, arguments } }
}

pub(super) fn disabled(task: &str) -> String {
    format!("`{task}` is disabled; `runner --enable {}` lets it start", crate::text::quote(task))
}
