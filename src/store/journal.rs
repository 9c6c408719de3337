//! An append-only file of checksummed records that many processes can write at once.
//!
//! Every record is one [frame](super::frame), put down by one `write`. There is no file header, so
//! creating the file races with nothing.
//! A reader skips damage by looking for the next mark, which loses only the torn record.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::PathBuf;

use bytes::Bytes;

use super::dir::{FileId, is_missing, open_regular, read_regular, regular};
use super::frame::{HEADER, MARK, claimed_size, frame_at, push_frame, unchecked_payload};
use super::{StateDir, StoreError, write_atomically};

/// A compacted file starts with this, then its own size, to tell when it has doubled.
const SIZE_NOTE: &[u8] = b"\xF7compacted";
const SLACK: u64 = 128 * 1024;
const PIECE: usize = 32 * 1024;

pub(crate) struct Journal {
    dir: StateDir,
    path: PathBuf,
    version: u32,
    file: Option<(File, FileId)>,
    compact_at: u64,
    size: u64,
}

impl Journal {
    /// Touches no file.
    pub fn new(dir: &StateDir, name: &str, version: u32) -> Self {
        let path = dir.join(name);
        Self { dir: dir.clone(), path, version, file: None, compact_at: SLACK, size: 0 }
    }

    /// Everything written so far. A missing file is an empty one.
    pub fn read(&self) -> Result<Records, StoreError> {
        match read_regular(&self.path) {
            Ok(bytes) => self.checked(bytes),
            Err(error) if is_missing(&error) => self.checked(Vec::new()),
            Err(error) => Err(StoreError::at(&self.path)(error)),
        }
    }

    /// Visits the `wanted` records through a small buffer, and spares the checksums of the rest.
    /// `wanted` may be shown a damaged one. After damage this may miss a record that
    /// [`Journal::read`] finds.
    pub fn skim(
        &self,
        wanted: impl Fn(&[u8]) -> bool,
        mut visit: impl FnMut(&[u8]),
    ) -> io::Result<()> {
        let file = open_regular(&self.path)?;
        let mut buffer = Vec::with_capacity(2 * PIECE);
        loop {
            let is_last = (&file).take(PIECE as u64).read_to_end(&mut buffer)? < PIECE;
            let mut rest = &buffer[..];
            while rest.len() >= HEADER {
                if !is_last && claimed_size(rest).is_some_and(|size| size > rest.len() as u64) {
                    break;
                }
                let passed = match unchecked_payload(rest, self.version) {
                    Some(payload) if !wanted(payload) => HEADER + payload.len(),
                    Some(payload) if frame_at(rest).is_some() => {
                        visit(payload);
                        HEADER + payload.len()
                    }
                    _ => memchr::memchr(MARK[0], &rest[1..]).map_or(rest.len(), |at| at + 1),
                };
                rest = &rest[passed..];
            }
            if is_last {
                return Ok(());
            }
            buffer.drain(..buffer.len() - rest.len());
        }
    }

    /// Appends the payloads in a single write.
    pub fn append(&mut self, payloads: &[&[u8]]) -> Result<(), StoreError> {
        let mut frames = Vec::with_capacity(payloads.iter().map(|it| HEADER + it.len()).sum());
        for payload in payloads {
            push_frame(&mut frames, self.version, payload);
        }
        let (mut file, id) = self.lock(File::lock_shared)?;
        let written = file.write_all(&frames).and_then(|()| file.unlock());
        written.map_err(StoreError::at(&self.path))?;
        self.size += frames.len() as u64;
        self.file = Some((file, id));
        Ok(())
    }

    /// Whether the file had doubled since its last compaction when this handle last appended.
    pub fn wants_compaction(&self) -> bool {
        self.size > self.compact_at
    }

    /// Replaces the file by the payloads that `keep` returns. Writers wait meanwhile.
    pub fn compact(
        &mut self,
        keep: impl FnOnce(&Records) -> Vec<Vec<u8>>,
    ) -> Result<(), StoreError> {
        // A fresh descriptor reads from the start.
        self.file = None;
        let (mut file, _) = self.lock(File::lock)?;
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).map_err(StoreError::at(&self.path))?;
        let kept = keep(&self.checked(bytes)?);
        let size: u64 = kept.iter().map(|payload| (HEADER + payload.len()) as u64).sum();
        let mut frames = Vec::new();
        push_frame(&mut frames, self.version, &[SIZE_NOTE, &size.to_le_bytes()].concat());
        for payload in &kept {
            push_frame(&mut frames, self.version, payload);
        }
        self.size = 0;
        match write_atomically(&self.path, &frames) {
            // The folder was deleted meanwhile, and with it all there was to compact.
            Err(error) if is_missing(&error) => Ok(()),
            written => written.map_err(StoreError::at(&self.path)),
        }
    }

    /// The current file, locked. One that was replaced, moved or deleted meanwhile is opened again.
    fn lock(&mut self, lock: fn(&File) -> io::Result<()>) -> Result<(File, FileId), StoreError> {
        loop {
            let (file, id) = match self.file.take() {
                Some(opened) => opened,
                None => self.open()?,
            };
            match lock(&file).and_then(|()| fs::metadata(&self.path)) {
                Ok(found) if FileId::of(&found) == id => {
                    self.size = found.len();
                    return Ok((file, id));
                }
                Ok(_) => {}
                Err(error) if is_missing(&error) || error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(StoreError::at(&self.path)(error)),
            }
        }
    }

    fn open(&mut self) -> Result<(File, FileId), StoreError> {
        let mut options = OpenOptions::new();
        // A link that came with a checkout must not steer writes to a file elsewhere.
        options.read(true).append(true).create(true).custom_flags(libc::O_NOFOLLOW);
        let opened = self.dir.create(&self.path, || options.open(&self.path)).and_then(|file| {
            let found = regular(file.metadata()?)?;
            Ok((read_start(&file, found.len())?, file, FileId::of(&found)))
        });
        let (start, file, id) = opened.map_err(StoreError::at(&self.path))?;
        let start = self.checked(start)?;
        self.compact_at = start.compacted_size.saturating_mul(2).saturating_add(SLACK);
        Ok((file, id))
    }

    fn checked(&self, bytes: Vec<u8>) -> Result<Records, StoreError> {
        let mut records = Records { bytes: bytes.into(), payloads: Vec::new(), compacted_size: 0 };
        let (mut at, mut unsearched) = (0, 0);
        while let Some(rest) = records.bytes.get(at..).filter(|rest| !rest.is_empty()) {
            let Some((version, payload)) = frame_at(rest) else {
                let Some(offset) = memchr::memmem::find(&records.bytes[unsearched..], &MARK) else {
                    break;
                };
                at = unsearched + offset;
                unsearched = at + 1;
                continue;
            };
            if version > self.version {
                let path = self.path.clone();
                return Err(StoreError::Newer { path, found: version, known: self.version });
            }
            let end = at + HEADER + payload.len();
            match payload.strip_prefix(SIZE_NOTE).and_then(|size| size.try_into().ok()) {
                Some(size) if at == 0 => records.compacted_size = u64::from_le_bytes(size),
                _ => records.payloads.push(at + HEADER..end),
            }
            at = end;
            // The next mark can happen to supply the very bytes that a torn record lacks.
            unsearched = end - MARK.len();
        }
        Ok(records)
    }
}

/// Enough of a file to hold its first record, which tells the file's version.
fn read_start(file: &File, size: u64) -> io::Result<Vec<u8>> {
    let read = |wanted: u64| {
        let mut start = vec![0; wanted.min(size) as usize];
        let length = file.read_at(&mut start, 0)?;
        start.truncate(length);
        Ok(start)
    };
    let start = read(1024)?;
    match claimed_size(&start) {
        Some(claimed) if claimed > start.len() as u64 => read(claimed),
        _ => Ok(start),
    }
}

/// The whole records of a journal.
pub(crate) struct Records {
    bytes: Bytes,
    payloads: Vec<std::ops::Range<usize>>,
    compacted_size: u64,
}

impl Records {
    /// The payloads, oldest first.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &[u8]> {
        self.payloads.iter().map(|range| &self.bytes[range.clone()])
    }

    /// The same, for keeping without a copy.
    pub fn shared(&self) -> impl Iterator<Item = Bytes> {
        self.payloads.iter().map(|range| self.bytes.slice(range.clone()))
    }
}

#[cfg(test)]
mod tests;
