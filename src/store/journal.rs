//! An append-only file of checksummed records that many processes can write at once.
//!
//! Every record is one frame, put down by one `write`:
//! `MARK (4) | format version (4) | length (4) | CRC-32 of version, length and payload (4) | payload`,
//! with numbers in little-endian. There is no file header, so creating the file races with nothing.
//! A reader skips damage by looking for the next mark, which loses only the torn record.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;

use super::{StateDir, StoreError, write_atomically};

const MARK: [u8; 4] = [0xF7, b'R', b'N', b'R'];
const HEADER: usize = 16;
/// A compacted file starts with this, then its own size, to tell when it has doubled.
const SIZE_NOTE: &[u8] = b"\xF7compacted";
const SLACK: u64 = 128 * 1024;

pub(crate) struct Journal {
    dir: StateDir,
    path: PathBuf,
    version: u32,
    file: Option<File>,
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
        match std::fs::read(&self.path) {
            Ok(bytes) => self.checked(bytes),
            Err(error) if is_absent(&error) => self.checked(Vec::new()),
            Err(error) => Err(StoreError::at(&self.path)(error)),
        }
    }

    /// Appends the payloads in a single write.
    pub fn append(&mut self, payloads: &[&[u8]]) -> Result<(), StoreError> {
        let mut frames = Vec::new();
        for payload in payloads {
            push_frame(&mut frames, self.version, payload);
        }
        let mut file = self.lock(File::lock_shared)?;
        let written = file.write_all(&frames).and_then(|()| file.unlock());
        written.map_err(StoreError::at(&self.path))?;
        self.size += frames.len() as u64;
        self.file = Some(file);
        Ok(())
    }

    /// Waits until all that this handle appended is on disk.
    pub fn sync(&self) -> Result<(), StoreError> {
        let Some(file) = &self.file else { return Ok(()) };
        let folder = self.path.parent().map(File::open);
        file.sync_data()
            .and_then(|()| folder.map_or(Ok(()), |folder| folder?.sync_all()))
            .map_err(StoreError::at(&self.path))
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
        let mut file = self.lock(File::lock)?;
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
        write_atomically(&self.path, &frames).map_err(StoreError::at(&self.path))
    }

    /// The current file, locked. One that was replaced or deleted meanwhile is opened again.
    fn lock(&mut self, lock: fn(&File) -> io::Result<()>) -> Result<File, StoreError> {
        loop {
            let file = match self.file.take() {
                Some(file) => file,
                None => self.open()?,
            };
            let found = lock(&file).and_then(|()| file.metadata());
            let found = found.map_err(StoreError::at(&self.path))?;
            if found.nlink() > 0 {
                self.size = found.len();
                return Ok(file);
            }
        }
    }

    fn open(&mut self) -> Result<File, StoreError> {
        let open = || OpenOptions::new().read(true).append(true).create(true).open(&self.path);
        let file = match open() {
            Err(error) if is_absent(&error) => {
                self.dir.prepare_for(&self.path).and_then(|()| open())
            }
            other => other,
        };
        let file = file.map_err(StoreError::at(&self.path))?;
        let mut start = vec![0; 1024];
        let length = file.read_at(&mut start, 0).map_err(StoreError::at(&self.path))?;
        start.truncate(length);
        let start = self.checked(start)?;
        self.compact_at = start.compacted_size.saturating_mul(2).saturating_add(SLACK);
        Ok(file)
    }

    fn checked(&self, bytes: Vec<u8>) -> Result<Records, StoreError> {
        let mut records = Records { bytes, payloads: Vec::new(), compacted_size: 0 };
        let mut at = 0;
        while let Some(rest) = records.bytes.get(at..).filter(|rest| rest.len() >= HEADER) {
            let Some((version, payload)) = frame_at(rest) else {
                let next = memchr::memmem::find(&rest[1..], &MARK);
                at += next.map_or(rest.len(), |offset| offset + 1);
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
        }
        Ok(records)
    }
}

/// The whole records of a journal.
pub(crate) struct Records {
    bytes: Vec<u8>,
    payloads: Vec<std::ops::Range<usize>>,
    compacted_size: u64,
}

impl Records {
    /// The payloads, oldest first.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &[u8]> {
        self.payloads.iter().map(|range| &self.bytes[range.clone()])
    }
}

fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

fn checksum(version_and_length: &[u8], payload: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(version_and_length);
    hasher.update(payload);
    hasher.finalize()
}

fn push_frame(frames: &mut Vec<u8>, version: u32, payload: &[u8]) {
    let numbers = [version.to_le_bytes(), (payload.len() as u32).to_le_bytes()];
    frames.extend(MARK);
    frames.extend(numbers.as_flattened());
    frames.extend(checksum(numbers.as_flattened(), payload).to_le_bytes());
    frames.extend(payload);
}

fn frame_at(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let number = |at: usize| Some(u32::from_le_bytes(bytes.get(at..at + 4)?.try_into().ok()?));
    let payload = bytes.strip_prefix(&MARK)?.get(HEADER - MARK.len()..)?;
    let payload = payload.get(..number(8)? as usize)?;
    (checksum(&bytes[4..12], payload) == number(12)?).then_some((number(4)?, payload))
}
