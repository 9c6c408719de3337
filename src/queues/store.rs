//! One queue of the store, used from a runtime. Its calls may wait for other processes, so they
//! run on a thread.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use crate::store::StateDir;
use crate::store::queue::{Counts, Exchange, Lease, QueueError, QueueRules, Queues, Report};
use crate::taskfile::{Project, Queue};

pub(super) struct Store {
    shared: Arc<Shared>,
    renewed_at: SystemTime,
}

struct Shared {
    dir: StateDir,
    rules: QueueRules,
    /// Stays `None` until something has been pushed: looking for work creates no file.
    queues: Mutex<Option<Queues>>,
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
        Self { shared, renewed_at: SystemTime::UNIX_EPOCH }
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
            Ok((queues.exchange(rules, &reports, wanted, now)?, renews.then_some(now)))
        });
        let (exchange, renewed) = dealt.await?;
        self.renewed_at = renewed.unwrap_or(renewed_at);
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
        if let Ok(Some(queues)) = self.shared.queues.try_lock().as_deref_mut() {
            let _ = queues.exchange(&self.shared.rules, reports, 0, SystemTime::now());
        }
    }

    async fn on_thread<T: Default + Send + 'static>(
        &self,
        work: impl FnOnce(&mut Queues, &QueueRules) -> Result<T, QueueError> + Send + 'static,
    ) -> Result<T, QueueError> {
        let shared = self.shared.clone();
        let done = tokio::task::spawn_blocking(move || {
            let mut queues = shared.queues.lock().unwrap_or_else(PoisonError::into_inner);
            if queues.is_none() {
                *queues = Queues::open_existing(&shared.dir)?;
            }
            queues.as_mut().map_or_else(|| Ok(T::default()), |queues| work(queues, &shared.rules))
        });
        match done.await.map_err(tokio::task::JoinError::try_into_panic) {
            Ok(result) => result,
            Err(Ok(panic)) => std::panic::resume_unwind(panic),
            // The runtime is shutting down, and drops the caller next.
            Err(Err(_)) => std::future::pending().await,
        }
    }
}
