//! The user's own folders, outside any project.

use std::ffi::OsString;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::{env, fs, io};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum UserDir {
    Cache,
    State,
    Runtime,
}

#[derive(Debug, thiserror::Error)]
enum DirError {
    #[error("neither {0} nor HOME is set to an absolute path")]
    NoHome(&'static str),
    #[error("{0} is not a folder")]
    NotAFolder(PathBuf),
    #[error("{0} belongs to another user")]
    Foreign(PathBuf),
    #[error("{0} is open to other users; run `chmod 700` on it")]
    Open(PathBuf),
}

/// Names `runner`'s folder of this kind. It may not exist yet.
pub(crate) fn user_dir(kind: UserDir) -> io::Result<PathBuf> {
    locate(kind, |name| env::var_os(name))
}

fn locate(kind: UserDir, variable: impl Fn(&str) -> Option<OsString>) -> io::Result<PathBuf> {
    // The XDG specification has relative paths ignored.
    let absolute = |name| variable(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let (name, under_home) = match kind {
        UserDir::Cache if cfg!(target_os = "macos") => ("XDG_CACHE_HOME", Some("Library/Caches")),
        UserDir::Cache => ("XDG_CACHE_HOME", Some(".cache")),
        UserDir::State => ("XDG_STATE_HOME", Some(".local/state")),
        UserDir::Runtime => ("XDG_RUNTIME_DIR", None),
    };
    match (absolute(name), under_home) {
        (Some(base), _) => Ok(base.join("runner")),
        (None, Some(folder)) => absolute("HOME")
            .map(|home| home.join(folder).join("runner"))
            .ok_or_else(|| io::Error::new(io::ErrorKind::NotFound, DirError::NoHome(name))),
        // Not TMPDIR: all of a user's shells must find the same socket, by a short path.
        (None, None) => Ok(format!("/tmp/runner-{}", rustix::process::geteuid().as_raw()).into()),
    }
}

/// Makes a folder that only this user can enter, or checks that the one already there is such.
pub(crate) fn make_private_dir(path: &Path) -> io::Result<()> {
    let found = match fs::symlink_metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            fs::DirBuilder::new().recursive(true).mode(0o700).create(path)?;
            fs::symlink_metadata(path)?
        }
        found => found?,
    };
    let user = rustix::process::geteuid().as_raw();
    // Another user's link could be pointed elsewhere after the check.
    let found = if found.is_symlink() && found.uid() == user { fs::metadata(path)? } else { found };
    let refusal = if found.uid() != user {
        DirError::Foreign
    } else if !found.is_dir() {
        DirError::NotAFolder
    } else if found.mode() & 0o077 != 0 {
        DirError::Open
    } else {
        return Ok(());
    };
    Err(io::Error::new(io::ErrorKind::PermissionDenied, refusal(path.into())))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_relative_xdg_variable_gives_way_to_home() {
        let with = |state: &'static str| {
            move |name: &str| Some(if name == "HOME" { "/home/a" } else { state }.into())
        };
        assert_eq!(locate(UserDir::State, with("/s")).unwrap(), Path::new("/s/runner"));
        let fallback = locate(UserDir::State, with("s")).unwrap();
        assert_eq!(fallback, Path::new("/home/a/.local/state/runner"));
        let error = locate(UserDir::State, |_| None).unwrap_err();
        assert!(error.to_string().contains("XDG_STATE_HOME"));
    }

    #[test]
    fn a_folder_that_others_can_enter_is_refused() {
        let temp = tempfile::tempdir().unwrap();
        let path = temp.path().join("a/b");
        make_private_dir(&path).unwrap();
        make_private_dir(&path).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
        assert!(make_private_dir(&path).unwrap_err().to_string().contains("chmod 700"));
    }
}
