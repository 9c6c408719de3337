//! One running core, and all that its handles share.

use std::sync::{Arc, Mutex, Weak};

use tokio::sync::watch;

use super::board::Board;
use super::events::Subscribers;
use super::relay::Relay;
use super::{Error, guarded, lock};
use crate::diagnostic::Problem;
use crate::orchestrator::{Core, Handle, Order, Setup, Wave};
use crate::taskfile::Source;

pub(super) type Warn = Arc<dyn Fn(&str) + Send + Sync>;

pub(super) struct Session {
    pub handle: Handle,
    /// Never held while the user's code runs; nor are the other locks.
    pub board: Arc<Mutex<Board>>,
    pub subscribers: Mutex<Subscribers>,
    pub source: Mutex<Source>,
    /// What every wave's order starts from.
    pub model: Order,
    pub keeps_history: bool,
    pub warn: Warn,
    /// Changes whenever all waves have finished, and is `true` once the core has ended.
    pub rest: watch::Sender<bool>,
    pub lease: Weak<Lease>,
}

/// Keeps the core serving. The session itself lives on while the core winds down.
pub(super) struct Lease(Arc<Session>);

impl Drop for Lease {
    fn drop(&mut self) {
        self.0.stop();
    }
}

/// All that a session starts from.
pub(super) struct Plan {
    pub setup: Setup,
    pub source: Source,
    pub model: Order,
    pub board: Arc<Mutex<Board>>,
    pub subscribers: Subscribers,
    pub warn: Option<Warn>,
}

impl Session {
    pub fn start(plan: Plan) -> Result<(Arc<Self>, Arc<Lease>), Error> {
        let runtime = tokio::runtime::Handle::try_current().map_err(|_| {
            Error::invalid(Problem::new("this has to be called on a tokio runtime"))
        })?;
        let Plan { mut setup, source, model, board, subscribers, warn } = plan;
        let keeps_history = setup.keeps_history;
        let mut made = None;
        let lease = Arc::new_cyclic(|lease| {
            Lease(Arc::new_cyclic(|session| {
                setup.observers.push(Box::new(Relay(session.clone())));
                let (core, handle) = Core::new(setup);
                made = Some(core);
                Self {
                    handle,
                    board,
                    subscribers: subscribers.into(),
                    source: source.into(),
                    model,
                    keeps_history,
                    warn: warn.unwrap_or_else(|| Arc::new(print_warning)),
                    rest: watch::Sender::new(false),
                    lease: lease.clone(),
                }
            }))
        });
        let closer = Closer(lease.0.clone());
        runtime.spawn(async move {
            let _closer = closer;
            if let Some(core) = made {
                core.run().await;
            }
        });
        Ok((lease.0.clone(), lease))
    }

    /// Starts a wave. `note` sees it before the core's observer can.
    pub fn submit<T>(
        &self,
        order: Order,
        note: impl FnOnce(&mut Board, Wave) -> T,
    ) -> Result<T, Error> {
        let mut board = lock(&self.board);
        if board.is_stopping {
            return Err(Error::ShutDown);
        }
        let wave = self.handle.submit(order);
        board.open_waves.insert(wave.id);
        Ok(note(&mut board, wave))
    }

    pub fn order(&self) -> Order {
        let mut order = self.model.clone();
        order.request.project = self.handle.project();
        order
    }

    pub fn stop(&self) {
        lock(&self.board).is_stopping = true;
        self.handle.shut_down();
    }

    pub fn warn(&self, text: &str) {
        // There is no one left to tell of a panic here.
        let _ = guarded(|| (self.warn)(text));
    }
}

fn print_warning(text: &str) {
    use std::io::Write;
    let _ = writeln!(std::io::stderr(), "warning: {text}");
}

/// Releases all who wait, however the core's task ends.
struct Closer(Arc<Session>);

impl Drop for Closer {
    fn drop(&mut self) {
        lock(&self.0.board).close();
        // A callback may own a handle. It is dropped once the lock is free.
        let subscribers = std::mem::take(&mut *lock(&self.0.subscribers));
        drop(subscribers);
        self.0.rest.send_replace(true);
    }
}
