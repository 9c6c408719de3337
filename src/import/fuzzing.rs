//! Fuzz targets for the importers. The input stands in for what make and just would print.

use std::path::Path;

use super::model::Project;
use super::phrase::Phrase;
use super::review::DOES_NOT_LOAD;
use super::write::spell;
use super::{ImportError, Imported};
use crate::taskfile::syntax::{Version, parse_as};
use crate::taskfile::{self, Source};
use crate::template::{Dialect, Template};

/// Another tool's text comes out of the KDL string and the template as it went in. A NUL stands
/// for one of its variables.
pub(crate) fn literal(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let parts = text.split('\0').flat_map(|part| [Phrase::variable("v"), part.into()]);
    let source = parts.skip(1).collect::<Phrase>().command();
    let document = parse_as(Version::Two, &format!("run {}", spell::script(&source, 0)), 0);
    assert_eq!(document.ok().unwrap().get_arg("run").unwrap().as_string(), Some(&*source));
    let template = Template::compile(&source, Dialect::Shell).unwrap();
    assert_eq!(template.misspelt(&|_| true), []);
    let known = [("v".to_owned(), "V".into())].into();
    assert_eq!(template.render(&known).unwrap(), text.replace('\0', "V"), "{source}");
}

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
