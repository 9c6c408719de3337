//! Working on one queue for as long as it has items ready.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use super::item::excerpt;
use super::orders::Orders;
use super::store::Store;
use super::tally::Tally;
use crate::notice::{Level, WaveId};
use crate::orchestrator::{Handle, Order, WaveResult};
use crate::store::queue::{Death, Exchange, Lease, QueueError, Report, Taken};
use crate::taskfile::{Queue, events};

/// With this many waves of handlers unfinished, no item is taken until they have caught up.
const MOST_HANDLERS: usize = 32;
const LONGEST_HEARTBEAT: Duration = Duration::from_secs(3600);
pub(super) const GLANCE: Duration = Duration::from_millis(200);

/// Is given a line that says how far the work has come.
pub(crate) type Progress = Arc<dyn Fn(&str) + Send + Sync>;

/// How a shift hears of new items.
#[derive(Clone)]
pub(super) enum News {
    /// Rung for each push, and by a shift that has made a dead letter.
    Bell(watch::Sender<()>),
    /// Nobody tells, so it looks now and then.
    Glances(Option<Progress>),
}

enum Job {
    Preparation,
    Item(Lease),
    Handlers,
}

struct Held {
    wave: WaveId,
    excerpt: String,
    attempt: u32,
}

pub(super) struct Shift {
    handle: Handle,
    orders: Orders,
    news: News,
    pub store: Store,
    pub tally: Tally,
    jobs: FuturesUnordered<BoxFuture<'static, (Job, WaveResult)>>,
    held: HashMap<Lease, Held>,
    /// Not yet stored.
    reports: Vec<(Lease, Report)>,
    /// From a database that is gone. Nobody else can take their items, so these run to their end.
    void_leases: HashSet<Lease>,
    /// The services that the items rely on, and that run in this process.
    services: Vec<String>,
    is_preparing: bool,
    /// It takes nothing more.
    pub has_given_up: bool,
    /// Set from outside, before the bell is rung: it is to give its items back.
    pub is_dismissed: Arc<AtomicBool>,
    next_heartbeat: Instant,
    next_glance: Instant,
}

impl Shift {
    /// `None` for a queue without a worker.
    pub async fn new(handle: &Handle, model: &Order, queue: &Queue, news: News) -> Option<Self> {
        let jobs = handle.job_limit().await;
        Some(Self {
            handle: handle.clone(),
            orders: Orders::new(model, queue, jobs)?,
            news,
            store: Store::new(&model.request.project, queue),
            tally: Tally::new(&queue.name),
            jobs: FuturesUnordered::new(),
            held: HashMap::new(),
            reports: Vec::new(),
            void_leases: HashSet::new(),
            services: Vec::new(),
            is_preparing: false,
            has_given_up: false,
            is_dismissed: Arc::default(),
            next_heartbeat: Instant::now(),
            next_glance: Instant::now() + GLANCE,
        })
    }

    /// Returns once nothing runs and nothing can be taken. After an error of the store, the items
    /// that are running still finish.
    pub async fn work(&mut self) -> Result<(), QueueError> {
        let mut bell = match &self.news {
            News::Bell(bell) => Some(bell.subscribe()),
            News::Glances(_) => None,
        };
        loop {
            bell.iter_mut().for_each(watch::Receiver::mark_unchanged);
            self.heed_dismissal();
            let dealt = self.deal().await;
            if self.jobs.is_empty() {
                return dealt;
            }
            let heartbeat = (!self.held.is_empty()).then_some(self.next_heartbeat);
            let due = heartbeat.into_iter().chain(bell.is_none().then_some(self.next_glance)).min();
            tokio::select! {
                biased;
                Some(first) = self.jobs.next() => {
                    let mut ended = Some(first);
                    while let Some((job, result)) = ended {
                        self.job_ended(job, result).await;
                        ended = self.jobs.next().now_or_never().flatten();
                    }
                }
                Some(()) = async { bell.as_mut()?.changed().await.ok() } => {}
                () = async { sleep_until(due.unwrap_or_else(Instant::now)).await }, if due.is_some() => {}
            }
        }
    }

    /// Whether `work` is worth calling again after an error: without their results, items that
    /// are done would run again.
    pub fn has_results_to_store(&self) -> bool {
        !self.reports.is_empty() && !self.has_given_up && !self.handle.is_stopping()
    }

    /// After an edit of the task file, the next shift takes over.
    fn may_take(&self) -> bool {
        !self.has_given_up
            && !self.handle.is_stopping()
            && Arc::ptr_eq(&self.handle.project(), self.orders.project())
            && self.jobs.len() < self.held.len() + MOST_HANDLERS
    }

    /// One transaction stores all results, renews the leases and takes what there is room for.
    async fn deal(&mut self) -> Result<(), QueueError> {
        let now = Instant::now();
        let is_glancing = self.next_glance <= now;
        if is_glancing {
            self.next_glance = now + GLANCE;
        }
        let is_beating = self.next_heartbeat <= now;
        if is_beating {
            self.next_heartbeat = now + (self.orders.queue.visibility / 3).min(LONGEST_HEARTBEAT);
        }
        let is_open = self.may_take() && self.orders.is_prepared();
        let wanted = if is_open { self.orders.room.saturating_sub(self.held.len()) } else { 0 };
        if wanted > 0 || is_beating || !self.reports.is_empty() || self.jobs.is_empty() {
            let (held, file) = (self.held.keys().copied().collect(), self.store.file);
            let exchange = self.store.exchange(self.reports.clone(), held, wanted).await?;
            if file.is_some() && file != self.store.file {
                self.mourn_database();
            }
            self.reports.clear();
            self.follow_up(exchange);
        }
        let is_unprepared = !self.orders.is_prepared() && !self.is_preparing && self.may_take();
        if is_unprepared
            && self.store.counts().await?.ready > 0
            && let Some(order) = self.orders.preparation()
        {
            self.is_preparing = true;
            self.submit(Job::Preparation, order);
        }
        // An item that is alone has the terminal.
        if let News::Glances(Some(show)) = &self.news
            && is_glancing
            && self.orders.room > 1
            && !self.held.is_empty()
        {
            let counts = self.store.counts().await?;
            let left = counts.ready + counts.leased;
            show(&format!("{}: {}", self.tally.queue, self.tally.counts(left)));
        }
        Ok(())
    }

    fn follow_up(&mut self, Exchange { taken, completed, died, lost }: Exchange) {
        for _ in completed {
            self.tally.completed += 1;
            self.fire(events::QUEUE_COMPLETE);
        }
        died.iter().for_each(|death| self.mourn(death));
        for lease in lost {
            if self.void_leases.contains(&lease) {
                continue;
            }
            let text = format!("the lease on item {} ran out, and it may run again", lease.id);
            self.note(Level::Warning, &text);
            self.held.remove(&lease).inspect(|held| self.handle.cancel_wave(held.wave));
        }
        taken.iter().for_each(|taken| self.start(taken));
    }

    fn start(&mut self, taken: &Taken) {
        self.fire(events::QUEUE_TAKE);
        let wave = self.submit(Job::Item(taken.lease), self.orders.item(taken));
        let held = Held { wave, excerpt: excerpt(&taken.body), attempt: taken.attempt };
        self.held.insert(taken.lease, held);
    }

    fn mourn(&mut self, Death { id, body, reason, moved_to }: &Death) {
        self.tally.dead += 1;
        let fate =
            moved_to.as_ref().map_or("is dead".into(), |it| format!("is dead, and moves to {it}"));
        self.note(Level::Warning, &format!("item {id} ({}) {fate}: {reason}", excerpt(body)));
        self.fire(events::QUEUE_DEAD);
        if let (Some(_), News::Bell(bell)) = (moved_to, &self.news) {
            bell.send_replace(());
        }
    }

    fn mourn_database(&mut self) {
        self.void_leases.extend(self.held.keys().chain(self.reports.iter().map(|(it, _)| it)));
        self.note(Level::Warning, "its database was deleted or replaced, with any waiting items");
        self.tally.other_failure.get_or_insert(1);
    }

    fn fire(&mut self, kind: &str) {
        match self.orders.event(kind) {
            (_, Some(order)) => drop(self.submit(Job::Handlers, order)),
            (name, None) => self.handle.announce(name),
        }
    }

    fn submit(&mut self, job: Job, order: Order) -> WaveId {
        let wave = self.handle.submit(order);
        let id = wave.id;
        self.jobs.push(wave.map(|result| (job, result)).boxed());
        id
    }

    async fn job_ended(&mut self, job: Job, result: WaveResult) {
        let has_failed = result.exit_code != 0;
        match job {
            Job::Item(lease) => return self.item_ended(lease, result).await,
            Job::Preparation if has_failed => self.has_given_up = true,
            Job::Preparation => {
                self.services = self.services_up().await;
                self.orders.count_needs_as_met(&self.services);
                self.is_preparing = false;
            }
            Job::Handlers => {
                result.problem.inspect(|problem| self.note(Level::Warning, &problem.message));
            }
        }
        if has_failed {
            self.tally.other_failure.get_or_insert(result.exit_code);
        }
    }

    async fn item_ended(&mut self, lease: Lease, result: WaveResult) {
        let Some(Held { excerpt, attempt, .. }) = self.held.remove(&lease) else { return };
        if result.exit_code == 0 {
            return self.reports.push((lease, Report::Completed));
        }
        self.heed_dismissal();
        if self.handle.is_stopping() || (result.cancelled && self.has_given_up) {
            self.tally.released += 1;
            return self.reports.push((lease, Report::Released));
        }
        let reason = result.problem.map_or("its run was cancelled".into(), |it| it.message);
        let attempts = self.orders.queue.attempts;
        if attempt < attempts {
            self.tally.retried += 1;
            let text = format!("item {} ({excerpt}), attempt {attempt} of {attempts}", lease.id);
            self.note(Level::Info, &format!("{text}: {reason}"));
        }
        self.reports.push((lease, Report::Failed(reason)));
        if self.orders.fails_fast() {
            self.give_up();
        }
        // A service that cannot come back must not use up the attempts of every item.
        if !self.services.is_empty() && self.services_up().await.len() < self.services.len() {
            self.orders.forget_met_needs();
        }
    }

    fn heed_dismissal(&mut self) {
        if self.is_dismissed.swap(false, Ordering::Relaxed) {
            self.give_up();
        }
    }

    fn give_up(&mut self) {
        self.has_given_up = true;
        self.held.values().for_each(|held| self.handle.cancel_wave(held.wave));
    }

    async fn services_up(&mut self) -> Vec<String> {
        let up = self.handle.live_runs().await.into_iter().filter(|run| run.is_up);
        up.map(|run| run.record.task).filter(|name| self.orders.relies_on(name)).collect()
    }

    pub fn note(&self, level: Level, text: &str) {
        self.handle.note(level, format!("{}: {text}", self.orders.queue.name));
    }
}

/// After a second Ctrl-C nobody waits for a shift.
impl Drop for Shift {
    fn drop(&mut self) {
        self.reports.extend(self.held.keys().map(|lease| (*lease, Report::Released)));
        if !self.reports.is_empty() {
            self.store.report_at_once(&self.reports);
        }
    }
}
