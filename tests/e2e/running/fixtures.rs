//! The example projects under `fixtures/`.

use crate::support::{Project, require_program};

#[test]
fn hello_compiles_tests_and_greets_or_notes_the_failure() {
    if !require_program("cc") || !require_program("git") {
        return;
    }
    let project = Project::fixture("hello");
    project.sh("rm -rf build; git init -q; git add .").succeeds();
    let output = project.run(&["-j2"]).succeeds();
    output.stdout_has("ok: the name").stdout_has("ok: a long name").stdout_has("Hello, world!");
    project.sh("git ls-files --others --exclude-standard").prints("");
    project.run(&["-q", "link"]).succeeds();
    project.run(&["greet", "you"]).prints("Hello, you!\n");

    project.write("src/greeting.c", project.read("src/greeting.c").replace("Hello", "Howdy"));
    project.run(&["-j2"]).exits(1).stdout_has("FAILED: the name").stdout_lacks("world");
    assert_eq!(project.lines("build/failures.log"), ["command_failed:test"]);
}

#[test]
fn merge_falls_back_from_fast_forward_to_rebase() {
    if !require_program("git") {
        return;
    }
    let project = Project::fixture("merge");
    project.run(&["diverged=false"]).prints("feature\nbase\n").stderr_lacks("falling back");
    project.run(&[]).prints("feature\nfix\nbase\n").stderr_has("falling back");
}
