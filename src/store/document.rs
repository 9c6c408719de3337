//! A small JSON file with a version, which several processes read and change.

use std::marker::PhantomData;
use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::dir::{is_missing, read_regular};
use super::locks::file::LockFile;
use super::{StoreError, write_atomically};

/// The lock is held for one write, so a holder that takes longer has been suspended.
const LONGEST_WAIT: Duration = Duration::from_secs(20);

/// The file exists only while its content differs from the default.
#[derive(Clone, Debug)]
pub(crate) struct Document<T> {
    path: PathBuf,
    version: u32,
    content: PhantomData<fn() -> T>,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    content: T,
}

impl<T: Clone + Default + PartialEq + Serialize + DeserializeOwned> Document<T> {
    /// Touches no file.
    pub fn new(path: PathBuf, version: u32) -> Self {
        Self { path, version, content: PhantomData }
    }

    pub fn path(&self) -> &std::path::Path {
        &self.path
    }

    /// Takes no lock, since every write is atomic.
    pub fn read(&self) -> Result<T, StoreError> {
        let bytes = match read_regular(&self.path) {
            Err(error) if is_missing(&error) => return Ok(T::default()),
            bytes => bytes.map_err(StoreError::at(&self.path))?,
        };
        let damaged = |_| StoreError::Damaged { path: self.path.clone() };
        let found = serde_json::from_slice::<Versioned<()>>(&bytes).map_err(damaged)?.version;
        if found > self.version {
            return Err(StoreError::Newer { path: self.path.clone(), found, known: self.version });
        }
        serde_json::from_slice(&bytes).map_err(damaged)
    }

    /// Applies `change` to the latest content, with all other writers kept out. The folder has to
    /// exist.
    pub fn update<R>(&self, change: impl FnOnce(&mut T) -> R) -> Result<R, StoreError> {
        let _lock = self.lock()?;
        let before = self.read()?;
        let mut content = before.clone();
        let result = change(&mut content);
        if content != before {
            self.write(content).map_err(StoreError::at(&self.path))?;
        }
        Ok(result)
    }

    fn write(&self, content: T) -> io::Result<()> {
        if content == T::default() {
            return fs::remove_file(&self.path);
        }
        let mut text = serde_json::to_vec_pretty(&Versioned { version: self.version, content })?;
        text.push(b'\n');
        write_atomically(&self.path, &text)
    }

    fn lock(&self) -> Result<LockFile, StoreError> {
        let path = self.path.with_extension("lock");
        let deadline = Instant::now() + LONGEST_WAIT;
        while Instant::now() < deadline {
            match LockFile::try_take(&path, "").map_err(StoreError::at(&path))? {
                Some(lock) => return Ok(lock),
                None => thread::sleep(Duration::from_millis(2)),
            }
        }
        let source = io::Error::new(io::ErrorKind::TimedOut, "another process keeps it locked");
        Err(StoreError::Io { path, source })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Tally {
        count: u32,
    }

    #[test]
    fn no_writer_loses_the_change_of_another() {
        let folder = tempfile::tempdir().unwrap();
        let tally = Document::<Tally>::new(folder.path().join("tally.json"), 1);
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| (0..10).for_each(|_| tally.update(|it| it.count += 1).unwrap()));
            }
        });
        assert_eq!(tally.read().unwrap().count, 40);
        tally.update(|it| it.count = 0).unwrap();
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
    }

    #[test]
    fn a_newer_or_damaged_file_is_refused_and_kept() {
        let folder = tempfile::tempdir().unwrap();
        let tally = Document::<Tally>::new(folder.path().join("tally.json"), 1);
        for (text, cause) in [(r#"{"version":2,"count":"x"}"#, "newer runner"), ("{", "damaged")] {
            fs::write(tally.path(), text).unwrap();
            assert!(tally.update(|it| it.count += 1).unwrap_err().to_string().contains(cause));
            assert_eq!(fs::read_to_string(tally.path()).unwrap(), text);
        }
    }
}
