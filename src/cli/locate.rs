//! Which task file `-C` and `-f` lead to.

use std::path::{Path, PathBuf};

use super::Failure;
use super::options::Options;
use crate::diagnostic::{Problem, display_path};
use crate::taskfile::{self, FILE_NAMES, Source};
use crate::{import, text};

/// The current folder, or the one that `-C` names.
pub(super) fn directory(options: &Options) -> Result<PathBuf, Failure> {
    let Some(named) = &options.directory else {
        let lost = |error| Failure::other(format!("cannot find the current folder: {error}"));
        return std::env::current_dir().map_err(lost);
    };
    let found = named.join(".").canonicalize();
    Ok(found.map_err(|error| cannot_enter(named, error))?)
}

pub(super) fn cannot_enter(dir: &Path, error: std::io::Error) -> Problem {
    Problem::new(format!("cannot change to {}: {error}", dir.display()))
}

/// The task file that `file` names, or else the nearest one in `dir` or above it.
pub(super) fn source(dir: &Path, file: Option<&Path>) -> Result<Source, Problem> {
    let Some(named) = file else {
        return taskfile::find(dir).map(Source::file).ok_or_else(|| nothing_found(dir));
    };
    let mut path = dir.join(named);
    if path.is_dir() {
        let inside = FILE_NAMES.iter().map(|name| path.join(name)).find(|path| path.is_file());
        let missing = || Problem::new(format!("there is no runner.kdl in {}", named.display()));
        path = inside.ok_or_else(missing)?;
    }
    // The file itself may be a link: the project is where the link is.
    let folder = path.parent().and_then(|folder| folder.canonicalize().ok());
    Ok(Source::file(match (folder, path.file_name()) {
        (Some(folder), Some(name)) => folder.join(name),
        _ => path,
    }))
}

fn nothing_found(dir: &Path) -> Problem {
    let problem = Problem::new("there is no runner.kdl in this folder or any above it");
    problem.help(match dir.ancestors().find_map(import::find_foreign) {
        Some(foreign) => import_advice(&foreign),
        None => "`runner --init` writes one".to_owned(),
    })
}

pub(super) fn import_advice(foreign: &Path) -> String {
    let [from, to] = [foreign, &foreign.with_file_name(FILE_NAMES[0])]
        .map(|path| text::quote(&display_path(path)).into_owned());
    format!("carry your tasks over with `runner --import {from} > {to}`")
}
