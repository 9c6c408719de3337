//! The `.runner/` folder itself.

use std::fs;
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

/// A project's state folder. Nothing is created until something is written.
#[derive(Clone, Debug)]
pub(crate) struct StateDir(PathBuf);

impl StateDir {
    pub const NAME: &str = ".runner";

    pub fn of_project(root: &Path) -> Self {
        Self(root.join(Self::NAME))
    }

    /// The root of the project that the folder belongs to.
    pub(super) fn project(&self) -> &Path {
        self.0.parent().unwrap_or(&self.0)
    }

    pub fn join(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.0.join(relative)
    }

    /// Makes the folder that will hold `file`. Call it after an open has failed with "not found",
    /// so that the usual case costs nothing and a folder deleted mid-run comes back.
    pub fn prepare_for(&self, file: &Path) -> io::Result<()> {
        // A project that has been deleted or renamed is not brought back.
        fs::metadata(folder_of(&self.0))?;
        fs::create_dir_all(file.parent().unwrap_or(&self.0))?;
        let ignore = self.0.join(".gitignore");
        if fs::metadata(&ignore).is_ok_and(|found| found.len() > 0) {
            return Ok(());
        }
        fs::write(ignore, "*\n")
    }

    /// Calls `create`, and again after making the folder of `file` if that was missing.
    pub fn create<T>(&self, file: &Path, create: impl Fn() -> io::Result<T>) -> io::Result<T> {
        match create() {
            Err(error) if is_missing(&error) => self.prepare_for(file).and_then(|()| create()),
            other => other,
        }
    }

    /// Waits until the names that lead from the project's root to `file` are on disk.
    pub(super) fn sync_path_to(&self, file: &Path) -> io::Result<()> {
        file.ancestors().take_while(|path| path.starts_with(&self.0)).try_for_each(sync_folder_of)
    }
}

/// Tells a file from another that has taken its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FileId(u64, u64);

impl FileId {
    pub fn of(found: &fs::Metadata) -> Self {
        Self(found.dev(), found.ino())
    }

    pub fn is_at(self, path: &Path) -> bool {
        fs::metadata(path).is_ok_and(|found| Self::of(&found) == self)
    }
}

/// Refuses a pipe or a device, where reading might never end.
pub(super) fn open_regular(path: &Path) -> io::Result<fs::File> {
    regular(fs::metadata(path)?).and_then(|_| fs::File::open(path))
}

pub(super) fn read_regular(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    open_regular(path)?.read_to_end(&mut bytes).map(|_| bytes)
}

pub(super) fn regular(found: fs::Metadata) -> io::Result<fs::Metadata> {
    if found.is_file() { Ok(found) } else { Err(io::Error::other("it is not a regular file")) }
}

/// Replaces `path` so that a reader, or a crash, finds the old bytes or the new and never a mix.
pub(crate) fn write_atomically(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let file = tempfile::Builder::new()
        .permissions(fs::Permissions::from_mode(0o666))
        .tempfile_in(folder_of(path))?;
    if let Ok(old) = fs::metadata(path) {
        file.as_file().set_permissions(old.permissions())?;
    }
    fill_and_rename(file, path, bytes)
}

/// As [`write_atomically`], for a file that only its owner may read.
pub(super) fn write_privately(path: &Path, bytes: &[u8]) -> io::Result<()> {
    fill_and_rename(tempfile::NamedTempFile::new_in(folder_of(path))?, path, bytes)
}

fn fill_and_rename(mut file: tempfile::NamedTempFile, path: &Path, bytes: &[u8]) -> io::Result<()> {
    file.write_all(bytes)?;
    file.as_file().sync_data()?;
    file.persist(path).map(drop).map_err(|failed| failed.error)
}

pub(super) fn sync_folder_of(path: &Path) -> io::Result<()> {
    fs::File::open(folder_of(path))?.sync_all()
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A loop of links does not count: that is also how a refusal to follow one shows.
pub(super) fn is_missing(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

/// A file name for any bytes, distinct even where the file system ignores case.
pub(super) fn hashed_name(bytes: &[u8]) -> String {
    blake3::hash(bytes).to_hex()[..32].to_owned()
}
