//! What `stat` says about a file, as a stand-in for its content.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// Longer than a kernel tick, which is how often file times advance.
const FINE_TICK: Duration = Duration::from_millis(25);
/// For file systems that keep whole seconds; FAT keeps even ones.
const COARSE_TICK: Duration = Duration::from_millis(2025);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub(crate) struct Stamp {
    device: u64,
    inode: u64,
    pub size: u64,
    pub mode: u32,
    modified: (i64, u32),
    /// The ctime, which no program can set back.
    changed: (i64, u32),
}

impl Stamp {
    pub fn of(metadata: &Metadata) -> Self {
        Self {
            device: metadata.dev(),
            inode: metadata.ino(),
            size: metadata.len(),
            mode: metadata.mode(),
            modified: (metadata.mtime(), metadata.mtime_nsec() as u32),
            changed: (metadata.ctime(), metadata.ctime_nsec() as u32),
        }
    }

    #[allow(clippy::unnecessary_cast, reason = "the fields' types differ from system to system")]
    pub(super) fn of_stat(stat: &rustix::fs::Stat) -> Self {
        Self {
            device: stat.st_dev as u64,
            inode: stat.st_ino as u64,
            size: stat.st_size as u64,
            mode: stat.st_mode as u32,
            modified: (stat.st_mtime as i64, stat.st_mtime_nsec as u32),
            changed: (stat.st_ctime as i64, stat.st_ctime_nsec as u32),
        }
    }

    /// The stamp of a link's target, which also moves when the link is replaced.
    pub(super) fn through(self, link: Self) -> Self {
        Self { changed: self.changed.max(link.changed), ..self }
    }

    pub fn is_same_file(&self, other: &Self) -> bool {
        (self.device, self.inode) == (other.device, other.inode)
    }

    /// When the file was last written or renamed, at most one tick early.
    pub fn changed_at(&self) -> SystemTime {
        let (seconds, nanos) = self.changed;
        let since = Duration::from_secs(seconds.max(0).unsigned_abs())
            .saturating_add(Duration::from_nanos(nanos.into()));
        UNIX_EPOCH.checked_add(since).unwrap_or_else(SystemTime::now)
    }

    /// Whether any write after `now` is sure to give another stamp. A file written within the
    /// current tick can change again and keep its times.
    pub fn is_settled(&self, now: SystemTime) -> bool {
        let tick = if self.changed.1 == 0 { COARSE_TICK } else { FINE_TICK };
        now.duration_since(self.changed_at()).is_ok_and(|age| age > tick)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_to_a_stamp_agree() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "text").unwrap();
        let by_stat = Stamp::of_stat(&rustix::fs::stat(file.path()).unwrap());
        assert_eq!(by_stat, Stamp::of(&file.as_file().metadata().unwrap()));
    }

    #[test]
    fn a_stamp_settles_once_its_tick_has_passed() {
        let stamp =
            |changed| Stamp { device: 0, inode: 0, size: 0, mode: 0, modified: (0, 0), changed };
        let at = |millis| UNIX_EPOCH + Duration::from_millis(millis);
        assert!(!stamp((100, 1)).is_settled(at(100_010)));
        assert!(stamp((100, 1)).is_settled(at(100_100)));
        assert!(!stamp((100, 0)).is_settled(at(101_900)), "whole seconds mean a coarse clock");
        assert!(stamp((100, 0)).is_settled(at(103_000)));
        assert!(!stamp((200, 1)).is_settled(at(103_000)), "a time in the future");
    }
}
