//! The `.runner/` folder itself.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::{fs, os::unix::fs::PermissionsExt};

/// A project's state folder. Nothing is created until something is written.
#[derive(Clone, Debug)]
pub(crate) struct StateDir(PathBuf);

impl StateDir {
    pub const NAME: &str = ".runner";

    pub fn of_project(root: &Path) -> Self {
        Self(root.join(Self::NAME))
    }

    pub fn join(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.0.join(relative)
    }

    /// Makes the folder that will hold `file`. Call it after an open has failed with "not found",
    /// so that the usual case costs nothing and a folder deleted mid-run comes back.
    pub fn prepare_for(&self, file: &Path) -> io::Result<()> {
        fs::create_dir_all(file.parent().unwrap_or(&self.0))?;
        let ignore = self.0.join(".gitignore");
        if fs::metadata(&ignore).is_ok_and(|found| found.len() > 0) {
            return Ok(());
        }
        fs::write(ignore, "*\n")
    }
}

/// Replaces `path` so that a reader, or a crash, finds the old bytes or the new and never a mix.
pub(crate) fn write_atomically(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let mut file = tempfile::Builder::new()
        .permissions(fs::Permissions::from_mode(0o666))
        .tempfile_in(folder.unwrap_or(Path::new(".")))?;
    if let Ok(old) = fs::metadata(path) {
        file.as_file().set_permissions(old.permissions())?;
    }
    file.write_all(bytes)?;
    file.as_file().sync_data()?;
    file.persist(path).map(drop).map_err(|failed| failed.error)
}
