//! The compiled form in the cache folder is never stale.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::PathBuf;

use super::names;
use crate::support::Project;

fn compiled(project: &Project) -> PathBuf {
    let folder = project.folder("XDG_CACHE_HOME").join("runner/compiled-1");
    fs::read_dir(folder).unwrap().next().unwrap().unwrap().path()
}

#[test]
fn a_second_start_uses_the_compiled_form_and_sees_the_same() {
    let project = Project::new("task a { arg x default=y; needs b }; task b; queue q worker=b");
    let cold = project.run(&["--list", "--json"]).succeeds();
    let written = fs::metadata(compiled(&project)).unwrap().ino();
    project.run(&["--list", "--json"]).prints(&cold.stdout);
    assert_eq!(fs::metadata(compiled(&project)).unwrap().ino(), written);
}

#[test]
fn an_edit_that_keeps_the_size_and_the_timestamp_is_seen() {
    let project = Project::new("include sub; task a").file("sub/runner.kdl", "task x");
    assert_eq!(names(&project), "a sub:x");
    for (path, text, expected) in
        [("runner.kdl", "include sub; task b", "b sub:x"), ("sub/runner.kdl", "task y", "b sub:y")]
    {
        let before = fs::metadata(project.path(path)).unwrap().modified().unwrap();
        project.write(path, text);
        fs::File::open(project.path(path)).unwrap().set_modified(before).unwrap();
        assert_eq!(names(&project), expected);
    }
}

#[test]
fn files_that_appear_or_go_are_seen() {
    let kdl = r#"include "*/runner.kdl" optional=#true; include "more.kdl" optional=#true; task t"#;
    let project = Project::new(kdl);
    assert_eq!(names(&project), "t");
    project.write("a/runner.kdl", "task t");
    assert_eq!(names(&project), "t a:t");
    project.write("more.kdl", "task t");
    assert_eq!(names(&project), "t a:t more:t");
    project.write("runner.local.kdl", "task mine");
    assert_eq!(names(&project), "t mine a:t more:t");
    project.remove("a/runner.kdl");
    project.remove("runner.local.kdl");
    assert_eq!(names(&project), "t more:t");
}

#[test]
fn a_nearer_file_to_inherit_from_is_seen() {
    let project = Project::new("task far").file("a/b/runner.kdl", "inherit");
    project.run_in("a/b", &["--summary"]).prints("far\n");
    project.write("a/runner.kdl", "task near");
    project.run_in("a/b", &["--summary"]).prints("near\n");
}

#[test]
fn a_link_that_is_turned_elsewhere_is_seen() {
    let project = Project::new("include a; include b").file("a/runner.kdl", "task t");
    project.write("c/runner.kdl", "task t");
    symlink("a", project.path("b")).unwrap();
    assert_eq!(names(&project), "a:t");
    project.remove("b");
    symlink("c", project.path("b")).unwrap();
    assert_eq!(names(&project), "a:t b:t");
}

#[test]
fn a_damaged_or_unwritable_cache_changes_nothing() {
    let project = Project::new("task first; task second");
    names(&project);
    let whole = fs::read(compiled(&project)).unwrap();
    for at in (0..whole.len()).step_by(whole.len() / 12) {
        let mut flipped = whole.clone();
        flipped[at] ^= 1;
        for damaged in [&flipped[..], &whole[..at]] {
            fs::write(compiled(&project), damaged).unwrap();
            assert_eq!(names(&project), "first second");
        }
    }
    assert_eq!(names(&project.env("XDG_CACHE_HOME", "/dev/null")), "first second");
}
