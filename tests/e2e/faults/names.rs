//! Awkward names of files and folders, and links that lead nowhere.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;

use super::BUILD;
use crate::support::{Project, RUNNER, Running};

const AWKWARD: [&str; 9] = ["a b", "a\nb", "*", "[ab]", "{a,b}", "-rf", "!a", "a\\b", "'$(a)\""];
const LATIN_1: &[u8] = b"caf\xe9";

#[test]
fn a_project_works_in_a_folder_of_any_name() {
    let project = Project::empty();
    // macOS has no names but UTF-8 ones.
    let not_utf8 = cfg!(target_os = "linux").then_some(OsStr::from_bytes(LATIN_1));
    for name in AWKWARD.map(OsStr::new).into_iter().chain(not_utf8) {
        let root = project.root().join(name);
        fs::create_dir(&root).unwrap();
        fs::write(root.join("runner.kdl"), BUILD).unwrap();
        fs::write(root.join("in"), "one\n").unwrap();
        let run =
            |words| Running::start(project.command(RUNNER, words).current_dir(&root), None).wait();
        run(&["copy", "release"]).prints("copied\none\ntwo\n").stderr_lacks("warning");
        run(&["copy"]).prints("");
        run(&["--push", "q", "1"]).succeeds();
    }
}

#[test]
fn each_file_stands_for_itself_whatever_its_name() {
    let kdl = r#"task a {
        each files="*"
        sources "<< item >>"
        outputs "out/<< item >>"
        run "cat ./<< item >> > out/<< item >>; echo ran"
    }"#;
    let project = Project::new(kdl).file("out/.keep", "").file("a", "").file("b", "");
    AWKWARD.iter().for_each(|name| project.write(name, name));
    project.run(&["a"]).succeeds();
    for name in AWKWARD {
        assert_eq!(project.read(&format!("out/{name}")), name);
        project.write(name, "edited");
        project.run(&["--output", "raw", "a"]).prints("ran\n");
        assert_eq!(project.read(&format!("out/{name}")), "edited");
    }
    if fs::write(project.root().join(OsStr::from_bytes(LATIN_1)), "").is_ok() {
        project.run(&["a"]).exits(2).stderr_has("caf").stderr_has("UTF-8");
    }
}

#[test]
fn loops_of_links_end() {
    let project = Project::new(r#"task a { sources "d/**"; run "echo ran" }"#).file("d/file", "");
    project.sh("cd d; ln -s . here; ln -s .. up; ln -s one two; ln -s two one").succeeds();
    project.run(&["a"]).prints("ran\n");
    project.run(&["a"]).prints("");
    project.write("runner.kdl", r#"include "d/here/up/runner.kdl""#);
    project.run(&["--check"]).exits(2).stderr_has("includes itself");
}

#[test]
fn a_broken_link_to_a_task_file_does_not_run_the_project_above() {
    for target in ["runner.kdl", "absent.kdl"] {
        let project = Project::new(r#"task clean "echo outer""#);
        let line = format!("mkdir sub; cd sub; ln -s {target} runner.kdl; runner clean");
        project.sh(&line).exits(2).stdout_is("").stderr_has("cannot read runner.kdl");
    }
}
