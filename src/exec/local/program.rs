//! Decides which program runs a script, and with which arguments.

use std::ffi::{CString, OsStr};
use std::io::{self, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use rustix::fs::Access;
use tempfile::TempPath;

use super::environment::Environment;
use super::launch::LaunchError;
use super::plain;
use crate::exec::Command;

/// Linux takes no argument of 128 KiB, and may allow no more than that for all of them.
const LONGEST_ARGUMENT: usize = 100_000;

pub(super) struct Program {
    /// What an error calls it.
    pub role: &'static str,
    pub path: CString,
    pub arguments: Vec<CString>,
    /// The script, when it is handed over as a file. Dropping this deletes it.
    pub file: Option<TempPath>,
}

impl Program {
    /// The one program that `sh` would start for this command, if that is all it would do.
    pub fn without_shell(command: &Command, environment: &Environment, cwd: &Path) -> Option<Self> {
        if command.shell != ["sh", "-ec"] || !environment.passes_through_shell() {
            return None;
        }
        let words = plain::words(&command.script)?;
        // To dash, `%` in PATH starts an option.
        let search = environment.path().filter(|path| !path.contains(&b'%'))?;
        let path = find(words.first()?, search, cwd)?;
        Self::new("program", path, words.iter().map(String::as_str), None).ok()
    }

    /// The command's shell, or the interpreter that its `#!` line names.
    pub fn with_shell(
        command: &Command,
        environment: &Environment,
        cwd: &Path,
    ) -> Result<Self, LaunchError> {
        let script = command.script.as_str();
        let mut words: Vec<&str> = command.shell.iter().map(String::as_str).collect();
        let (role, file) = if let Some(rest) = script.strip_prefix("#!") {
            // As the kernel has it, all that follows the interpreter is one argument.
            let line = rest.lines().next().unwrap_or_default().trim();
            words = line.splitn(2, [' ', '\t']).map(str::trim).collect();
            ("interpreter", Some(save(script).map_err(LaunchError::ScriptFile)?))
        } else if script.len() > LONGEST_ARGUMENT {
            drop_inline_flag(&mut words).ok_or(LaunchError::TooLong(script.len()))?;
            ("shell", Some(save(script).map_err(LaunchError::ScriptFile)?))
        } else {
            ("shell", None)
        };
        let name =
            *words.first().filter(|name| !name.is_empty()).ok_or(LaunchError::Unnamed(role))?;
        // A task that narrows its PATH still gets its shell.
        let path = (environment.path().and_then(|search| find(name, search, cwd)))
            .or_else(|| find(name, std::env::var_os("PATH")?.as_bytes(), cwd))
            .or_else(|| find(name, b"/usr/bin:/bin", cwd))
            .ok_or_else(|| LaunchError::NotOnPath { role, name: name.into() })?;
        words.extend(file.is_none().then_some(script));
        Self::new(role, path, words.into_iter(), file)
    }

    fn new<'a>(
        role: &'static str,
        path: PathBuf,
        words: impl Iterator<Item = &'a str>,
        file: Option<TempPath>,
    ) -> Result<Self, LaunchError> {
        let mut arguments = words.map(CString::new).collect::<Result<Vec<_>, _>>()?;
        if let Some(file) = &file {
            arguments.push(CString::new(file.as_os_str().as_bytes())?);
        }
        Ok(Self { role, path: CString::new(path.into_os_string().into_vec())?, arguments, file })
    }
}

/// Turns `sh -ec` into `sh -e` and `node -e` into `node`, which take a file.
fn drop_inline_flag(words: &mut Vec<&str>) -> Option<()> {
    let flag = words.pop()?;
    if !matches!(flag, "-c" | "-e" | "--eval") {
        words.push(flag.strip_suffix('c').filter(|rest| rest.starts_with('-'))?);
    }
    Some(())
}

fn save(script: &str) -> io::Result<TempPath> {
    let mut file = tempfile::Builder::new().prefix("runner-").tempfile()?;
    file.write_all(script.as_bytes())?;
    Ok(file.into_temp_path())
}

/// Looks `name` up as a shell in `cwd` would. The result may be relative to `cwd`.
fn find(name: &str, search: &[u8], cwd: &Path) -> Option<PathBuf> {
    if name.contains('/') {
        return Some(name.into());
    }
    let folders = search.split(|&byte| byte == b':').map(OsStr::from_bytes);
    folders.map(|folder| Path::new(folder).join(name)).find(|candidate| {
        let full = cwd.join(candidate);
        rustix::fs::access(&full, Access::EXEC_OK).is_ok() && full.is_file()
    })
}
