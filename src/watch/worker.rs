//! The watcher's thread. It sleeps until the system reports something, unless it has to poll.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, Sender};
use std::time::{Duration, Instant};

use tokio::sync::Notify;

use super::burst::Burst;
use super::tracker::Tracker;
use super::{Batch, Changed, Interest};
use crate::sync::lock;

const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// Polling a large tree rests this many times as long as it works.
const POLL_REST: u32 = 10;
/// Bounds one round, so that endless events cannot keep a batch from going out.
const MAX_MESSAGES: usize = 100_000;

pub(super) enum Message {
    Look(Vec<PathBuf>),
    /// Events were lost.
    LookEverywhere,
    /// The sender is dropped once it is in force.
    Interest(Interest, Sender<()>),
    Stop,
}

/// Finished bursts. They merge while nobody asks, so they cannot pile up.
#[derive(Default)]
pub(super) struct Outbox {
    waiting: Mutex<Batch>,
    filled: Notify,
}

impl Outbox {
    fn put(&self, changed: impl IntoIterator<Item = (PathBuf, Changed)>, notices: Vec<String>) {
        let mut waiting = lock(&self.waiting);
        for (path, changed) in changed {
            let merged = waiting.changed.entry(path).or_insert(changed);
            *merged = Changed { is_rewrite: merged.is_rewrite && changed.is_rewrite, ..changed };
        }
        waiting.notices.extend(notices);
        self.filled.notify_one();
    }

    pub async fn take(&self) -> Batch {
        loop {
            let batch = std::mem::take(&mut *lock(&self.waiting));
            if batch != Batch::default() {
                return batch;
            }
            self.filled.notified().await;
        }
    }
}

pub(super) fn run(mut tracker: Tracker, inbox: &Receiver<Message>, outbox: &Outbox) {
    let mut burst = None;
    let mut poll_interval = POLL_INTERVAL;
    let mut wait = None;
    loop {
        let first = match wait.or(tracker.is_polling().then_some(poll_interval)) {
            Some(limit) => inbox.recv_timeout(limit).ok(),
            None => Some(inbox.recv().unwrap_or(Message::Stop)),
        };
        let (mut places, mut changes) = (BTreeSet::new(), Vec::new());
        for message in first.into_iter().chain(inbox.try_iter().take(MAX_MESSAGES)) {
            match message {
                Message::Look(paths) => places.extend(paths),
                Message::LookEverywhere => places.extend(["/".into()]),
                Message::Interest(new, _done) => changes.extend(tracker.set_interest(new)),
                Message::Stop => return,
            }
        }
        if tracker.is_polling() {
            places.insert("/".into());
        }
        let began = Instant::now();
        changes.extend(tracker.look(places));
        let now = Instant::now();
        poll_interval = POLL_INTERVAL.max((now - began) * POLL_REST);
        if !changes.is_empty() {
            burst.get_or_insert_with(|| Burst::new(now)).add(changes, now);
        }
        wait = burst.as_ref().and_then(|burst| burst.remaining(now, || tracker.git_is_writing()));
        let (finished, notices) = (burst.take_if(|_| wait.is_none()), tracker.take_notices());
        if finished.is_some() || !notices.is_empty() {
            outbox.put(finished.into_iter().flat_map(Burst::into_changes), notices);
        }
    }
}
