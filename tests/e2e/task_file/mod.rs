//! Loading task files, seen through the actions that run nothing.

mod compiled;
mod diagnostics;
mod environment;
mod examples;
mod files;
mod limits;

use crate::support::Project;

/// The names of the public tasks.
#[track_caller]
fn names(project: &Project) -> String {
    project.run(&["--summary"]).succeeds().stdout.trim_end().replace('\n', " ")
}
