//! One locked file, which exists only while it is held or after its holder was killed.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use crate::store::dir::FileId;

#[derive(Debug)]
pub(in crate::store) struct LockFile {
    file: File,
    id: FileId,
    path: PathBuf,
}

impl LockFile {
    /// Locks `path` and writes `token` in it. `None` if it is held.
    pub fn try_take(path: &Path, token: &str) -> io::Result<Option<Self>> {
        loop {
            let file = open(path)?;
            match file.try_lock() {
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => return Ok(None),
                Err(TryLockError::Error(error)) => return Err(error),
            }
            let id = FileId::of(&file.metadata()?);
            // Otherwise its last holder removed it between the open and the lock.
            if id.is_at(path) {
                // The lock holds without the token, which only nested runners read.
                let _ = file.set_len(0).and_then(|()| file.write_all_at(token.as_bytes(), 0));
                return Ok(Some(Self { file, id, path: path.to_owned() }));
            }
        }
    }
}

impl Drop for LockFile {
    fn drop(&mut self) {
        if self.id.is_at(&self.path) {
            let _ = fs::remove_file(&self.path);
        }
        // Closing is not enough: a child that is being started shares the descriptor until `exec`.
        let _ = self.file.unlock();
    }
}

/// Another user's file can still be locked through a read-only descriptor.
fn open(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.read(true).custom_flags(libc::O_NOFOLLOW);
    let for_writing = options.clone().write(true).create(true).truncate(false).open(path);
    for_writing.or_else(|error| options.open(path).map_err(|_| error))
}
