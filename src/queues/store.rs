//! One queue of the store, used from a runtime. Its calls may wait for other processes, so they
//! run on a thread.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use crate::store::StateDir;
use crate::store::queue::{Counts, Exchange, Lease, QueueError, QueueRules, Queues, Report};
use crate::taskfile::{Project, Queue};

pub(super) struct Store(Arc<Shared>);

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
        Self(Arc::new(Shared { dir, rules, queues: Mutex::default() }))
    }

    pub async fn exchange(
        &self,
        reports: Vec<(Lease, Report)>,
        wanted: usize,
    ) -> Result<Exchange, QueueError> {
        self.on_thread(move |queues, rules| {
            queues.exchange(rules, &reports, wanted, SystemTime::now())
        })
        .await
    }

    pub async fn counts(&self) -> Result<Counts, QueueError> {
        self.on_thread(|queues, rules| queues.counts(&rules.name)).await
    }

    pub async fn next_expiry(&self) -> Result<Option<SystemTime>, QueueError> {
        self.on_thread(|queues, rules| queues.next_expiry(&rules.name)).await
    }

    /// For a process that is about to end. If this fails, the leases run out by themselves.
    pub fn report_at_once(&self, reports: &[(Lease, Report)]) {
        if let Ok(Some(queues)) = self.0.queues.try_lock().as_deref_mut() {
            let _ = queues.exchange(&self.0.rules, reports, 0, SystemTime::now());
        }
    }

    async fn on_thread<T: Default + Send + 'static>(
        &self,
        work: impl FnOnce(&mut Queues, &QueueRules) -> Result<T, QueueError> + Send + 'static,
    ) -> Result<T, QueueError> {
        let shared = self.0.clone();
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
