//! Durable queues: one SQLite file for each project, shared by any number of processes.
//!
//! Items are handed out by priority, then in the order pushed, at least once. Every call may
//! block while another process writes.

mod database;
mod exchange;
mod inspect;
mod policy;

use std::path::PathBuf;
use std::time::SystemTime;

use rusqlite::params;

pub(crate) use exchange::{Death, Exchange, Lease, Report, Taken};
pub(crate) use inspect::{Counts, ListedItem};
pub(crate) use policy::QueueRules;

use super::dir::is_missing;
use super::{FileId, StateDir, StoreError};
use database::Database;
use policy::to_millis;

pub(crate) const MAX_ITEM_BYTES: usize = 1 << 20;

#[derive(Debug, thiserror::Error)]
pub(crate) enum QueueError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(
        "item {number} has {size} bytes, over the limit of 1 MiB per queue item; nothing was pushed"
    )]
    TooLarge { number: usize, size: usize },
    #[error("cannot write to {}: the disk is full; items accepted before are safe", path.display())]
    DiskFull { path: PathBuf },
    #[error(
        "cannot use {}: the disk is full, over a quota or failing; items accepted before are safe",
        path.display()
    )]
    Unwritable { path: PathBuf },
    #[error("{} was deleted while it was being written", path.display())]
    Deleted { path: PathBuf },
    #[error("cannot use {}: {source}", path.display())]
    Database { path: PathBuf, source: rusqlite::Error },
}

/// All queues of a project.
pub(crate) struct Queues {
    database: Database,
}

impl Queues {
    pub fn open(dir: &StateDir) -> Result<Self, QueueError> {
        Database::open(dir).map(|database| Self { database })
    }

    /// `None` if the project has never used a queue.
    pub fn open_existing(dir: &StateDir) -> Result<Option<Self>, QueueError> {
        match std::fs::metadata(dir.join(database::FILE)) {
            Err(error) if is_missing(&error) => Ok(None),
            _ => Self::open(dir).map(Some),
        }
    }

    /// The file that was used last. It changes when that is deleted or replaced.
    pub fn file(&self) -> FileId {
        self.database.id
    }

    /// Adds all of the items or none, and returns once they are on disk. Higher priorities go first.
    pub fn push(
        &mut self,
        queue: &str,
        items: &[impl AsRef<str>],
        priority: i64,
        now: SystemTime,
    ) -> Result<(), QueueError> {
        let mut sizes = items.iter().map(|item| item.as_ref().len()).zip(1..);
        if let Some((size, number)) = sizes.find(|&(size, _)| size > MAX_ITEM_BYTES) {
            return Err(QueueError::TooLarge { number, size });
        }
        let insert = "INSERT INTO items (queue, priority, pushed_at, body) VALUES (?, ?, ?, ?)";
        let now = to_millis(now);
        self.database.change_durably(|transaction| {
            let mut insert = transaction.prepare_cached(insert)?;
            items.iter().try_for_each(|item| {
                insert.execute(params![queue, priority, now, item.as_ref()]).map(drop)
            })
        })
    }

    /// Applies the reports, ends the leases that have run out, and takes up to `wanted` items, in
    /// one transaction that does not wait for the disk. After an error nothing has changed.
    pub fn exchange(
        &mut self,
        rules: &QueueRules,
        reports: &[(Lease, Report)],
        wanted: usize,
        now: SystemTime,
    ) -> Result<Exchange, QueueError> {
        let now = to_millis(now);
        self.database
            .change(|transaction| exchange::exchange(transaction, rules, reports, wanted, now))
    }

    /// Gives dead items their attempts back, and says how many: those that died in `queue`,
    /// wherever they are now, and the dead letters that wait in it, which go home.
    pub fn requeue(&mut self, queue: &str) -> Result<usize, QueueError> {
        let send_home = "UPDATE items
            SET queue = origin, origin = NULL, state = 'ready', attempts = 0
            WHERE (origin = ?1 AND state != 'leased')
                OR (queue = ?1 AND state = 'ready' AND origin IS NOT NULL)";
        let revive =
            "UPDATE items SET state = 'ready', attempts = 0 WHERE queue = ? AND state = 'dead'";
        self.database.change_durably(|transaction| {
            Ok(transaction.execute(send_home, [queue])? + transaction.execute(revive, [queue])?)
        })
    }
}

#[cfg(test)]
mod tests;
