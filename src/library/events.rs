//! Subscribing to events, firing them, and calling the subscribers.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use super::session::Session;
use super::{Error, Orchestrator, guarded, lock};
use crate::diagnostic::Problem;
use crate::graph::{PatternSet, is_wildcard};
use crate::notice::{RunView, WaveId};
use crate::record::RunRecord;
use crate::taskfile::events;

/// What a callback returns. [`Orchestrator::subscribe`] says where an error goes.
pub type CallbackResult = Result<(), Box<dyn std::error::Error + Send + Sync>>;

pub(super) type Callback = Arc<dyn Fn(&Event<'_>) -> CallbackResult + Send + Sync>;

/// An event, as a callback sees it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Event<'a> {
    /// Its whole name, such as `command_success:build`.
    pub name: &'a str,
    /// The run that fired it, as it stands now.
    pub run: Option<&'a RunRecord>,
    /// For calling back. A callback that owns a clone instead keeps the orchestrator alive until
    /// it is unsubscribed or [`Orchestrator::shutdown`] is called.
    pub orchestrator: &'a Orchestrator,
}

/// Names a subscription for [`Orchestrator::unsubscribe`]. Dropping it changes nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Subscription(u64);

#[derive(Default)]
pub(super) struct Subscribers {
    all: Vec<(Subscription, String, Callback)>,
    patterns: PatternSet,
    /// The waves whose event the program itself has fired.
    triggers: HashMap<WaveId, Arc<Trigger>>,
}

impl Subscribers {
    /// The caller keeps `callback` until the lock is free, since dropping it runs the user's code.
    pub fn add(&mut self, pattern: &str, callback: &Callback) -> Result<Subscription, Error> {
        // Over all orchestrators, so that one's subscription is never taken for another's.
        static LAST: AtomicU64 = AtomicU64::new(0);
        let known = self.all.iter().map(|(_, pattern, _)| pattern.as_str());
        self.patterns = PatternSet::new(known.chain([pattern])).map_err(|cause| {
            Error::invalid(Problem::new(format!("cannot subscribe to this pattern: {cause}")))
        })?;
        let id = Subscription(LAST.fetch_add(1, Ordering::Relaxed));
        self.all.push((id, pattern.to_owned(), callback.clone()));
        Ok(id)
    }

    fn remove(&mut self, id: Subscription) -> Option<Callback> {
        let (.., callback) = self.all.remove(self.position(id)?);
        // They compiled when there was one more.
        let patterns = self.all.iter().map(|(_, pattern, _)| pattern.as_str());
        self.patterns = PatternSet::new(patterns).unwrap_or_default();
        Some(callback)
    }

    fn position(&self, id: Subscription) -> Option<usize> {
        self.all.binary_search_by_key(&id.0, |(known, ..)| known.0).ok()
    }
}

/// Holds a callback's error for whoever fired the event, and reports it if no one takes it.
struct Trigger {
    error: Mutex<Option<Error>>,
    session: Arc<Session>,
}

impl Drop for Trigger {
    fn drop(&mut self) {
        if let Some(error) = lock(&self.error).take() {
            self.session.warn(&error.to_string());
        }
    }
}

pub(super) fn forget_trigger(session: &Session, wave: WaveId) {
    let trigger = lock(&session.subscribers).triggers.remove(&wave);
    drop(trigger);
}

pub(super) fn deliver(session: &Arc<Session>, name: &str, wave: WaveId, run: Option<RunView<'_>>) {
    let mut subscribers = lock(&session.subscribers);
    // The event that was asked for is the first of its wave.
    let trigger = subscribers.triggers.remove(&wave);
    let matching = subscribers.patterns.matches(name).into_iter();
    let matching: Vec<_> = matching.map(|index| subscribers.all[index].0).collect();
    drop(subscribers);
    if matching.is_empty() {
        return;
    }
    let orchestrator = &Orchestrator { session: session.clone(), _lease: session.lease.upgrade() };
    let event = Event { name, run: run.map(|run| run.record), orchestrator };
    for id in matching {
        // An earlier callback may have unsubscribed it.
        let subscribers = lock(&session.subscribers);
        let callback = subscribers.position(id).map(|index| subscribers.all[index].2.clone());
        drop(subscribers);
        let Some(callback) = callback else { continue };
        let result = guarded(|| callback(&event)).unwrap_or_else(|panic| Err(panic.into()));
        let Err(cause) = result else { continue };
        let error = Error::Callback { event: name.to_owned(), cause: cause.into() };
        match trigger.as_ref().filter(|trigger| lock(&trigger.error).is_none()) {
            Some(trigger) => *lock(&trigger.error) = Some(error),
            None => session.warn(&error.to_string()),
        }
    }
}

/// Events.
impl Orchestrator {
    /// Fires `event` at once, as `runner --trigger` does. The future resolves when all that
    /// follows from it has finished; dropping the future stops nothing.
    ///
    /// It gives the first error of a callback for this very event, or else the first failure of
    /// a task. Either way the other callbacks have been called and the triggered tasks have run.
    pub fn trigger(&self, event: &str) -> impl Future<Output = Result<(), Error>> + Send + use<> {
        let (keep_alive, event) = (self.clone(), event.to_owned());
        let mut order = self.session.order();
        let project = order.request.project.clone();
        order.request.events.push(event.clone());
        let trigger = Arc::new(Trigger { error: None.into(), session: self.session.clone() });
        let wave = if event.is_empty() || is_wildcard(&event) || event.contains('\0') {
            let problem = Problem::new(format!("{event:?} cannot be fired"));
            Err(Error::invalid(problem.help("an event is not empty, and holds no `*` or NUL")))
        } else {
            let mut subscribers = lock(&self.session.subscribers);
            self.session.submit(order, |_, wave| {
                subscribers.triggers.insert(wave.id, trigger.clone());
                wave
            })
        };
        async move {
            let result = wave?.await;
            drop(keep_alive);
            if let Some(error) = lock(&trigger.error).take() {
                return Err(error);
            }
            let message = match result.problem {
                _ if result.exit_code == 0 => return Ok(()),
                Some(problem) => project.with_files(problem).to_string(),
                None if result.cancelled => {
                    return Err(Error::cancelled(&event, "what it triggered was stopped"));
                }
                None => format!("a task that `{event}` triggered has failed"),
            };
            Err(Error::Failed { exit_code: result.exit_code, message })
        }
    }

    /// Calls `callback` for each event that fits `pattern`, in which `*` is any run of characters.
    ///
    /// For one event, exact subscribers come before wildcard ones, each in the order subscribed,
    /// and all of them before the tasks that it triggers. A callback runs on the orchestrator's
    /// own task, which waits for it: hand slow work to `tokio::spawn`, and never block on one of
    /// the orchestrator's futures. It may call every method of the orchestrator and of a handle.
    ///
    /// An error or panic goes to the caller of [`trigger`](Self::trigger) if that fired the
    /// event, and is otherwise a [warning](super::OrchestratorBuilder::on_warning). No run is
    /// affected, and the subscription stays.
    pub fn subscribe(
        &self,
        pattern: &str,
        callback: impl Fn(&Event<'_>) -> CallbackResult + Send + Sync + 'static,
    ) -> Result<Subscription, Error> {
        let callback: Callback = Arc::new(callback);
        let mut subscribers = lock(&self.session.subscribers);
        if lock(&self.session.board).is_stopping {
            return Err(Error::ShutDown);
        }
        subscribers.add(pattern, &callback)
    }

    /// Ends a subscription, and says whether it was there.
    pub fn unsubscribe(&self, subscription: Subscription) -> bool {
        let callback = lock(&self.session.subscribers).remove(subscription);
        callback.is_some()
    }

    /// Subscribes to `command_success` of a task that exists. Being up to date counts.
    pub fn on_success(
        &self,
        task: &str,
        callback: impl Fn(&Event<'_>) -> CallbackResult + Send + Sync + 'static,
    ) -> Result<Subscription, Error> {
        self.subscribe(&self.event_of(events::SUCCESS, task)?, callback)
    }

    /// Subscribes to `command_failed` of a task that exists: once a run, after all its retries.
    pub fn on_failure(
        &self,
        task: &str,
        callback: impl Fn(&Event<'_>) -> CallbackResult + Send + Sync + 'static,
    ) -> Result<Subscription, Error> {
        self.subscribe(&self.event_of(events::FAILED, task)?, callback)
    }

    /// Subscribes to `command_cancelled` of a task that exists. A run that had not started
    /// fires none.
    pub fn on_cancel(
        &self,
        task: &str,
        callback: impl Fn(&Event<'_>) -> CallbackResult + Send + Sync + 'static,
    ) -> Result<Subscription, Error> {
        self.subscribe(&self.event_of(events::CANCELLED, task)?, callback)
    }

    fn event_of(&self, kind: &str, task: &str) -> Result<String, Error> {
        Ok(events::name(kind, &self.full_name(task)?))
    }
}
