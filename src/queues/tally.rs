//! What became of the items that one process took from one queue.

use std::time::Instant;

use crate::text::duration::human;

#[derive(Clone)]
pub(crate) struct Tally {
    pub queue: String,
    started: Instant,
    pub completed: u64,
    pub dead: u64,
    /// Failed attempts that were not the last.
    pub retried: u64,
    pub released: u64,
    /// Of the first need or event handler that failed, or 1 if the database was lost.
    pub other_failure: Option<i32>,
}

impl Tally {
    pub(super) fn new(queue: &str) -> Self {
        let (queue, started) = (queue.to_owned(), Instant::now());
        Self { queue, started, completed: 0, dead: 0, retried: 0, released: 0, other_failure: None }
    }

    pub fn is_empty(&self) -> bool {
        self.completed + self.dead + self.retried + self.released == 0
    }

    /// Such as `998 completed, 2 dead, 4 retries in 3.1s`.
    pub fn counts(&self, left: u64) -> String {
        let retries = if self.retried == 1 { "retry" } else { "retries" };
        let mut line = format!("{} completed", self.completed);
        for (count, word) in [(self.dead, "dead"), (self.retried, retries), (left, "left")] {
            line.extend((count > 0).then(|| format!(", {count} {word}")));
        }
        format!("{line} in {}", human(self.started.elapsed()))
    }
}
