//! Finding files, their encodings, includes, `inherit` and local overrides.

use super::names;
use crate::support::Project;

#[test]
fn the_nearest_file_is_found_under_any_of_its_names() {
    for name in ["runner.kdl", "Runner.kdl", ".runner.kdl"] {
        let project = Project::new("task outer").file(&format!("a/{name}"), "task inner");
        project.write("a/b/c/other", "");
        project.run_in("a/b/c", &["--summary"]).prints("inner\n");
    }
}

#[test]
fn a_file_or_folder_can_be_named_before_or_after_a_task() {
    let project = Project::new("task outer").file("sub/runner.kdl", "task inner");
    for place in
        ["-f sub/runner.kdl", "-fsub", "--file=sub", "-C sub", "-C sub -f ../sub/runner.kdl"]
    {
        project.sh(&format!("runner {place} --summary")).prints("inner\n");
        project.sh(&format!("runner --graph inner {place}")).prints("inner\n");
    }
    project.run(&["-f", "nowhere.kdl"]).exits(2).stderr_has("cannot read nowhere.kdl");
    project.run(&["-C", "nowhere"]).exits(2).stderr_has("cannot change to nowhere");
    project.run(&["-C", "runner.kdl"]).exits(2).stderr_has("cannot change to runner.kdl");
}

#[test]
fn kdl_1_loads() {
    let project = Project::new(r##"task "a" private=true { run r#"grep "\d" x"#; }; task "b";"##);
    assert_eq!(names(&project), "b");
}

#[test]
fn crlf_a_bom_and_utf_16_read_as_the_clean_file() {
    let clean = "// Größe\ntask a {\n    run \"\"\"\n        one\n        two\n        \"\"\"\n}\n";
    let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let little: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big: Vec<u8> = windows.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for bytes in [windows.into_bytes(), little, big] {
        Project::empty().file("runner.kdl", bytes).run(&["--show", "a"]).prints(clean);
    }
    let latin = Project::empty().file("runner.kdl", b"task a\n// Gr\xf6\xdfe\n");
    latin.run(&["--check"]).exits(2).stderr_has("cannot read runner.kdl");
}

#[test]
fn includes_give_name_spaces() {
    let root = r#"
        include "web"
        include "tools.kdl"
        include "web/db/runner.kdl" as=data
        include "apps/*/runner.kdl" as=app
        include "absent.kdl" optional=#true
    "#;
    let project = Project::new(root)
        .file("web/runner.kdl", "default build; task build")
        .file("web/db/runner.kdl", "task up")
        .file("tools.kdl", "task lint")
        .file("apps/b/runner.kdl", "task go")
        .file("apps/a/runner.kdl", "task go");
    assert_eq!(names(&project), "web:build tools:lint data:up app:a:go app:b:go");
    project.run(&["--graph", "web"]).prints("web:build\n");
}

#[test]
fn a_name_is_looked_up_in_its_own_file_and_then_from_the_root() {
    let project = Project::new("include web; task lint; task setup")
        .file("web/runner.kdl", "task build { needs lint setup }; task lint");
    project.run(&["--graph", "web:build"]).prints("web:build\n├─ needs web:lint\n└─ needs setup\n");
}

#[test]
fn variables_reach_down_but_not_up_or_sideways() {
    let project =
        Project::new(r#"include a; include b; vars { top "1" }; task t "echo << low >>""#)
            .file("a/runner.kdl", r#"vars { low "2" }; task t "echo << top >> << low >>""#)
            .file("b/runner.kdl", r#"task t "echo << low >>""#);
    let output = project.run(&["--check"]).exits(2).stderr_has("2 errors");
    output.stderr_has("b/runner.kdl").stderr_lacks("a/runner.kdl");
}

#[test]
fn a_file_included_from_two_places_is_one_set_of_tasks() {
    let side = r#"include "../common"; task go { needs "common:setup" }"#;
    let project = Project::new("include a; include b")
        .file("a/runner.kdl", side)
        .file("b/runner.kdl", side)
        .file("common/runner.kdl", "task setup");
    assert_eq!(names(&project), "a:go a:common:setup b:go");
    project.run(&["--graph", "b:go"]).prints("b:go\n└─ needs a:common:setup\n");
}

#[test]
fn the_nearer_definition_wins_over_an_inherited_one_and_a_local_one_over_both() {
    let project = Project::new("task a desc=up; task b desc=up; task c desc=up")
        .file("sub/runner.kdl", "inherit; task b desc=near; task c desc=near")
        .file("sub/runner.local.kdl", "task c desc=mine");
    project.run_in("sub", &["--list"]).prints("Tasks\n  a  up\n  b  near\n  c  mine\n");
    Project::new("inherit").run(&["--check"]).exits(2).stderr_has("no task file further up");
}

#[test]
fn a_project_that_inherits_can_also_be_included_by_its_parent() {
    let project = Project::new("include sub; jobs 2; task setup")
        .file("sub/runner.kdl", "inherit; jobs 1; task build { needs setup }");
    assert_eq!(names(&project), "setup sub:build");
    project.run_in("sub", &["--graph", "build"]).prints("build\n└─ needs setup\n");
}
