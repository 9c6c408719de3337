//! Runs commands as processes on this machine.

mod environment;
mod launch;
mod plain;
mod program;
mod running;
mod streams;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Notify;
use tokio::task::JoinHandle;

use super::{Command, Control, Execution, Executor, Exit, Link};
use crate::sync::lock;
use crate::sys;
use launch::{LaunchError, launch};

/// Runs each command as a child process.
///
/// It needs a tokio runtime, of either kind, with I/O and time enabled. Commands inherit the
/// environment as it was when the first one started. Dropping a command's future, or the runtime,
/// kills the command and what it started.
#[derive(Clone, Debug, Default)]
pub struct LocalExecutor(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    environments: environment::Cache,
    null: OnceLock<File>,
    reaper: Mutex<Option<JoinHandle<()>>>,
}

impl LocalExecutor {
    /// An executor. It sets nothing up until it is given a command.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Executor for LocalExecutor {
    fn execute(&self, command: Command, link: Link) -> Execution {
        let shared = Arc::clone(&self.0);
        Box::pin(async move {
            run(&shared, command, link).await.unwrap_or_else(|error| Exit::error(error.to_string()))
        })
    }
}

async fn run(shared: &Shared, command: Command, mut link: Link) -> Result<Exit, LaunchError> {
    // Before the start, so that no exit is missed.
    let exits = signal(SignalKind::child()).map_err(LaunchError::Setup)?;
    shared.keep_reaping();
    let mut early_orders = Vec::new();
    let launched = loop {
        let room = ROOM.notified();
        let others_run = RUNNING.load(Ordering::SeqCst) > 0;
        match launch(shared, &command) {
            Err(error) if error.is_shortage() && others_run => tokio::select! {
                () = room => {}
                order = link.control() => match order.unwrap_or(Control::Kill) {
                    Control::Stop(signal) | Control::Interrupt(signal) => {
                        return Ok(Exit::signal(signal));
                    }
                    Control::Kill => return Ok(Exit::signal(libc::SIGKILL)),
                    Control::Pause => link.paused().await,
                    Control::Resume => {}
                    input => early_orders.push(input),
                },
            },
            launched => break launched?,
        }
    };
    let _counted = Counted::new();
    Ok(running::follow(launched, early_orders, exits, link).await)
}

/// Descriptors belong to the process, so commands are counted over all executors.
static RUNNING: AtomicUsize = AtomicUsize::new(0);
static ROOM: Notify = Notify::const_new();

struct Counted;

impl Counted {
    fn new() -> Self {
        RUNNING.fetch_add(1, Ordering::SeqCst);
        Self
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        RUNNING.fetch_sub(1, Ordering::SeqCst);
        ROOM.notify_waiters();
    }
}

impl Shared {
    /// Sees to it that adopted orphans do not pile up as zombies.
    fn keep_reaping(&self) {
        if !sys::adopts_orphans() {
            return;
        }
        let mut reaper = lock(&self.reaper);
        if reaper.as_ref().is_some_and(|task| !task.is_finished()) {
            return;
        }
        let Ok(mut exits) = signal(SignalKind::child()) else { return };
        *reaper = Some(tokio::spawn(async move {
            while exits.recv().await.is_some() {
                // One sweep covers many exits, and a short run never comes to it.
                tokio::time::sleep(Duration::from_secs(1)).await;
                sys::reap_orphans();
            }
        }));
    }
}
