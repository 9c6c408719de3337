//! A worker's dealings with its queue: reports go in and items come out, in one transaction.

use rusqlite::{OptionalExtension, Row, Transaction, params};

use super::policy::{self, Event, Item, Millis, Next, QueueRules, State};

const LEASE_RAN_OUT: &str = "its worker died or stalled";

/// The right to work on an item. It is void once the item has gone back to its queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Lease {
    pub id: i64,
    token: i64,
}

/// What a worker says about an item that it holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Report {
    /// Still at work: renew the lease.
    Heartbeat,
    Completed,
    /// With the reason, which `--queue` shows.
    Failed(String),
    /// Cancelled: the attempt does not count.
    Released,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Taken {
    pub lease: Lease,
    pub body: String,
    /// Counts from 1.
    pub attempt: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Death {
    pub id: i64,
    pub body: String,
    pub reason: String,
    /// The dead-letter queue that now holds it.
    pub moved_to: Option<String>,
}

/// What came of one exchange.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Exchange {
    pub taken: Vec<Taken>,
    pub completed: Vec<Lease>,
    /// By a reported failure, or by anyone's lease running out.
    pub died: Vec<Death>,
    /// Reported on in vain: the lease had run out, and the item may be someone else's.
    pub lost: Vec<Lease>,
}

pub(super) fn exchange(
    transaction: &Transaction,
    rules: &QueueRules,
    reports: &[(Lease, Report)],
    wanted: usize,
    now: Millis,
) -> rusqlite::Result<Exchange> {
    let mut desk = Desk { transaction, rules, now, outcome: Exchange::default() };
    // Reports come first, so that a late heartbeat still saves its lease.
    for (lease, report) in reports {
        desk.hear(*lease, report)?;
    }
    desk.expire()?;
    desk.take(wanted)?;
    Ok(desk.outcome)
}

struct Desk<'a> {
    transaction: &'a Transaction<'a>,
    rules: &'a QueueRules,
    now: Millis,
    outcome: Exchange,
}

impl Desk<'_> {
    fn hear(&mut self, lease: Lease, report: &Report) -> rusqlite::Result<()> {
        let held = "SELECT id, lease_token, lease_until, attempts FROM items
            WHERE id = ? AND lease_token = ?";
        let mut held = self.transaction.prepare_cached(held)?;
        let Some((_, item)) = held.query_row([lease.id, lease.token], leased).optional()? else {
            self.outcome.lost.push(lease);
            return Ok(());
        };
        match report {
            Report::Heartbeat => self.apply(lease, item, Event::Heartbeat, None),
            Report::Completed => self.apply(lease, item, Event::Complete, None),
            Report::Failed(reason) => self.apply(lease, item, Event::Fail, Some(reason)),
            Report::Released => self.apply(lease, item, Event::Release, None),
        }
    }

    fn expire(&mut self) -> rusqlite::Result<()> {
        let all = "SELECT id, lease_token, lease_until, attempts FROM items
            WHERE queue = ? AND state = 'leased'";
        let mut all = self.transaction.prepare_cached(all)?;
        let all: Vec<_> = all.query_map([&self.rules.name], leased)?.collect::<Result<_, _>>()?;
        all.into_iter()
            .try_for_each(|(lease, item)| self.apply(lease, item, Event::Tick, Some(LEASE_RAN_OUT)))
    }

    fn take(&mut self, wanted: usize) -> rusqlite::Result<()> {
        // The token is random so that it also differs from any of a database since deleted.
        let first = "SELECT id, random(), attempts, body FROM items
            WHERE queue = ? AND state = 'ready' ORDER BY priority DESC, id LIMIT 1";
        let mut first = self.transaction.prepare_cached(first)?;
        for _ in 0..wanted {
            let row = first.query_row([&self.rules.name], |row| row.try_into()).optional()?;
            let Some((id, token, attempts, body)) = row else { break };
            let lease = Lease { id, token };
            self.apply(lease, Item { state: State::Ready, attempts }, Event::Take, None)?;
            self.outcome.taken.push(Taken { lease, body, attempt: attempts.saturating_add(1) });
        }
        Ok(())
    }

    /// Stores what the policy makes of `event`. `reason` is noted if that ends the lease.
    fn apply(
        &mut self,
        lease: Lease,
        item: Item,
        event: Event,
        reason: Option<&str>,
    ) -> rusqlite::Result<()> {
        let moved_to = match policy::next(item, event, self.rules, self.now) {
            None => return Ok(()),
            Some(Next::Completes) => return self.complete(lease),
            Some(Next::Becomes(item)) => {
                self.store(lease, item, reason)?;
                if item.state != State::Dead {
                    return Ok(());
                }
                None
            }
            Some(Next::MovesTo(queue)) => {
                self.store(lease, Item::FRESH, reason)?;
                let mv =
                    "UPDATE items SET origin = coalesce(origin, queue), queue = ? WHERE id = ?";
                self.transaction.prepare_cached(mv)?.execute(params![queue, lease.id])?;
                Some(queue.to_owned())
            }
        };
        let mut body = self.transaction.prepare_cached("SELECT body FROM items WHERE id = ?")?;
        let body = body.query_row([lease.id], |row| row.get(0))?;
        let reason = reason.unwrap_or_default().to_owned();
        self.outcome.died.push(Death { id: lease.id, body, reason, moved_to });
        Ok(())
    }

    fn store(&self, lease: Lease, item: Item, reason: Option<&str>) -> rusqlite::Result<()> {
        let (state, until, token, reason) = match item.state {
            State::Ready => ("ready", None, None, reason),
            State::Leased { until } => ("leased", Some(until), Some(lease.token), None),
            State::Dead => ("dead", None, None, reason),
        };
        let update = "UPDATE items SET state = ?, attempts = ?, lease_until = ?, lease_token = ?,
            error = coalesce(?, error) WHERE id = ?";
        let values = params![state, item.attempts, until, token, reason, lease.id];
        self.transaction.prepare_cached(update)?.execute(values).map(drop)
    }

    fn complete(&mut self, lease: Lease) -> rusqlite::Result<()> {
        let count =
            "INSERT INTO completed VALUES (?, 1) ON CONFLICT DO UPDATE SET count = count + 1";
        self.transaction.prepare_cached(count)?.execute([&self.rules.name])?;
        self.transaction.prepare_cached("DELETE FROM items WHERE id = ?")?.execute([lease.id])?;
        self.outcome.completed.push(lease);
        Ok(())
    }
}

fn leased(row: &Row) -> rusqlite::Result<(Lease, Item)> {
    let (id, token, until, attempts) = row.try_into()?;
    Ok((Lease { id, token }, Item { state: State::Leased { until }, attempts }))
}
