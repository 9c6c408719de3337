//! The supervisor's side of a keeper.

use std::io;
use std::process::Child;

use super::{FromKeeper, KEEPER, Launch};
use crate::exec::{Control, Exit, Link, Report, Stream};
use crate::supervisor::message::Origin;
use crate::supervisor::socket::{Endpoint, PATIENCE, reap, spawn_self};
use crate::supervisor::wire::{Connection, WireError};
use crate::sys::ProcessId;

/// Input is sent in pieces of this size, well under the limit of a message.
const PIECE: usize = 64 * 1024;

/// Dropping it leaves the service running.
pub(in crate::supervisor) struct Keeper {
    pub endpoint: Endpoint,
    connection: Connection,
    /// `None` for one that an earlier supervisor started.
    child: Option<Child>,
}

/// What a keeper says of its command once that runs.
pub(in crate::supervisor) struct Running {
    pub pid: Option<u32>,
    pub origin: Origin,
}

impl Keeper {
    /// A keeper with nothing to keep yet, so that it can be recorded before its service exists.
    pub fn spawn(task: &str) -> io::Result<Self> {
        let (child, connection) = spawn_self(KEEPER, task.as_ref())?;
        let process = ProcessId::of(child.id()).ok_or_else(|| io::Error::other("it died"))?;
        Ok(Self { endpoint: Endpoint::of(process)?, connection, child: Some(child) })
    }

    pub async fn launch(&mut self, launch: &Launch) -> Result<Running, Exit> {
        let refused = |error| Exit::error(format!("cannot hand the command to a keeper: {error}"));
        self.connection.outbox.send(launch).await.map_err(refused)?;
        self.greeting().await
    }

    /// `None` if the service has ended meanwhile.
    pub async fn attach(endpoint: &Endpoint) -> io::Result<Option<(Self, Running)>> {
        let Some(connection) = endpoint.connect().await? else { return Ok(None) };
        let mut keeper = Self { endpoint: endpoint.clone(), connection, child: None };
        match tokio::time::timeout(PATIENCE, keeper.connection.inbox.receive()).await? {
            Ok(FromKeeper::Running { pid, origin }) => Ok(Some((keeper, Running { pid, origin }))),
            Ok(_) | Err(WireError::Closed) => Ok(None),
            Err(error) => Err(io::Error::other(error)),
        }
    }

    async fn greeting(&mut self) -> Result<Running, Exit> {
        match self.connection.inbox.receive().await {
            Ok(FromKeeper::Running { pid, origin }) => Ok(Running { pid, origin }),
            other => Err(ending(other)),
        }
    }

    /// Stands between the engine and the command until that ends.
    pub async fn follow(&mut self, mut link: Link) -> Exit {
        let Connection { inbox, outbox } = &mut self.connection;
        let reporter = link.reporter.clone();
        let reports = async {
            loop {
                match inbox.receive().await {
                    Ok(FromKeeper::Output(bytes)) => {
                        reporter.send(Report::Output(Stream::Stdout, bytes)).await;
                    }
                    Ok(FromKeeper::Paused) => reporter.send(Report::Paused).await,
                    other => return ending(other),
                }
            }
        };
        // A failed send means that the keeper has ended, which the other half is about to hear.
        let orders = async {
            while let Some(order) = link.control().await {
                let Control::Input(bytes) = order else {
                    let _ = outbox.send(&order).await;
                    continue;
                };
                for piece in bytes.chunks(PIECE) {
                    let _ = outbox.send(&Control::Input(piece.to_vec())).await;
                }
            }
            let _ = outbox.send(&Control::Kill).await;
            std::future::pending().await
        };
        tokio::select! {
            exit = reports => exit,
            never = orders => never,
        }
    }

    /// Waits for the keeper itself to go, once its command has.
    pub async fn dismiss(self) {
        drop(self.connection);
        if let Some(child) = self.child {
            reap(child).await;
        }
        self.endpoint.remove_socket();
    }
}

fn ending(last_word: Result<FromKeeper, WireError>) -> Exit {
    match last_word {
        Ok(FromKeeper::Exited { ending, detail }) => Exit { ending, detail, remote: None },
        Err(WireError::Closed) => Exit::error("its keeper process was killed"),
        Err(error) => Exit::error(format!("its keeper cannot be understood: {error}")),
        Ok(_) => Exit::error("its keeper spoke out of turn"),
    }
}
