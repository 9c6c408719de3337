//! The options under "Set up".

mod choose;
mod completion;
mod format;
mod generated;
mod import;

use crate::support::Project;

#[test]
fn init_writes_a_formatted_file_and_never_overwrites_one() {
    let project = Project::empty();
    project.run(&["--init"]).prints("").stderr_has("Wrote runner.kdl");
    project.run(&["--fmt", "--check"]).succeeds();
    project.run(&["--list"]).succeeds().stdout_has("Greet someone");

    let project = Project::empty().file(".runner.kdl", "task mine");
    project.run(&["--init"]).exits(1).stderr_has(".runner.kdl already exists");
    project.sh("ls -A; cat .runner.kdl").prints(".runner.kdl\ntask mine");
}
