//! When a run of changes counts as over.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::Changed;
use super::seen::{Change, Content};

/// An editor's save is a few calls in a row.
const QUIET_AFTER_A_SAVE: Duration = Duration::from_millis(8);
/// A tool that writes many files pauses for longer between them.
const QUIET_AFTER_MANY: Duration = Duration::from_millis(60);
const MANY: usize = 6;
/// A file that is written without pause must not hold the others back for ever.
const LONGEST: Duration = Duration::from_secs(1);
const LONGEST_UNDER_GIT: Duration = Duration::from_secs(10);

pub(super) struct Burst {
    began: Instant,
    latest: Instant,
    /// Each file's changes as one.
    files: BTreeMap<PathBuf, Change>,
}

impl Burst {
    pub fn new(now: Instant) -> Self {
        Self { began: now, latest: now, files: BTreeMap::new() }
    }

    pub fn add(&mut self, changes: Vec<(PathBuf, Change)>, now: Instant) {
        self.latest = now;
        for (path, change) in changes {
            let whole = self.files.entry(path).or_insert(change);
            *whole = Change { before: whole.before, ..change };
        }
    }

    /// How much longer to wait; `None` once it is over.
    pub fn remaining(&self, now: Instant, git_is_writing: impl Fn() -> bool) -> Option<Duration> {
        let quiet = if self.files.len() < MANY { QUIET_AFTER_A_SAVE } else { QUIET_AFTER_MANY };
        let end = (self.latest + quiet).min(self.began + LONGEST);
        if now < end {
            return Some(end - now);
        }
        (now < self.began + LONGEST_UNDER_GIT && git_is_writing()).then_some(QUIET_AFTER_A_SAVE)
    }

    /// The changed files, less those that came and went.
    pub fn into_changes(self) -> impl Iterator<Item = (PathBuf, Changed)> {
        self.files.into_iter().filter_map(|(path, Change { before, after, at })| {
            let is_rewrite = before == after && after != Content::Unread;
            (!is_rewrite || after != Content::Absent).then_some((path, Changed { at, is_rewrite }))
        })
    }
}

#[cfg(test)]
mod tests {
    use std::time::UNIX_EPOCH;

    use super::*;

    fn change(path: &str, existed: bool, exists: bool) -> (PathBuf, Change) {
        let content = |exists| if exists { Content::Unread } else { Content::Absent };
        (path.into(), Change { before: content(existed), after: content(exists), at: UNIX_EPOCH })
    }

    #[test]
    fn a_file_that_is_emptied_and_filled_as_before_is_a_rewrite() {
        let (start, (path, other)) = (Instant::now(), change("a", true, true));
        let [full, empty] = ["text", ""].map(|text| Content::Hashed(blake3::hash(text.as_bytes())));
        let mut burst = Burst::new(start);
        for (before, after) in [(full, empty), (empty, full)] {
            burst.add(vec![(path.clone(), Change { before, after, ..other })], start);
        }
        assert!(burst.into_changes().next().unwrap().1.is_rewrite);
    }

    #[test]
    fn a_save_ends_soon_and_leaves_out_its_scratch_file() {
        let start = Instant::now();
        let mut burst = Burst::new(start);
        burst.add(vec![change("tmp", false, true)], start);
        burst.add(vec![change("tmp", true, false), change("a", true, true)], start);
        assert_eq!(burst.remaining(start, || false), Some(QUIET_AFTER_A_SAVE));
        assert_eq!(burst.remaining(start + QUIET_AFTER_A_SAVE, || false), None);
        let changed = Changed { at: UNIX_EPOCH, is_rewrite: false };
        assert_eq!(burst.into_changes().collect::<Vec<_>>(), [("a".into(), changed)]);
    }

    #[test]
    fn many_files_and_git_extend_a_burst_but_not_for_ever() {
        let start = Instant::now();
        let mut burst = Burst::new(start);
        burst.add((0..MANY).map(|n| change(&n.to_string(), true, true)).collect(), start);
        assert_eq!(burst.remaining(start, || false), Some(QUIET_AFTER_MANY));
        burst.add(vec![change("log", true, true)], start + LONGEST);
        assert_eq!(burst.remaining(start + LONGEST, || false), None);
        assert!(burst.remaining(start + LONGEST, || true).is_some());
        assert_eq!(burst.remaining(start + LONGEST_UNDER_GIT, || true), None);
    }
}
