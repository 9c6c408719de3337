//! The sockets of supervisors, watchers and keepers, which only their user can reach.

use std::ffi::OsStr;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream as StdStream;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{fs, io};

use serde::{Deserialize, Serialize};
use tokio::net::{UnixListener, UnixStream};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{Instant, sleep};

use super::wire::Connection;
use crate::store::FileId;
use crate::sys::{self, ProcessId, UserDir};

/// How long a live process may take to answer, on a machine that is very busy.
pub(super) const PATIENCE: Duration = Duration::from_secs(30);
/// Asks a listener to make its socket anew. Any other process ignores it.
const REBIND: rustix::process::Signal = rustix::process::Signal::URG;

/// Pauses that grow, between tries at something.
pub(super) struct Backoff {
    pause: Duration,
    deadline: Instant,
}

impl Backoff {
    pub fn new() -> Self {
        Self { pause: Duration::from_millis(1), deadline: Instant::now() + PATIENCE }
    }

    /// Says whether another try is worth making.
    pub async fn wait(&mut self) -> bool {
        sleep(self.pause).await;
        self.pause = (self.pause * 2).min(Duration::from_millis(200));
        Instant::now() < self.deadline
    }
}

/// A process and its socket. The path is recorded, since two shells may differ in their runtime
/// folder, and it is named after the process, so it is short however deep the project lies.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Endpoint {
    pub process: ProcessId,
    pub socket: PathBuf,
}

impl Endpoint {
    pub(super) fn of(process: ProcessId) -> io::Result<Self> {
        let name = format!("{}-{:x}.sock", process.pid, process.start_time as u16);
        Ok(Self { process, socket: sys::user_dir(UserDir::Runtime)?.join(name) })
    }

    /// `None` if the process has ended.
    pub(super) async fn connect(&self) -> io::Result<Option<Connection>> {
        let mut backoff = Backoff::new();
        while self.process.is_alive() {
            match UnixStream::connect(&self.socket).await {
                Ok(stream) if is_ours(&stream) => return Ok(Some(Connection::new(stream))),
                Ok(_) => return Err(self.explain(io::Error::other("another user listens there"))),
                Err(error) => {
                    // The system empties the runtime folder when the user logs out.
                    self.process.signal(REBIND);
                    if !backoff.wait().await {
                        return Err(self.explain(error));
                    }
                }
            }
        }
        Ok(None)
    }

    pub(super) fn remove_socket(&self) {
        let _ = fs::remove_file(&self.socket);
    }

    fn bind(&self) -> io::Result<(UnixListener, FileId)> {
        self.socket.parent().map(sys::make_private_dir).transpose()?;
        self.remove_socket();
        let socket = UnixListener::bind(&self.socket).map_err(|error| match error.kind() {
            io::ErrorKind::InvalidInput => {
                io::Error::other("the path is too long: set XDG_RUNTIME_DIR to a shorter one")
            }
            _ => error,
        })?;
        Ok((socket, FileId::of(&self.socket.metadata()?)))
    }

    fn explain(&self, error: io::Error) -> io::Error {
        let message = format!("cannot use the socket {}: {error}", self.socket.display());
        io::Error::new(error.kind(), message)
    }
}

fn is_ours(stream: &UnixStream) -> bool {
    stream.peer_cred().is_ok_and(|peer| peer.uid() == rustix::process::geteuid().as_raw())
}

/// This process's socket, which is removed when this is dropped.
pub(super) struct Listener {
    pub endpoint: Endpoint,
    socket: UnixListener,
    file: FileId,
    rebind: Signal,
}

impl Listener {
    pub fn bind() -> io::Result<Self> {
        let endpoint = Endpoint::of(ProcessId::current())?;
        let rebind = signal(SignalKind::from_raw(REBIND.as_raw()))?;
        let (socket, file) = endpoint.bind().map_err(|error| endpoint.explain(error))?;
        Ok(Self { endpoint, socket, file, rebind })
    }

    /// The next connection from this user. Safe to use in `select!`.
    pub async fn accept(&mut self) -> Connection {
        loop {
            tokio::select! {
                accepted = self.socket.accept() => match accepted {
                    Ok((stream, _)) if is_ours(&stream) => return Connection::new(stream),
                    Ok(_) => {}
                    // Out of descriptors, until some connection ends.
                    Err(_) => sleep(Duration::from_millis(100)).await,
                },
                _ = self.rebind.recv() => {
                    if !self.file.is_at(&self.endpoint.socket) && let Ok(anew) = self.endpoint.bind() {
                        (self.socket, self.file) = anew;
                    }
                }
            }
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.endpoint.remove_socket();
    }
}

/// Starts this program in one of its background roles. Its stdin is its first connection, so it
/// can say why it failed to start, and ends if its parent dies before giving it work.
pub(super) fn spawn_self(role: &str, subject: &OsStr) -> io::Result<(Child, Connection)> {
    let (ours, theirs) = StdStream::pair()?;
    let mut command = Command::new(sys::own_binary()?);
    command.arg(role).arg(subject).current_dir("/");
    command.env_remove(crate::store::locks::VARIABLE);
    command.stdin(OwnedFd::from(theirs)).stdout(Stdio::null()).stderr(Stdio::null());
    let connection = adopt(ours)?;
    Ok((command.spawn()?, connection))
}

/// The other end of [`spawn_self`]'s connection.
pub(super) fn connection_to_parent() -> io::Result<Connection> {
    let stream = StdStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    stream.peer_addr()?;
    rustix::stdio::dup2_stdin(fs::File::open("/dev/null")?)?;
    adopt(stream)
}

fn adopt(stream: StdStream) -> io::Result<Connection> {
    stream.set_nonblocking(true)?;
    UnixStream::from_std(stream).map(Connection::new)
}

/// However long it takes: a service may have any `grace`.
pub(super) async fn await_end(process: ProcessId) {
    let mut backoff = Backoff::new();
    while process.is_alive() {
        backoff.wait().await;
    }
}

/// Collects a child that is about to end.
pub(super) async fn reap(mut child: Child) {
    let mut backoff = Backoff::new();
    while matches!(child.try_wait(), Ok(None)) && backoff.wait().await {}
}
