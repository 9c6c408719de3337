//! Reaching a project's supervisor or watcher, and asking it for one thing.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio::time::timeout;

use super::message::{Reply, Request};
use super::socket::{Backoff, Endpoint, PATIENCE, await_end, reap, spawn_self};
use super::state::{State, StateFile};
use super::wire::{Connection, WireError};
use super::{SUPERVISOR, block_on};
use crate::orchestrator::HeldElsewhere;
use crate::store::StoreError;
use crate::sys::ProcessId;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ClientError {
    #[error(transparent)]
    State(#[from] StoreError),
    #[error(transparent)]
    Socket(#[from] io::Error),
    #[error("{0}")]
    Refused(String),
    #[error("cannot start the supervisor: {0}")]
    Start(String),
    #[error("process {0}, which serves this project, does not answer; is it suspended?")]
    Silent(u32),
    #[error("process {0}, which serves this project, ended before it had answered")]
    Died(u32),
    #[error("cannot talk to process {0}, which serves this project: {1}")]
    Wire(u32, WireError),
    #[error("process {0}, another version of runner, serves this project: end it with `kill {0}`")]
    OtherVersion(u32),
}

/// A connection whose server has promised an answer.
pub(crate) struct Client {
    connection: Connection,
    pid: u32,
}

impl Client {
    /// `None` if the server has ended, or was just ending.
    pub async fn to(server: &Endpoint) -> Result<Option<Self>, ClientError> {
        match server.connect().await? {
            Some(connection) => Self::greeted(connection, server.process.pid).await,
            None => Ok(None),
        }
    }

    /// Starts the project's supervisor if none runs.
    pub async fn to_supervisor(task_file: &Path) -> Result<Self, ClientError> {
        let state = StateFile::of(task_file)?;
        let mut backoff = Backoff::new();
        loop {
            let reached = match state.read()?.live_supervisor() {
                Some(supervisor) => Self::to(supervisor).await?,
                None => Self::to_new_supervisor(task_file).await?,
            };
            if let Some(client) = reached {
                return Ok(client);
            }
            if !backoff.wait().await {
                return Err(ClientError::Start("it ends without a word".into()));
            }
        }
    }

    /// `None` if another, started at the same moment, has won.
    async fn to_new_supervisor(task_file: &Path) -> Result<Option<Self>, ClientError> {
        let spawned = spawn_self(SUPERVISOR, task_file.as_os_str());
        let (child, connection) = spawned.map_err(|error| ClientError::Start(error.to_string()))?;
        let client = Self::greeted(connection, child.id()).await?;
        if client.is_none() {
            reap(child).await;
        }
        Ok(client)
    }

    async fn greeted(mut connection: Connection, pid: u32) -> Result<Option<Self>, ClientError> {
        match timeout(PATIENCE, connection.inbox.receive()).await {
            Ok(Ok(Reply::Done { complaint, .. })) => {
                Err(ClientError::Start(complaint.unwrap_or_default()))
            }
            Ok(Ok(_)) => Ok(Some(Self { connection, pid })),
            Ok(Err(WireError::Closed)) => Ok(None),
            Ok(Err(WireError::Version(_))) => Err(ClientError::OtherVersion(pid)),
            Ok(Err(error)) => Err(ClientError::Wire(pid, error)),
            Err(_) => Err(ClientError::Silent(pid)),
        }
    }

    /// Gives `hear` each reply on the way, and returns the exit code.
    pub async fn ask(
        mut self,
        request: &Request,
        hear: impl Fn(Reply),
    ) -> Result<i32, ClientError> {
        let leaving = ProcessId::of(self.pid).filter(|_| *request == Request::Shutdown);
        let lost = |error| match error {
            WireError::Closed => ClientError::Died(self.pid),
            error => ClientError::Wire(self.pid, error),
        };
        self.connection.outbox.send(request).await.map_err(lost)?;
        let exit_code = loop {
            match self.connection.inbox.receive().await.map_err(lost)? {
                Reply::Done { complaint: Some(it), .. } => return Err(ClientError::Refused(it)),
                Reply::Done { exit_code, .. } => break exit_code,
                reply => hear(reply),
            }
        };
        if let Some(server) = leaving {
            await_end(server).await;
        }
        Ok(exit_code)
    }
}

/// For a run in the foreground: whether a service is up in the background. It waits for one that
/// is starting, and starts no supervisor.
pub(crate) fn held_elsewhere(task_file: PathBuf) -> HeldElsewhere {
    Arc::new(move |label| {
        let Ok(state) = State::of(&task_file) else { return false };
        let ask = async |supervisor| {
            let request = Request::AwaitService { label: label.into() };
            Client::to(supervisor).await.ok()??.ask(&request, drop).await.ok()
        };
        match state.live_supervisor().and_then(|it| block_on(ask(it)).ok()?) {
            Some(exit_code) => exit_code == 0,
            None => state.live_services().any(|service| service.label == label),
        }
    })
}

/// Tells all who serve the project that a queue has new items. It starts nothing, and costs one
/// failed `open` where nobody serves. Not for use inside a runtime.
pub(crate) fn wake_queue_workers(task_file: &Path) -> Result<(), ClientError> {
    let state = State::of(task_file)?;
    for server in state.live_supervisor().into_iter().chain(state.live_watchers()) {
        block_on(async {
            // No greeting is awaited, so that a suspended watcher holds up no push.
            if let Some(mut connection) = server.connect().await? {
                let _ = connection.outbox.send(&Request::WakeQueues).await;
            }
            io::Result::Ok(())
        })??;
    }
    Ok(())
}
