//! Named locks and semaphores that all `runner` processes of a project share.
//!
//! A lock for N holders is N slots, and a slot is an `flock` on a file in each of two places.
//! `.runner/locks/` is seen by other users, by containers and by cron, whose runtime folders
//! differ. The user's runtime folder serves when the project is read-only or `.runner/` is deleted.
//!
//! A holder hands its children a [`Grant`] for each lock. A nested `runner` then takes a lock of its
//! own under that grant, so it does not wait for its parent and its tasks still exclude each other.

pub(super) mod file;

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{env, fs, io};

use serde::{Deserialize, Serialize};

use super::dir::hashed_name;
use super::{StateDir, StoreError};
use crate::sys::{ProcessId, UserDir, make_private_dir, user_dir};
use file::LockFile;

pub(crate) const VARIABLE: &str = "RUNNER_HELD_LOCKS";

/// Proof of one hold on one slot.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Grant {
    /// The hash of the lock's name.
    lock: String,
    slot: String,
    holder: ProcessId,
    /// Unique to this hold, and written in the slot's files while it lasts.
    token: String,
}

#[derive(Clone, Debug)]
pub(crate) struct Locks {
    dir: StateDir,
    /// Outermost first.
    inherited: Vec<Grant>,
}

impl Locks {
    /// Touches no file.
    pub fn new(dir: &StateDir) -> Self {
        Self { dir: dir.clone(), inherited: Vec::new() }
            .within(&env::var(VARIABLE).unwrap_or_default())
    }

    /// The locks as seen by work done for a holder, given the value of its [`Held::env`].
    pub fn within(&self, grants: &str) -> Self {
        Self { dir: self.dir.clone(), inherited: serde_json::from_str(grants).unwrap_or_default() }
    }

    /// Takes all of the locks or none, without waiting. Each comes with how many may hold it.
    pub fn try_acquire(&self, wanted: &[(String, u32)]) -> Result<Option<Held>, StoreError> {
        // One order for all, so that of two rivals one wins.
        let wanted: BTreeMap<_, _> = wanted.iter().map(|(name, count)| (name, *count)).collect();
        let places = Places::of(&self.dir);
        let mut held = Held { files: Vec::new(), grants: self.inherited.clone() };
        for (name, holders) in wanted {
            let lock = hashed_name(name.as_bytes());
            let mut grants = self.inherited.iter().rev();
            let outer = grants.find(|grant| grant.lock == lock && places.honour(grant));
            let (scope, slots) = outer.map_or(("", holders.max(1)), |grant| (&grant.token, 1));
            let token = new_token();
            let mut slots = (0..slots).map(|number| format!("{lock}.{number}.{scope}"));
            let taken = slots.find_map(|slot| {
                places.try_take(&slot, &token).transpose().map(|files| (slot, files))
            });
            let Some((slot, files)) = taken else { return Ok(None) };
            held.files.extend(files?);
            held.grants.push(Grant { lock, slot, holder: ProcessId::current(), token });
        }
        Ok(Some(held))
    }
}

/// Locks that are held until this is dropped or the process dies.
#[derive(Debug)]
pub(crate) struct Held {
    files: Vec<LockFile>,
    grants: Vec<Grant>,
}

impl Held {
    /// The environment variable to give the holder's commands.
    pub fn env(&self) -> (String, String) {
        (VARIABLE.to_owned(), serde_json::to_string(&self.grants).unwrap_or_default())
    }
}

fn new_token() -> String {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    let ProcessId { pid, start_time } = ProcessId::current();
    format!("{pid}-{start_time}-{}", COUNT.fetch_add(1, Ordering::Relaxed))
}

/// Where the files of slots lie.
struct Places<'a> {
    dir: &'a StateDir,
    /// The user's runtime folder, and what stands for the project in it.
    runtime: Option<(PathBuf, String)>,
}

impl<'a> Places<'a> {
    fn of(dir: &'a StateDir) -> Self {
        let runtime = || -> io::Result<_> {
            let folder = user_dir(UserDir::Runtime)?;
            make_private_dir(&folder)?;
            Ok((folder, hashed_name(fs::canonicalize(dir.project())?.as_os_str().as_bytes())))
        };
        Self { dir, runtime: runtime().ok() }
    }

    fn paths(&self, slot: &str) -> (PathBuf, Option<PathBuf>) {
        let name = hashed_name(slot.as_bytes());
        let in_runtime = self.runtime.as_ref();
        let in_runtime = in_runtime.map(|(folder, key)| folder.join(format!("{key}-{name}.lock")));
        (self.dir.join("locks").join(name), in_runtime)
    }

    /// Whether the hold that `grant` stands for still lasts.
    fn honour(&self, grant: &Grant) -> bool {
        let (in_project, in_runtime) = self.paths(&grant.slot);
        let mut paths = in_runtime.into_iter().chain([in_project]);
        grant.holder.is_alive()
            && paths.any(|path| fs::read(path).is_ok_and(|found| found == grant.token.as_bytes()))
    }

    /// `None` if the slot is held in either place. One place that works is enough.
    fn try_take(&self, slot: &str, token: &str) -> Result<Option<Vec<LockFile>>, StoreError> {
        let (in_project, in_runtime) = self.paths(slot);
        let mut files = Vec::new();
        match in_runtime.map(|path| LockFile::try_take(&path, token)) {
            Some(Ok(Some(file))) => files.push(file),
            Some(Ok(None)) => return Ok(None),
            Some(Err(_)) | None => {}
        }
        match self.dir.create(&in_project, || LockFile::try_take(&in_project, token)) {
            Ok(Some(file)) => files.push(file),
            Ok(None) => return Ok(None),
            Err(error) if files.is_empty() => return Err(StoreError::at(&in_project)(error)),
            Err(_) => {}
        }
        Ok(Some(files))
    }
}

#[cfg(test)]
mod tests;
