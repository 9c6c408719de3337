//! Turns a command into a process.

use std::ffi::{CString, NulError};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use tempfile::TempPath;

use super::Shared;
use super::environment::Environment;
use super::program::Program;
use super::streams::{self, Streams};
use crate::exec::Command;
use crate::sys::{self, Family, Spawn, SpawnError};

#[derive(Debug, thiserror::Error)]
pub(super) enum LaunchError {
    #[error("cannot start a process: {0}")]
    Setup(io::Error),
    #[error("cannot enter the folder {0}: {1}")]
    Cwd(PathBuf, io::Error),
    #[error("cannot run the {role} `{name}`: {cause}")]
    Program { role: &'static str, name: String, cause: io::Error },
    #[error("the {role} `{name}` is not on PATH")]
    NotOnPath { role: &'static str, name: String },
    #[error("no {0} is named")]
    Unnamed(&'static str),
    #[error("cannot write the script to a temporary file: {0}")]
    ScriptFile(io::Error),
    #[error("a script of {0} bytes is too long for this shell; start it with a `#!` line")]
    TooLong(usize),
    #[error("cannot set the variable {0:?}: it needs a name without `=`, and no NUL byte")]
    Variable(String),
    #[error("the command or its folder holds a NUL byte")]
    Nul(#[from] NulError),
}

impl LaunchError {
    /// Whether it lacks descriptors or processes, which the end of another command would free.
    pub fn is_shortage(&self) -> bool {
        let (Self::Setup(cause) | Self::ScriptFile(cause) | Self::Program { cause, .. }) = self
        else {
            return false;
        };
        // The kind, because `tempfile` wraps its errors and so hides their numbers.
        matches!(cause.raw_os_error(), Some(libc::EMFILE | libc::ENFILE | libc::EAGAIN))
            || (matches!(self, Self::ScriptFile(_))
                && cause.kind() == io::Error::from_raw_os_error(libc::EMFILE).kind())
    }
}

pub(super) struct Launched {
    pub family: Family,
    pub streams: Streams,
    pub script_file: Option<TempPath>,
}

pub(super) fn launch(shared: &Shared, command: &Command) -> Result<Launched, LaunchError> {
    let cwd_error = |cause| LaunchError::Cwd(command.cwd.clone(), cause);
    let cwd = absolute(&command.cwd).map_err(cwd_error)?;
    let cwd_text = CString::new(cwd.as_os_str().as_bytes())?;
    let (streams, child_ends) =
        streams::open(command.io, &shared.null).map_err(LaunchError::Setup)?;
    let environment = Environment::new(&shared.environments, command, &cwd, child_ends.pty)?;
    let entries = environment.entries();
    let start = |program: &Program| {
        let spawn = Spawn {
            program: &program.path,
            arguments: &program.arguments,
            environment: &entries,
            cwd: &cwd_text,
            streams: child_ends.descriptors(),
            own_group: !(command.io.foreground && sys::has_terminal()),
        };
        spawn.start()
    };
    // Any failure is left to the shell, whose message and exit code are the ones expected.
    if let Some(Ok(family)) =
        Program::without_shell(command, &environment, &cwd).map(|it| start(&it))
    {
        return Ok(Launched { family, streams, script_file: None });
    }
    let program = Program::with_shell(command, &environment, &cwd)?;
    let family = start(&program).map_err(|error| match error {
        SpawnError::Setup(cause) => LaunchError::Setup(cause),
        SpawnError::Cwd(cause) => cwd_error(cause),
        SpawnError::Program(cause) => {
            let name = program.path.to_string_lossy().into_owned();
            LaunchError::Program { role: program.role, name, cause }
        }
    })?;
    Ok(Launched { family, streams, script_file: program.file })
}

/// `folder` in the form that PWD has to have: absolute, and without `.` or `..`.
fn absolute(folder: &Path) -> io::Result<PathBuf> {
    if folder.is_absolute() && folder.components().all(|part| part != Component::ParentDir) {
        return Ok(folder.components().collect());
    }
    Path::new(".").join(folder).canonicalize()
}
