//! One queue of the store, used from a runtime. Its calls may wait for other processes, so they
//! run on a thread.

use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use crate::store::queue::{Counts, Exchange, Lease, QueueError, QueueRules, Queues, Report};
use crate::store::{FileId, StateDir};
use crate::sync::lock;
use crate::taskfile::{Project, Queue};

pub(super) struct Store {
    shared: Arc<Shared>,
    renewed_at: SystemTime,
    /// The database of the last exchange.
    pub file: Option<FileId>,
}

struct Shared {
    dir: StateDir,
    rules: QueueRules,
    /// Stays `None` until something has been pushed: looking for work creates no file.
    queues: Mutex<Option<Queues>>,
}

impl Shared {
    /// An error closes the database, so that a damaged one can be moved away.
    fn using<T: Default>(
        &self,
        queues: &mut Option<Queues>,
        work: impl FnOnce(&mut Queues, &QueueRules) -> Result<T, QueueError>,
    ) -> Result<T, QueueError> {
        if queues.is_none() {
            *queues = Queues::open_existing(&self.dir)?;
        }
        let done = queues.as_mut().map_or_else(|| Ok(T::default()), |it| work(it, &self.rules));
        done.inspect_err(|_| *queues = None)
    }
}

impl Store {
    pub fn new(project: &Project, queue: &Queue) -> Self {
        let rules = QueueRules {
            name: queue.name.clone(),
            attempts: queue.attempts,
            visibility: queue.visibility,
            dead_letter: queue.dead_letter.clone(),
        };
        let dir = StateDir::of_project(&project.root);
        let shared = Arc::new(Shared { dir, rules, queues: Mutex::default() });
        Self { shared, renewed_at: SystemTime::UNIX_EPOCH, file: None }
    }

    /// Renews the `held` leases too, if that is due by the clock that ends leases. So a process
    /// that wakes from a suspend does not end its own.
    pub async fn exchange(
        &mut self,
        mut reports: Vec<(Lease, Report)>,
        held: Vec<Lease>,
        wanted: usize,
    ) -> Result<Exchange, QueueError> {
        let renewed_at = self.renewed_at;
        let dealt = self.on_thread(move |queues, rules| {
            let now = SystemTime::now();
            let is_recent = |age| age < rules.visibility / 4;
            let renews = !now.duration_since(renewed_at).is_ok_and(is_recent);
            reports.extend(held.into_iter().filter(|_| renews).map(|it| (it, Report::Heartbeat)));
            let exchange = queues.exchange(rules, &reports, wanted, now)?;
            Ok((exchange, renews.then_some(now), Some(queues.file())))
        });
        let (exchange, renewed, file) = dealt.await?;
        (self.renewed_at, self.file) = (renewed.unwrap_or(renewed_at), file);
        Ok(exchange)
    }

    pub async fn counts(&self) -> Result<Counts, QueueError> {
        self.on_thread(|queues, rules| queues.counts(&rules.name)).await
    }

    pub async fn next_expiry(&self) -> Result<Option<SystemTime>, QueueError> {
        self.on_thread(|queues, rules| queues.next_expiry(&rules.name)).await
    }

    /// For a process that is about to end. If this fails, the leases run out by themselves.
    pub fn report_at_once(&self, reports: &[(Lease, Report)]) {
        if let Ok(mut queues) = self.shared.queues.try_lock() {
            let now = SystemTime::now();
            let _ = self.shared.using(&mut queues, |it, rules| it.exchange(rules, reports, 0, now));
        }
    }

    async fn on_thread<T: Default + Send + 'static>(
        &self,
        work: impl FnOnce(&mut Queues, &QueueRules) -> Result<T, QueueError> + Send + 'static,
    ) -> Result<T, QueueError> {
        let shared = self.shared.clone();
        let done =
            tokio::task::spawn_blocking(move || shared.using(&mut lock(&shared.queues), work));
        match done.await.map_err(tokio::task::JoinError::try_into_panic) {
            Ok(result) => result,
            Err(Ok(panic)) => std::panic::resume_unwind(panic),
            // The runtime is shutting down, and drops the caller next.
            Err(Err(_)) => std::future::pending().await,
        }
    }
}
