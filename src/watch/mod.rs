//! `--watch`: turns changes on disk into waves.
//!
//! A [`Watcher`] reports batches of changes. `plan` says which tasks a change affects, `loops`
//! whether a task has made it, and the [`Session`] submits what is left to the orchestrator.
//!
//! An event from the system only says where to look: what changed is found by comparing that place
//! with a snapshot. So renames, new folders, lost events and polling all take the same path.

mod activity;
mod burst;
mod folders;
mod keys;
mod loops;
mod plan;
mod seen;
mod session;
mod status;
mod survey;
#[cfg(test)]
mod tests;
mod tracker;
mod worker;

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::time::SystemTime;

use crate::files::{Generated, Globs};
use folders::Folders;
pub(crate) use plan::definitions;
pub(crate) use session::{Session, Settings};
pub(crate) use status::Display;
use tracker::Tracker;
use worker::{Message, Outbox};

/// What to report changes of. Editors' scratch files never are.
#[derive(Clone, Debug, Default)]
pub(crate) struct Interest {
    /// As for `sources`, wildcards pass over what git ignores.
    pub globs: Vec<Globs>,
    /// What those wildcards take although git ignores it.
    pub generated: Arc<Generated>,
    /// Everything under the root, less what git ignores.
    pub whole_project: bool,
    /// One more file, which is polled for while it is missing: the root may have gone with it,
    /// and nothing would announce its return.
    pub anchor: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Changed {
    /// By the file system's clock, since the news of a change comes later than the change.
    pub at: SystemTime,
    /// The file is known to read as it did before.
    pub is_rewrite: bool,
}

/// One burst of changes, or several if they came faster than they were asked for.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Batch {
    /// The files written, added or removed, by absolute path. Empty if there are only notices.
    pub changed: BTreeMap<PathBuf, Changed>,
    /// Warnings for the user.
    pub notices: Vec<String>,
}

/// Watches on a thread of its own until it is dropped.
pub(crate) struct Watcher {
    worker: Sender<Message>,
    outbox: Arc<Outbox>,
}

impl Watcher {
    /// Blocks for one walk; every change after it returns is reported. `root` is absolute.
    pub fn start(root: &Path, interest: Interest, poll: bool) -> io::Result<Self> {
        Self::start_with(root, interest, |worker| match poll {
            true => Folders::polled(),
            false => Folders::watched(worker),
        })
    }

    fn start_with(
        root: &Path,
        interest: Interest,
        folders: impl FnOnce(Sender<Message>) -> Folders,
    ) -> io::Result<Self> {
        let (worker, inbox) = mpsc::channel();
        let tracker = Tracker::new(root, folders(worker.clone()));
        let watcher = Self { worker, outbox: Arc::default() };
        let outbox = watcher.outbox.clone();
        let thread = std::thread::Builder::new().name("watch".into());
        thread.spawn(move || worker::run(tracker, &inbox, &outbox))?;
        watcher.set_interest(interest);
        Ok(watcher)
    }

    /// Blocks until the new interest is in force. No change to the old one is lost, and a file is
    /// not reported merely for becoming of interest.
    pub fn set_interest(&self, interest: Interest) {
        let (done, wait) = mpsc::channel();
        if self.worker.send(Message::Interest(interest, done)).is_ok() {
            let _ = wait.recv();
        }
    }

    /// Waits for changes or notices. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Batch {
        self.outbox.take().await
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        let _ = self.worker.send(Message::Stop);
    }
}
