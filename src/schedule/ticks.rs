//! How far each task's schedule has been served, shared by all processes of a project.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::store::{Document, StateDir, StoreError};

const VERSION: u32 = 1;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Served {
    /// By task, in seconds since 1970.
    served_until: BTreeMap<String, i64>,
}

pub(super) struct Ticks {
    dir: StateDir,
    document: Document<Served>,
}

impl Ticks {
    pub fn new(dir: StateDir) -> Self {
        Self { document: Document::new(dir.join("cron.json"), VERSION), dir }
    }

    /// How far the task had been served. One that is new is served from `now`, so that its very
    /// first tick can be caught up too.
    pub fn enrol(&self, task: &str, now: i64) -> Result<i64, StoreError> {
        self.update(|served| *served.served_until.entry(task.into()).or_insert(now))
    }

    /// Whether this process is the first to take the tick: a watcher and a supervisor may both
    /// serve the task. A claim that lies after `now` is from before the clock was set back.
    pub fn claim(&self, task: &str, tick: i64, now: impl Fn() -> i64) -> Result<bool, StoreError> {
        self.update(|Served { served_until }| {
            let is_taken = served_until.get(task).is_some_and(|last| (tick..=now()).contains(last));
            if !is_taken {
                served_until.insert(task.into(), tick);
            }
            !is_taken
        })
    }

    fn update<R>(&self, change: impl FnOnce(&mut Served) -> R) -> Result<R, StoreError> {
        let path = self.document.path();
        self.dir.prepare_for(path).map_err(StoreError::at(path))?;
        self.document.update(change)
    }
}
