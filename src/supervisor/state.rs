//! Who serves a project and what they hold, in the user's state folder.
//!
//! It holds no command, secret or environment value. A keeper has those in its memory.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use super::socket::Endpoint;
use crate::store::{Document, StoreError};
use crate::sync::lock;
use crate::sys::{self, ProcessId, UserDir};

const VERSION: u32 = 1;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct State {
    pub supervisor: Option<Endpoint>,
    /// Oldest first.
    pub watchers: Vec<Watcher>,
    pub services: Vec<Service>,
    /// The tasks whose `cron` the supervisor serves.
    pub schedules: BTreeSet<String>,
    pub disabled: BTreeSet<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Watcher {
    pub endpoint: Endpoint,
    pub serves_cron: bool,
}

/// One start of a service's command.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Service {
    pub task: String,
    /// With its arguments, secrets masked.
    pub label: String,
    pub run_id: String,
    pub keeper: Endpoint,
    /// Of the command itself.
    pub pid: Option<u32>,
    pub ready: bool,
    /// In seconds since 1970.
    pub started_at: i64,
}

impl State {
    /// Without a home folder, nothing can be in the background.
    pub fn of(task_file: &Path) -> Result<Self, StoreError> {
        StateFile::of(task_file).map_or(Ok(Self::default()), |file| file.read())
    }

    pub fn live_supervisor(&self) -> Option<&Endpoint> {
        self.supervisor.as_ref().filter(|endpoint| endpoint.process.is_alive())
    }

    pub fn live_watchers(&self) -> impl Iterator<Item = &Endpoint> {
        self.watchers.iter().map(|it| &it.endpoint).filter(|it| it.process.is_alive())
    }

    /// The process that serves the task's `cron`.
    pub fn server_of_schedule(&self, task: &str) -> Option<u32> {
        let supervisor = self.supervisor.iter().filter(|_| self.schedules.contains(task));
        let watchers = self.watchers.iter().filter(|it| it.serves_cron).map(|it| &it.endpoint);
        supervisor.chain(watchers).find(|it| it.process.is_alive()).map(|it| it.process.pid)
    }

    pub fn live_services(&self) -> impl Iterator<Item = &Service> {
        self.services.iter().filter(|service| service.keeper.process.is_alive())
    }

    pub fn knows(&self, task: &str) -> bool {
        self.live_services().any(|service| service.task == task)
            || self.schedules.contains(task)
            || self.disabled.contains(task)
    }

    /// Makes `candidate` the supervisor unless one lives, and clears away what the last one left
    /// dead. Returns whether it did.
    pub(super) fn elect(&mut self, candidate: &Endpoint) -> bool {
        if self.live_supervisor().is_some() {
            return false;
        }
        self.supervisor.replace(candidate.clone()).inspect(Endpoint::remove_socket);
        self.services.retain(|service| lives_or_is_cleared(&service.keeper));
        self.schedules.clear();
        true
    }

    pub(super) fn add_watcher(&mut self, watcher: Watcher) {
        self.watchers.retain(|known| lives_or_is_cleared(&known.endpoint));
        self.watchers.push(watcher);
    }

    pub(super) fn service_of(&mut self, keeper: ProcessId) -> Option<&mut Service> {
        self.services.iter_mut().find(|service| service.keeper.process == keeper)
    }

    /// Whether this process is the supervisor.
    pub(super) fn is_ours(&self) -> bool {
        self.supervisor.as_ref().is_some_and(|it| it.process == ProcessId::current())
    }

    /// Puts back what this process had entered in `last`. A server is the only one to change its
    /// own entries, so where they differ, the file was lost or could not be written.
    fn restore_own(&mut self, last: &Self) {
        let mut was_lost = false;
        for own in last.watchers.iter().filter(|it| it.endpoint.process == ProcessId::current()) {
            if !self.watchers.contains(own) {
                self.watchers.push(own.clone());
                was_lost = true;
            }
        }
        if last.is_ours() && (self.is_ours() || self.live_supervisor().is_none()) {
            was_lost |= !self.is_ours();
            self.supervisor.clone_from(&last.supervisor);
            self.services.clone_from(&last.services);
            self.schedules.clone_from(&last.schedules);
        }
        if was_lost {
            self.disabled.extend(last.disabled.iter().cloned());
        }
    }
}

fn lives_or_is_cleared(endpoint: &Endpoint) -> bool {
    let lives = endpoint.process.is_alive();
    if !lives {
        endpoint.remove_socket();
    }
    lives
}

/// The [`State`] of one project.
#[derive(Clone, Debug)]
pub(crate) struct StateFile {
    document: Document<State>,
    /// As this process last wrote it, or tried to.
    last: Arc<Mutex<State>>,
    write_failed: Arc<Notify>,
}

impl StateFile {
    /// A project is known by its task file, whatever links lead to the folder. Writes nothing.
    pub fn of(task_file: &Path) -> Result<Self, StoreError> {
        let folder = task_file.parent().and_then(|folder| folder.canonicalize().ok());
        let real = folder.zip(task_file.file_name()).map(|(folder, name)| folder.join(name));
        let real: PathBuf = real.unwrap_or_else(|| task_file.into());
        let name = blake3::hash(real.as_os_str().as_encoded_bytes()).to_hex();
        let home = sys::user_dir(UserDir::State).map_err(StoreError::at(task_file))?;
        let document = Document::new(home.join(format!("projects/{}.json", &name[..32])), VERSION);
        Ok(Self { document, last: Arc::default(), write_failed: Arc::default() })
    }

    pub(super) fn path(&self) -> &Path {
        self.document.path()
    }

    pub fn read(&self) -> Result<State, StoreError> {
        self.document.read()
    }

    pub(super) fn is_disabled(&self, task: &str) -> bool {
        self.read().is_ok_and(|state| state.disabled.contains(task))
    }

    pub fn update<R>(&self, change: impl FnOnce(&mut State) -> R) -> Result<R, StoreError> {
        let path = self.path();
        path.parent().map(sys::make_private_dir).transpose().map_err(StoreError::at(path))?;
        let mut last = lock(&self.last);
        let updated = self.document.update(|state| {
            state.restore_own(&last);
            let result = change(state);
            last.clone_from(state);
            result
        });
        updated.inspect_err(|_| self.write_failed.notify_one())
    }

    pub(super) async fn write_failed(&self) {
        self.write_failed.notified().await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> State {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/formats/v1/supervisor.json");
        Document::new(path.into(), VERSION).read().unwrap()
    }

    #[test]
    fn state_of_version_1_opens() {
        let state = sample();
        assert_eq!(state.supervisor.unwrap().process.pid, 4321);
        assert_eq!((state.services[0].task.as_str(), state.services[0].pid), ("db", Some(4323)));
        assert!(state.schedules.contains("backup") && state.disabled.contains("mail"));
    }

    #[test]
    fn a_dead_supervisor_gives_way_and_a_live_one_does_not() {
        let mut state = sample();
        let us = Endpoint { process: ProcessId::current(), socket: PathBuf::new() };
        assert!(state.elect(&us));
        assert!(state.services.is_empty() && state.disabled.contains("mail"));
        assert!(!state.elect(&us));
    }

    #[test]
    fn a_supervisor_restores_its_entries_unless_another_has_taken_its_place() {
        let endpoint = |process| Some(Endpoint { process, socket: PathBuf::new() });
        let last = State { supervisor: endpoint(ProcessId::current()), ..sample() };
        let mut emptied = State::default();
        emptied.restore_own(&last);
        assert_eq!(emptied, State { watchers: Vec::new(), ..last.clone() });

        let other = ProcessId::of(std::os::unix::process::parent_id()).unwrap();
        let taken = State { supervisor: endpoint(other), ..State::default() };
        let mut restored = taken.clone();
        restored.restore_own(&last);
        assert_eq!(restored, taken);
    }
}
