//! `--fmt`.

use crate::support::Project;

const MESSY: &str = "// Keep me\ntask   a {\nrun \"true\"   // and me\n}\n";
const TIDY: &str = "// Keep me\ntask a {\n    run \"true\" // and me\n}\n";

#[test]
fn check_points_at_the_first_change_and_changes_nothing() {
    let project = Project::new(MESSY);
    project.run(&["--fmt", "--check"]).exits(1).stderr_has("runner.kdl:2:1");
    assert_eq!(project.read("runner.kdl"), MESSY);
    project.run(&["--fmt"]).succeeds().stderr_is("Formatted runner.kdl\n");
    assert_eq!(project.read("runner.kdl"), TIDY);
    project.run(&["--check", "--fmt"]).succeeds().stderr_is("");
}

#[test]
fn the_mode_links_and_line_endings_are_kept() {
    let project = Project::empty().file("real/tasks.kdl", MESSY.replace('\n', "\r\n"));
    project
        .sh("chmod 751 real/tasks.kdl; ln -s real/tasks.kdl runner.kdl; runner --fmt")
        .succeeds();
    assert_eq!(project.read("real/tasks.kdl"), TIDY.replace('\n', "\r\n"));
    project
        .sh("readlink runner.kdl; find real -type f -perm 751; ls -A real")
        .prints("real/tasks.kdl\nreal/tasks.kdl\ntasks.kdl\n");
}

#[test]
fn included_files_are_formatted_but_none_above_the_project() {
    let project = Project::new(MESSY).file("a/runner.kdl", "inherit\ninclude b\n");
    project.write("a/b/runner.kdl", MESSY);
    project.run_in("a", &["--fmt"]).succeeds();
    assert_eq!([project.read("runner.kdl"), project.read("a/b/runner.kdl")], [MESSY, TIDY]);
}

#[test]
fn a_file_has_to_be_kdl_but_need_not_load() {
    let project = Project::new("task   a { needs missing }\n");
    project.run(&["--fmt"]).succeeds();
    assert_eq!(project.read("runner.kdl"), "task a { needs missing }\n");
    project.write("runner.kdl", "task   a {");
    project.run(&["--fmt"]).exits(2).stderr_has("a block is never closed");
    assert_eq!(project.read("runner.kdl"), "task   a {");
}

#[test]
fn a_write_that_fails_leaves_the_file_whole() {
    let project = Project::new(MESSY);
    project.sh("trap '' XFSZ; ulimit -f 0; runner --fmt").exits(1).stderr_has("cannot write");
    project.sh("ls -A; cat runner.kdl").prints(&format!("runner.kdl\n{MESSY}"));
}
