//! The system's watches, one per folder, so that an ignored folder never takes one.

use std::collections::{BTreeSet, HashSet};
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::sync::mpsc::Sender;

use notify::{Config, ErrorKind, Event, EventKindMask, RecursiveMode, Watcher};

use super::worker::Message;

pub(super) struct Folders {
    /// Absent when polling.
    system: Option<Box<dyn Watcher + Send>>,
    watched: BTreeSet<PathBuf>,
    /// Why polling took over, until the user is told.
    pub notice: Option<String>,
}

impl Folders {
    pub fn polled() -> Self {
        Self { system: None, watched: BTreeSet::new(), notice: None }
    }

    pub fn through(system: Box<dyn Watcher + Send>) -> Self {
        Self { system: Some(system), ..Self::polled() }
    }

    pub fn watched(worker: Sender<Message>) -> Self {
        // The core kinds leave out opening and reading.
        let config = Config::default().with_event_kinds(EventKindMask::CORE);
        let forward = move |event| drop(worker.send(message_for(event)));
        match notify::RecommendedWatcher::new(forward, config) {
            Ok(system) => Self::through(Box::new(system)),
            Err(error) => {
                let mut folders = Self::polled();
                folders.give_up(&error);
                folders
            }
        }
    }

    pub fn is_polling(&self) -> bool {
        self.system.is_none()
    }

    /// Asks even for a folder that is watched already, since another may have taken its name.
    pub fn watch(&mut self, folder: &Path) {
        let Some(system) = &mut self.system else { return };
        match system.watch(folder, RecursiveMode::NonRecursive) {
            Ok(()) => drop(self.watched.insert(folder.to_owned())),
            // The watch on its parent tells when it appears or opens up.
            Err(_) if std::fs::read_dir(folder).is_err() => {}
            Err(notify::Error { kind: ErrorKind::PathNotFound, .. }) => {}
            Err(error) => self.give_up(&error),
        }
    }

    /// Ends the watches at and below `place`, except those in `keep`.
    pub fn prune(&mut self, place: &Path, keep: &HashSet<PathBuf>) {
        let below = self.watched.range::<Path, _>((Bound::Included(place), Bound::Unbounded));
        let below = below.take_while(|folder| folder.starts_with(place));
        for folder in below.filter(|it| !keep.contains(*it)).cloned().collect::<Vec<_>>() {
            self.watched.remove(&folder);
            // A deleted folder's watch has ended by itself.
            let _ = self.system.as_mut().map(|system| system.unwatch(&folder));
        }
    }

    fn give_up(&mut self, error: &notify::Error) {
        let cause = match &error.kind {
            ErrorKind::MaxFilesWatch => {
                "the limit on watched folders is reached (raise sysctl fs.inotify.max_user_watches)"
                    .to_owned()
            }
            ErrorKind::Io(error) if error.raw_os_error() == Some(libc::EMFILE) => {
                "the limit on watchers is reached (raise sysctl fs.inotify.max_user_instances)"
                    .to_owned()
            }
            _ => format!("cannot watch for changes: {error}"),
        };
        *self = Self { notice: Some(format!("{cause}; polling instead")), ..Self::polled() };
    }
}

pub(super) fn message_for(event: notify::Result<Event>) -> Message {
    match event {
        Ok(event) if !event.need_rescan() => Message::Look(event.paths),
        _ => Message::LookEverywhere,
    }
}
