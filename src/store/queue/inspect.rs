//! Looking at a queue without changing it.

use std::time::SystemTime;

use rusqlite::{Row, params};

use super::policy::{Millis, to_time};
use super::{QueueError, Queues};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub(crate) struct Counts {
    pub ready: u64,
    /// Includes leases that have run out, until a worker next looks.
    pub leased: u64,
    /// Dead, and still in this queue.
    pub dead: u64,
    /// Died here, and now in a dead-letter queue.
    pub dead_lettered: u64,
    /// Since the queue was first used.
    pub completed: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ListedItem {
    pub id: i64,
    /// `leased`, `ready` or `dead`.
    pub state: String,
    pub priority: i64,
    pub attempts: u32,
    pub pushed_at: SystemTime,
    pub lease_until: Option<SystemTime>,
    /// For a dead letter, the queue that it was pushed to.
    pub origin: Option<String>,
    /// Why its last attempt failed.
    pub error: Option<String>,
    pub body: String,
}

impl Queues {
    pub fn counts(&mut self, queue: &str) -> Result<Counts, QueueError> {
        let counts = "SELECT
            (SELECT count(*) FROM items WHERE queue = ?1 AND state = 'ready'),
            (SELECT count(*) FROM items WHERE queue = ?1 AND state = 'leased'),
            (SELECT count(*) FROM items WHERE queue = ?1 AND state = 'dead'),
            (SELECT count(*) FROM items WHERE origin = ?1),
            coalesce((SELECT count FROM completed WHERE queue = ?1), 0)";
        let read = |row: &Row| {
            let count = |column: usize| row.get(column).map(i64::unsigned_abs);
            Ok(Counts {
                ready: count(0)?,
                leased: count(1)?,
                dead: count(2)?,
                dead_lettered: count(3)?,
                completed: count(4)?,
            })
        };
        self.database.using(|connection| connection.query_row(counts, [queue], read))
    }

    /// At most `limit` items in each state: the leased, then the ready in turn, then the dead.
    pub fn items(&mut self, queue: &str, limit: u32) -> Result<Vec<ListedItem>, QueueError> {
        let select = "SELECT id, state, priority, attempts, pushed_at, lease_until, origin, error,
            body FROM items WHERE queue = ? AND state = ? ORDER BY priority DESC, id LIMIT ?";
        self.database.using(|connection| {
            let snapshot = connection.transaction()?;
            let mut select = snapshot.prepare(select)?;
            let mut items = Vec::new();
            for state in ["leased", "ready", "dead"] {
                for item in select.query_map(params![queue, state, limit], listed)? {
                    items.push(item?);
                }
            }
            Ok(items)
        })
    }

    /// When the first of the queue's leases runs out, whoever holds it. `None` if there is none.
    pub fn next_expiry(&mut self, queue: &str) -> Result<Option<SystemTime>, QueueError> {
        let first = "SELECT min(lease_until) FROM items WHERE queue = ? AND state = 'leased'";
        let first: Option<Millis> = self.database.using(|connection| {
            connection.prepare_cached(first)?.query_row([queue], |row| row.get(0))
        })?;
        Ok(first.map(to_time))
    }
}

fn listed(row: &Row) -> rusqlite::Result<ListedItem> {
    Ok(ListedItem {
        id: row.get("id")?,
        state: row.get("state")?,
        priority: row.get("priority")?,
        attempts: row.get("attempts")?,
        pushed_at: to_time(row.get("pushed_at")?),
        lease_until: row.get::<_, Option<Millis>>("lease_until")?.map(to_time),
        origin: row.get("origin")?,
        error: row.get("error")?,
        body: row.get("body")?,
    })
}
