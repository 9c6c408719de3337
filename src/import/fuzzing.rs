//! Fuzz targets for the importers. The input stands in for what make and just would print.

use std::path::Path;

use super::model::Project;
use super::review::DOES_NOT_LOAD;
use super::{ImportError, Imported};
use crate::taskfile::{self, Source};

pub(crate) fn npm(bytes: &[u8]) {
    check(super::npm::read(Path::new("package.json"), &String::from_utf8_lossy(bytes)));
}

pub(crate) fn cmdorc(bytes: &[u8]) {
    check(super::cmdorc::read(Path::new("cmdorc.toml"), &String::from_utf8_lossy(bytes)));
}

pub(crate) fn taskfile(bytes: &[u8]) {
    check(super::taskfile::read(Path::new("Taskfile.yml"), &String::from_utf8_lossy(bytes)));
}

/// The dump, then a NUL and the justfile.
pub(crate) fn just(bytes: &[u8]) {
    let input = String::from_utf8_lossy(bytes);
    let (dump, text) = input.split_once('\0').unwrap_or((&input, ""));
    check(super::just::read_dump(Path::new("justfile"), text, dump.as_bytes()));
}

/// The database, then a NUL and the Makefile.
pub(crate) fn make(bytes: &[u8]) {
    let input = String::from_utf8_lossy(bytes);
    let (listing, text) = input.split_once('\0').unwrap_or((&input, ""));
    check(super::make::read_listing(Path::new("Makefile"), text, listing));
}

/// What is imported is formatted KDL, and it loads or says that it does not.
fn check(read: Result<Project, ImportError>) {
    let Ok(project) = read else { return };
    let Imported { kdl, warnings, .. } = super::finish(project, "a file");
    assert!(crate::layout::format(&kdl).as_ref() == Ok(&kdl), "not formatted\n{kdl}");
    let path = std::env::current_dir().unwrap().join("runner.kdl");
    std::fs::write(&path, &kdl).unwrap();
    let problems = taskfile::load_uncached(&Source::file(path)).err();
    let warns = warnings.iter().any(|warning| warning.starts_with(DOES_NOT_LOAD));
    assert_eq!(problems.is_some(), warns, "{kdl}");
}
