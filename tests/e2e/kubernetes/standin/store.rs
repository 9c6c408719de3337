//! The cluster's objects, and the history of their changes that watches read.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use serde_json::Value;

use super::node::Container;
use super::{Fault, text};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Job,
    Pod,
    Event,
}

/// A namespace and a name.
pub type Key = (String, String);

pub fn key(object: &Value) -> Key {
    let metadata = &object["metadata"];
    (text(&metadata["namespace"]).to_owned(), text(&metadata["name"]).to_owned())
}

pub struct Change {
    pub kind: Kind,
    pub verb: &'static str,
    pub object: Value,
}

#[derive(Default)]
pub struct State {
    objects: BTreeMap<(Kind, Key), Value>,
    /// The change at index N made resource version N + 1.
    pub history: Vec<Option<Change>>,
    /// The oldest version that a watch can start from.
    pub oldest: usize,
    /// By the key of their pod.
    pub containers: HashMap<Key, Container>,
    pub faults: Vec<Fault>,
    pub requests: Vec<String>,
    /// A stream ends when this changes.
    pub cuts: usize,
    pub closed: bool,
}

impl State {
    pub fn get(&self, kind: Kind, key: &Key) -> Option<Value> {
        self.objects.get(&(kind, key.clone())).cloned()
    }

    pub fn all(&self, kind: Kind) -> Vec<Value> {
        self.of_kind(kind).cloned().collect()
    }

    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = &Value> {
        self.objects.iter().filter(move |((each, _), _)| *each == kind).map(|(_, object)| object)
    }

    pub fn put(&mut self, kind: Kind, object: Value) -> Value {
        let slot = (kind, key(&object));
        let verb = if self.objects.contains_key(&slot) { "MODIFIED" } else { "ADDED" };
        let object = self.record(kind, verb, object);
        self.objects.insert(slot, object.clone());
        object
    }

    pub fn remove(&mut self, kind: Kind, key: &Key) {
        if let Some(object) = self.objects.remove(&(kind, key.clone())) {
            self.record(kind, "DELETED", object);
        }
    }

    pub fn expire(&mut self) {
        self.history.push(None);
        self.oldest = self.history.len();
        self.cuts += 1;
    }

    fn record(&mut self, kind: Kind, verb: &'static str, mut object: Value) -> Value {
        object["metadata"]["resourceVersion"] = (self.history.len() + 1).to_string().into();
        self.history.push(Some(Change { kind, verb, object: object.clone() }));
        object
    }
}

pub struct Shared {
    state: Mutex<State>,
    changed: Condvar,
    pub folder: PathBuf,
}

impl Shared {
    pub fn new(folder: PathBuf) -> Self {
        Self { state: Mutex::default(), changed: Condvar::new(), folder }
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = change(&mut self.lock());
        self.changed.notify_all();
        result
    }

    pub fn wait(&self, until: impl Fn(&State) -> bool) -> MutexGuard<'_, State> {
        let waited = self.changed.wait_while(self.lock(), |state| !until(state));
        waited.unwrap_or_else(PoisonError::into_inner)
    }
}
