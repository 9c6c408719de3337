//! The output of runs: one file each, of bounded size.

use std::collections::{HashSet, VecDeque};
use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crate::store::StateDir;
use crate::store::dir::hashed_name;

const FOLDER: &str = "logs";
/// Not `log`: the sweep must not take anyone else's files for its own.
const EXTENSION: &str = "run-log";
/// A log that would pass `LIMIT` is cut down to its first `HEAD` and last `TAIL` bytes.
pub(super) const LIMIT: usize = 4 << 20;
pub(super) const HEAD: usize = 1 << 20;
pub(super) const TAIL: usize = 1 << 20;
/// A flood goes through memory, and reaches the disk only this often.
const TIME_BETWEEN_CUTS: Duration = Duration::from_millis(250);

/// The folder of logs.
#[derive(Clone)]
pub(super) struct Logs {
    dir: StateDir,
    written: Arc<AtomicU64>,
}

impl Logs {
    pub fn new(dir: &StateDir) -> Self {
        Self { dir: dir.clone(), written: Arc::default() }
    }

    pub fn path(&self, run_id: &str) -> PathBuf {
        let is_plain = run_id.bytes().all(|c| c.is_ascii_alphanumeric() || b"-_".contains(&c));
        let is_safe = is_plain && (1..=100).contains(&run_id.len());
        let stem = if is_safe { run_id } else { &hashed_name(run_id.as_bytes()) };
        self.dir.join(format!("{FOLDER}/{stem}.{EXTENSION}"))
    }

    pub fn writer(&self, run_id: &str) -> LogWriter {
        LogWriter { logs: self.clone(), path: self.path(run_id), file: None, gave_up: false }
    }

    /// By how much this process has made logs grow.
    pub fn written_since_sweep(&self) -> u64 {
        self.written.load(Ordering::Relaxed)
    }

    /// The logs that exist now.
    pub fn begin_sweep(&self) -> HashSet<PathBuf> {
        self.written.store(0, Ordering::Relaxed);
        let entries = fs::read_dir(self.dir.join(FOLDER)).into_iter().flatten().flatten();
        let paths = entries.map(|entry| entry.path());
        paths.filter(|path| path.extension().is_some_and(|found| found == EXTENSION)).collect()
    }

    /// Removes what was `found`, but for the logs of the `kept` runs.
    pub fn sweep<'a>(&self, mut found: HashSet<PathBuf>, kept: impl Iterator<Item = &'a str>) {
        for run_id in kept {
            found.remove(&self.path(run_id));
        }
        for path in found {
            // Another process may be sweeping too, and the next sweep tries again.
            let _ = fs::remove_file(path);
        }
    }
}

/// Writes one run's output where other processes can read it at once. The log is complete when
/// this is dropped. It gets shorter whenever its middle is cut out.
pub(crate) struct LogWriter {
    logs: Logs,
    path: PathBuf,
    file: Option<BoundedFile>,
    gave_up: bool,
}

impl LogWriter {
    /// Never fails: a log that cannot be written ends where it is.
    pub fn write(&mut self, bytes: &[u8]) {
        self.gave_up = self.gave_up || bytes.chunks(TAIL).any(|chunk| self.put(chunk).is_err());
    }

    fn put(&mut self, chunk: &[u8]) -> io::Result<()> {
        let file = match self.file.take() {
            Some(file) => file,
            None => self.create()?,
        };
        let file = self.file.insert(file);
        if file.total < LIMIT as u64 {
            self.logs.written.fetch_add(chunk.len() as u64, Ordering::Relaxed);
        }
        file.put(chunk)
    }

    fn create(&self) -> io::Result<BoundedFile> {
        let mut options = OpenOptions::new();
        options.read(true).append(true).create_new(true).mode(0o600);
        let file = self.logs.dir.create(&self.path, || options.open(&self.path))?;
        Ok(BoundedFile { file, size: 0, total: 0, tail: VecDeque::new(), last_cut: None })
    }
}

struct BoundedFile {
    file: File,
    size: usize,
    /// All bytes ever given.
    total: u64,
    /// The end of the output, held only while the file is full and so lags behind.
    tail: VecDeque<u8>,
    last_cut: Option<Instant>,
}

impl BoundedFile {
    /// `chunk` is at most `TAIL` long.
    fn put(&mut self, chunk: &[u8]) -> io::Result<()> {
        self.total += chunk.len() as u64;
        if self.tail.is_empty() {
            if self.size + chunk.len() <= LIMIT {
                self.size += chunk.len();
                return self.file.write_all(chunk);
            }
            let mut tail = vec![0; TAIL];
            self.file.read_exact_at(&mut tail, (self.size - TAIL) as u64)?;
            self.tail = tail.into();
        }
        self.tail.drain(..chunk.len());
        self.tail.extend(chunk);
        let is_due = self.last_cut.is_none_or(|last| last.elapsed() >= TIME_BETWEEN_CUTS);
        if is_due { self.cut() } else { Ok(()) }
    }

    fn cut(&mut self) -> io::Result<()> {
        let mut tail = std::mem::take(&mut self.tail);
        let left_out = self.total - (HEAD + TAIL) as u64;
        let marker = format!("\n[runner: {left_out} bytes left out]\n");
        self.size = HEAD + marker.len() + TAIL;
        self.last_cut = Some(Instant::now());
        self.file.set_len(HEAD as u64)?;
        self.file.write_all(marker.as_bytes())?;
        self.file.write_all(tail.make_contiguous())
    }
}

impl Drop for BoundedFile {
    fn drop(&mut self) {
        if !self.tail.is_empty() {
            // A log is never worth failing for.
            let _ = self.cut();
        }
    }
}
