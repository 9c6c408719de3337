//! Other tools' files to KDL: one reader for each tool fills a [`model::Project`], and one writer
//! prints it. What a reader cannot carry over becomes a note: a comment in place and a warning.

mod cmdorc;
mod fields;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod just;
mod make;
mod model;
mod npm;
mod phrase;
mod review;
mod taskfile;
#[cfg(test)]
mod tests;
mod write;

use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

pub(crate) use write::spell::string as kdl_string;

/// How deep expressions, includes and chains of rules are followed.
const MAX_DEPTH: usize = 64;

/// A task file made from another tool's.
#[derive(Debug)]
pub(crate) struct Imported {
    pub kdl: String,
    /// Each is also a comment in `kdl`.
    pub warnings: Vec<String>,
    pub tasks: usize,
    /// Tasks that have a warning or use a variable that has one.
    pub tasks_with_warnings: usize,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum ImportError {
    #[error(
        "cannot tell what kind of file {} is; the name has to look like justfile, Makefile, \
         Taskfile.yml, package.json or cmdorc.toml",
        .path.display()
    )]
    UnknownKind { path: PathBuf },
    #[error("cannot read {}: {cause}", .path.display())]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("cannot import {}: {reason}", .path.display())]
    Invalid { path: PathBuf, reason: String },
    #[error("importing {} needs `{tool}` to read it, and `{tool}` is not on PATH", .path.display())]
    ToolMissing { path: PathBuf, tool: &'static str },
    #[error("`{tool}` could not read {}:\n{message}", .path.display())]
    ToolFailed { path: PathBuf, tool: &'static str, message: String },
}

impl ImportError {
    fn invalid(path: &Path, reason: impl ToString) -> Self {
        Self::Invalid { path: path.to_owned(), reason: reason.to_string() }
    }
}

/// Translates the file at `path`, whose name tells its kind, into a task file for the same folder.
/// No recipe is run, but make evaluates the `$(shell)` calls that it meets while reading.
pub(crate) fn import(path: &Path) -> Result<Imported, ImportError> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let lowercase = name.to_lowercase();
    let reader = match lowercase.rsplit('.').next().unwrap_or_default() {
        "justfile" | "just" => just::read,
        "yml" | "yaml" => taskfile::read,
        "json" => npm::read,
        "toml" => cmdorc::read,
        "mk" | "make" | "mak" => make::read,
        _ if lowercase.contains("makefile") => make::read,
        _ => return Err(ImportError::UnknownKind { path: path.to_owned() }),
    };
    Ok(finish(reader(path, &read_text(path)?)?, &name))
}

fn finish(mut project: model::Project, origin: &str) -> Imported {
    review::review(&mut project);
    project.notes.extend(review::load_problems(write::write(&project, origin).0));
    let (kdl, warnings) = write::write(&project, origin);
    let tasks_with_warnings = review::tasks_with_warnings(&project);
    Imported { kdl, warnings, tasks: project.tasks.len(), tasks_with_warnings }
}

/// The file in `dir` that is most worth importing.
pub(crate) fn find_foreign(dir: &Path) -> Option<PathBuf> {
    const NAMES: &str = "justfile Justfile .justfile Taskfile.yml Taskfile.yaml taskfile.yml \
        taskfile.yaml Taskfile.dist.yml Taskfile.dist.yaml cmdorc.toml GNUmakefile Makefile \
        makefile package.json";
    NAMES.split(' ').map(|name| dir.join(name)).find(|path| path.is_file())
}

fn read_text(path: &Path) -> Result<String, ImportError> {
    let bytes = crate::taskfile::read_bytes(path)
        .map_err(|cause| ImportError::Unreadable { path: path.to_owned(), cause })?;
    crate::text::decode(&bytes).map_err(|error| ImportError::invalid(path, error))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Runs the tool that owns the file at `path`.
fn ask(tool: &'static str, command: &mut Command, path: &Path) -> Result<Output, ImportError> {
    let path = path.to_owned();
    command.output().map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => ImportError::ToolMissing { path, tool },
        _ => ImportError::ToolFailed { path, tool, message: error.to_string() },
    })
}

fn tool_failed(tool: &'static str, path: &Path, output: &Output) -> ImportError {
    let message = String::from_utf8_lossy(&output.stderr).trim_end().to_owned();
    ImportError::ToolFailed { path: path.to_owned(), tool, message }
}
