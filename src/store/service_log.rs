//! The output of supervised services: a time on every line, in two files of bounded size.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use jiff::Timestamp;

use super::StateDir;
use super::dir::{FileId, hashed_name};

/// A file that would pass this size takes the place of the one before it.
const LIMIT: u64 = 4 << 20;
/// So much output stays under the limit even if every byte of it is a line.
const CHUNK: usize = 64 * 1024;

/// One service's log. All instances of the service share it.
pub(crate) struct ServiceLog {
    dir: StateDir,
    path: PathBuf,
    file: Option<File>,
    within_line: bool,
}

impl ServiceLog {
    /// Touches no file.
    pub fn new(dir: &StateDir, task: &str) -> Self {
        let is_plain = |c: u8| c.is_ascii_lowercase() || c.is_ascii_digit() || b"-_:".contains(&c);
        let is_safe = task.bytes().all(is_plain) && task.len() <= 100;
        let stem = if is_safe { task } else { &hashed_name(task.as_bytes()) };
        let path = dir.join(format!("services/{stem}.log"));
        Self { dir: dir.clone(), path, file: None, within_line: false }
    }

    /// The older file, and the one being written.
    pub fn paths(&self) -> [PathBuf; 2] {
        [self.path.with_extension("log.1"), self.path.clone()]
    }

    /// Never fails: a service outlives a full disk, and its log goes on once there is room.
    pub fn write(&mut self, bytes: &[u8]) {
        for chunk in bytes.chunks(CHUNK) {
            if self.put(chunk).is_err() {
                self.file = None;
            }
        }
    }

    /// A line of `runner`'s own.
    pub fn note(&mut self, text: &str) {
        let end_of_line = if self.within_line { "\n" } else { "" };
        self.write(format!("{end_of_line}[runner: {text}]\n").as_bytes());
    }

    fn put(&mut self, chunk: &[u8]) -> io::Result<()> {
        let stamp = format!("{:.3} ", Timestamp::now());
        let lines = || chunk.split_inclusive(|byte| *byte == b'\n');
        let mut file = self.with_room_for((chunk.len() + lines().count() * stamp.len()) as u64)?;
        let mut stamped = Vec::with_capacity(chunk.len() + stamp.len());
        for line in lines() {
            if !self.within_line {
                stamped.extend(stamp.as_bytes());
            }
            stamped.extend(line);
            self.within_line = !line.ends_with(b"\n");
        }
        file.write_all(&stamped)?;
        self.file = Some(file);
        Ok(())
    }

    fn with_room_for(&mut self, length: u64) -> io::Result<File> {
        loop {
            let (file, is_fresh) = match self.file.take() {
                Some(file) => (file, false),
                None => (self.open()?, true),
            };
            let found = file.metadata()?;
            let id = FileId::of(&found);
            if (is_fresh || id.is_at(&self.path)) && found.len() + length <= LIMIT {
                return Ok(file);
            }
            // Of several instances that find it full, only the first moves it.
            file.lock()?;
            if id.is_at(&self.path) {
                fs::rename(&self.path, &self.paths()[0])?;
            }
        }
    }

    fn open(&self) -> io::Result<File> {
        let mut options = OpenOptions::new();
        options.append(true).create(true).mode(0o600).custom_flags(libc::O_NOFOLLOW);
        self.dir.create(&self.path, || options.open(&self.path))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn texts(log: &ServiceLog) -> Vec<String> {
        let all = log.paths().map(|path| fs::read_to_string(path).unwrap_or_default()).concat();
        let text = |line: &str| {
            let (stamp, text) = line.split_once(' ').unwrap();
            stamp.parse::<Timestamp>().unwrap();
            text.to_owned()
        };
        all.lines().map(text).collect()
    }

    #[test]
    fn every_line_gets_one_time_however_it_arrives() {
        let root = tempfile::tempdir().unwrap();
        let mut log = ServiceLog::new(&StateDir::of_project(root.path()), "../Web");
        [&b"a\nb"[..], b"c\n\nd"].into_iter().for_each(|bytes| log.write(bytes));
        log.note("ended");
        assert_eq!(texts(&log), ["a", "bc", "", "d", "[runner: ended]"]);
        assert_eq!(log.path.parent().unwrap(), root.path().join(".runner/services"));
    }

    #[test]
    fn two_writers_rotate_without_a_gap_and_outlast_the_folder() {
        let root = tempfile::tempdir().unwrap();
        let dir = StateDir::of_project(root.path());
        let mut logs = [ServiceLog::new(&dir, "web"), ServiceLog::new(&dir, "web")];
        for number in 0..1000 {
            logs[number % 2].write(format!("{number:10000}\n").as_bytes());
        }
        let kept: Vec<usize> =
            texts(&logs[0]).iter().map(|it| it.trim().parse().unwrap()).collect();
        assert!((400..840).contains(&kept.len()));
        assert_eq!(kept, (1000 - kept.len()..1000).collect::<Vec<_>>());
        fs::remove_dir_all(dir.join("")).unwrap();
        logs[0].write(b"again\n");
        assert_eq!(texts(&logs[0]), ["again"]);
    }
}
