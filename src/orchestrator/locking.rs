//! Taking a run's locks. Another process does not announce a release, so waiters look now and then.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use super::Core;
use super::chores::Attempted;
use crate::diagnostic::Problem;
use crate::engine::{Answer, Ticket};
use crate::notice::{Level, RunId};
use crate::store::locks::Locks;

const BETWEEN_LOOKS: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Waiters {
    /// In the order of arrival, each with the run that lends it locks.
    queue: Vec<(Ticket, Option<RunId>)>,
    next_look: Option<Instant>,
}

impl Waiters {
    pub fn next_look(&self) -> Option<Instant> {
        self.next_look.filter(|_| !self.queue.is_empty())
    }
}

impl Core {
    pub(super) fn lock(&mut self, ticket: Ticket, lender: Option<RunId>, wait: bool) -> Attempted {
        if !wait {
            return Ok(Some(if self.try_lock(ticket.run, lender)? {
                Answer::Done
            } else {
                Answer::Busy
            }));
        }
        let names =
            self.runs.get(&ticket.run).map(|run| run.task().locks.join(", ")).unwrap_or_default();
        let is_ours =
            |run: &super::RunData| run.extra.as_ref().is_some_and(|extra| extra.locks.is_some());
        let level =
            if self.lock_waiters.queue.is_empty() && !self.runs.values().any(|run| is_ours(run)) {
                Level::Info
            } else {
                Level::Detail
            };
        self.note(ticket.run, level, &format!("waits for the lock {names}"));
        self.lock_waiters.queue.push((ticket, lender));
        self.lock_waiters.next_look.get_or_insert_with(|| Instant::now() + BETWEEN_LOOKS);
        Ok(None)
    }

    fn try_lock(&mut self, id: RunId, lender: Option<RunId>) -> Result<bool, Problem> {
        let mut locks = Locks::new(&self.state);
        if let Some(held) =
            lender.and_then(|lender| self.runs.get(&lender)?.extra.as_ref()?.locks.as_ref())
        {
            locks = locks.within(&held.env().1);
        }
        let Some((run, wave)) = self.run_and_wave(id) else { return Ok(false) };
        let holders =
            |name: &String| wave.resolver.project.semaphores.get(name).copied().unwrap_or(1);
        let wanted: Vec<_> =
            run.task().locks.iter().map(|name| (name.clone(), holders(name))).collect();
        let held = locks
            .try_acquire(&wanted)
            .map_err(|error| Problem::new(format!("its lock cannot be taken: {error}")))?;
        run.extra().locks = held;
        Ok(run.extra().locks.is_some())
    }

    pub(super) fn try_awaited_locks(&mut self) {
        if self.lock_waiters.next_look().is_none_or(|due| due > Instant::now()) {
            return;
        }
        let mut refused = HashSet::new();
        for (ticket, lender) in std::mem::take(&mut self.lock_waiters.queue) {
            let Some(run) = self.runs.get(&ticket.run).filter(|_| self.is_wanted(ticket)) else {
                continue;
            };
            let request = (run.task().locks.clone(), lender);
            match if refused.contains(&request) {
                Ok(false)
            } else {
                self.try_lock(ticket.run, lender)
            } {
                Ok(true) => self.answer(ticket, Ok(Answer::Done)),
                Err(problem) => self.answer(ticket, Err(problem.into())),
                Ok(false) => {
                    refused.insert(request);
                    self.lock_waiters.queue.push((ticket, lender));
                }
            }
        }
        self.lock_waiters.next_look = Some(Instant::now() + BETWEEN_LOOKS);
    }

    pub(super) fn unlock(&mut self, id: RunId) {
        if self.runs.get_mut(&id).and_then(|run| run.extra.as_mut()?.locks.take()).is_some() {
            self.lock_waiters.next_look = Some(Instant::now());
        }
    }

    /// Lets a nested `runner` use the locks that the run or one of its callers holds.
    pub(super) fn lock_environment(&self, id: RunId) -> Option<(String, String)> {
        let lender = self.engine.lender(id);
        [id].into_iter()
            .chain(lender)
            .find_map(|id| Some(self.runs.get(&id)?.extra.as_ref()?.locks.as_ref()?.env()))
    }
}
