//! Keeping the cache under its size limit.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime};
use std::{fs, io};

use super::{Cache, ENTRIES, OBJECTS, STAGING};
use crate::files::is_absent;
use crate::fresh::fingerprint::Digest;

const DEFAULT_CAP: u64 = 5_000_000_000;
/// Staged files this old were left by a process that was killed.
const ABANDONED: Duration = Duration::from_secs(60 * 60);

pub(super) fn cap_from_environment() -> Result<u64, String> {
    let text = std::env::var_os("RUNNER_CACHE_SIZE").filter(|text| !text.is_empty());
    let Some(text) = text else { return Ok(DEFAULT_CAP) };
    let text = text.to_string_lossy();
    parse_size(&text).ok_or_else(|| text.into_owned())
}

/// Reads `1000`, `500MB`, `1.5G` or `2 GiB`.
pub(super) fn parse_size(text: &str) -> Option<u64> {
    let text = text.trim().to_ascii_lowercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.strip_suffix('b').unwrap_or(unit);
    let (prefix, step) = unit.strip_suffix('i').map_or((unit, 1000_f64), |rest| (rest, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix)?;
    let number = number.trim().parse::<f64>().ok().filter(|number| *number >= 0.0)?;
    Some((number * step.powi(power as i32)) as u64)
}

impl Cache {
    /// Drops the least recently used entries that do not fit, and the objects only they hold.
    /// What cannot be removed now is tried again next time.
    pub fn trim_if_grown(&self) {
        if self.added_since_trim.load(Ordering::Relaxed) <= self.room.load(Ordering::Relaxed) {
            return;
        }
        self.added_since_trim.store(0, Ordering::Relaxed);
        let Ok(cap) = self.cap() else { return };
        self.remove_abandoned();
        // Objects first: one stored from now on is not in the list, and so is safe.
        let objects: HashMap<_, _> =
            self.list(OBJECTS).map(|(name, size, _)| (name, size)).collect();
        let mut entries: Vec<_> = self.list(ENTRIES).collect();
        let used: u64 = objects.values().chain(entries.iter().map(|(_, size, _)| size)).sum();
        // Other processes take some of it.
        self.room.store(cap.saturating_sub(used) / 2, Ordering::Relaxed);
        if used <= cap {
            return;
        }
        entries.sort_unstable_by_key(|&(_, _, used)| std::cmp::Reverse(used));
        let (mut kept, mut total) = (HashSet::<Digest>::new(), 0);
        for (name, size, _) in entries {
            let manifest = if total <= cap { self.read_manifest(&name) } else { None };
            if let Some((manifest, _)) = manifest {
                let new: HashSet<_> = manifest.objects().filter(|it| !kept.contains(*it)).collect();
                total += size + new.iter().filter_map(|hash| objects.get(*hash)).sum::<u64>();
                if total <= cap {
                    kept.extend(new);
                    continue;
                }
            }
            let _ = fs::remove_file(self.file(ENTRIES, &name));
        }
        for hash in objects.keys().filter(|hash| !kept.contains(*hash)) {
            let _ = fs::remove_file(self.file(OBJECTS, hash));
        }
    }

    fn list(&self, part: &str) -> impl Iterator<Item = (Digest, u64, SystemTime)> {
        fs::read_dir(self.part(part)).into_iter().flatten().flatten().filter_map(|file| {
            let name = blake3::Hash::from_hex(file.file_name().as_encoded_bytes()).ok()?;
            let metadata = file.metadata().ok()?;
            Some((name.into(), metadata.len(), metadata.modified().ok()?))
        })
    }

    fn remove_abandoned(&self) {
        let staging = self.part(STAGING);
        // Through a link, these would be someone else's files.
        if staging.ancestors().take(4).any(Path::is_symlink) {
            return;
        }
        for staged in fs::read_dir(staging).into_iter().flatten().flatten() {
            let age = staged.metadata().and_then(|it| it.modified()).map(|time| time.elapsed());
            if matches!(age, Ok(Ok(age)) if age > ABANDONED) {
                let _ = remove_all(&staged.path());
            }
        }
    }
}

/// Removes a file or a tree, following no link, and returns how many bytes it held.
pub(in crate::fresh) fn remove_all(path: &Path) -> io::Result<u64> {
    let top = match fs::symlink_metadata(path) {
        Err(error) if is_absent(&error) => return Ok(0),
        other => other?,
    };
    if !top.is_dir() {
        return fs::remove_file(path).map(|()| top.len());
    }
    let (mut size, mut folders) = (0, vec![path.to_owned()]);
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            match entry.metadata() {
                Ok(found) if found.is_dir() => folders.push(entry.path()),
                found => size += found.map_or(0, |found| found.len()),
            }
        }
    }
    fs::remove_dir_all(path).map(|()| size)
}
