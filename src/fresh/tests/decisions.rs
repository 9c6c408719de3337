use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;

use super::*;

fn built(files: &[&str], sources: &[&str]) -> (Project, Inputs) {
    let project = Project::with(files);
    let task = project.task(sources, &["out"]);
    assert_eq!(project.why(&task), "never ran");
    assert!(!project.at(".runner").exists(), "explaining writes nothing");
    assert_eq!(project.build(&task, || project.write("out", "")), Did::Run);
    assert_eq!(project.why(&task), "");
    (project, task)
}

#[test]
fn a_deleted_or_renamed_source_reruns() {
    let (project, task) = built(&["a.c", "b.c", "c.c"], &["*.c"]);
    project.remove("a.c");
    project.rename("b.c", "d.c");
    assert_eq!(project.why(&task), "d.c was added; a.c was removed; b.c was removed");
}

#[test]
fn a_run_that_died_is_run_again() {
    let (project, task) = built(&["a.c"], &["*.c"]);
    drop(project.start(&Inputs { force: true, ..task.clone() }));
    assert_eq!(project.why(&task), "the last run did not finish");
}

#[test]
fn explaining_an_edit_does_not_use_it_up() {
    let (project, task) = built(&["a.c"], &["*.c"]);
    project.write("a.c", "new");
    assert_eq!(project.why(&task), "a.c changed");
    let reason = &project.fresh.explain(&task).unwrap()[0];
    assert_eq!((reason.kind(), reason.subject().as_deref()), ("source", Some("a.c")));
    assert_eq!(project.build(&task, || ()), Did::Run);
}

#[test]
fn a_changed_variable_reruns_and_private_values_stay_private() {
    let (project, mut task) = built(&["a.c"], &["*.c"]);
    let facts = |flags, token| {
        vec![fact(FactKind::Environment, "KEY", token), fact(FactKind::Variable, "flags", flags)]
    };
    task.facts = facts("-O2", "hunter2");
    project.build(&task, || ());
    task.facts.reverse();
    assert_eq!(project.why(&task), "");
    task.facts = facts("-O3", "hunter3");
    assert_eq!(
        project.why(&task),
        "variable flags changed from -O2 to -O3; environment variable KEY changed"
    );
    let stored = fs::read(project.at(".runner/fingerprints")).unwrap();
    assert_eq!(memchr::memmem::find(&stored, b"hunter"), None);
}

#[test]
fn the_order_of_steps_counts() {
    let (project, mut task) = built(&["a.c"], &["*.c"]);
    task.facts = vec![fact(FactKind::Step, "run", "a"), fact(FactKind::Step, "call", "b")];
    project.build(&task, || ());
    task.facts.reverse();
    assert_eq!(project.why(&task), "the order of its steps changed");
}

#[test]
fn touching_reruns_nothing_and_stamps_settle() {
    let (project, task) = built(&["a.c"], &["*.c"]);
    project.write("a.c", "a.c");
    assert!(!project.fresh.is_fresh_by_stat(&task));
    project.settle(&["a.c", "out"]);
    assert_eq!(project.build(&task, || ()), Did::Nothing);
    assert!(new_process(&project).is_fresh_by_stat(&task));
}

#[test]
fn an_edit_that_keeps_size_and_time_is_seen() {
    let (project, task) = built(&["a.c"], &["*.c"]);
    project.settle(&["a.c", "out"]);
    project.build(&task, || ());
    let modified = project.at("a.c").metadata().unwrap().modified().unwrap();
    for round in 100..150 {
        project.write("a.c", &round.to_string());
        File::open(project.at("a.c")).unwrap().set_modified(modified).unwrap();
        assert_eq!(project.build(&task, || ()), Did::Run);
    }
}

#[test]
fn modes_and_links_count() {
    let (project, task) = built(&["src/run", "one", "two"], &["src"]);
    project.write("two", "one");
    project.link("src/link", "../one");
    project.build(&task, || ());
    project.link("src/link", "../two");
    fs::set_permissions(project.at("src/run"), PermissionsExt::from_mode(0o755)).unwrap();
    assert_eq!(project.why(&task), "src/link links elsewhere; src/run became executable");
    project.build(&task, || ());
    project.write("two", "new");
    assert_eq!(project.why(&task), "src/link changed");
}

#[test]
fn a_missing_source_is_a_state_but_no_source_means_run() {
    let (project, task) = built(&["a.c"], &["a.c", "config"]);
    project.write("config", "");
    assert_eq!(project.why(&task), "config was added");
    let task = project.task(&["*.rs"], &[]);
    project.build(&task, || ());
    assert_eq!(project.why(&task), "its sources match no file");
}

#[test]
fn outputs_are_checked_and_are_not_sources() {
    let (project, task) = built(&["a.c"], &["**"]);
    project.write("out", "by hand");
    assert_eq!(project.why(&task), "output out changed");
    project.remove("out");
    let error = project.fresh.commit(project.start(&task), None).unwrap_err();
    assert_eq!(error.to_string(), "the task succeeded without making its output out");
    assert_eq!(project.build(&task, || project.write("out", "")), Did::Run);
    let missing = check_outputs(&project.root, &strings(&["out", "*.o"]));
    assert!(matches!(missing, Err(FreshError::MissingOutput(name)) if name == "*.o"));
}

#[test]
fn a_needed_task_reruns_its_dependant_only_with_new_outputs() {
    let (project, mut task) = built(&["a.c", "lib/lib.a"], &["*.c"]);
    let library =
        Inputs { key: "lib".into(), dir: project.at("lib"), ..project.task(&[], &["*.a"]) };
    task.needed_outputs = vec![outputs_of(&library)];
    project.build(&task, || ());
    project.write("lib/lib.a", "lib/lib.a");
    assert_eq!(project.why(&task), "");
    project.write("lib/lib.a", "new");
    assert_eq!(project.why(&task), "lib/lib.a, an output of lib, changed");
}

#[test]
fn a_generated_source_counts_although_git_ignores_it() {
    let (project, task) = built(&["a.c"], &["**/*.c"]);
    project.write(".gitignore", "gen\n");
    project.fresh.set_generated(vec![outputs_of(&project.task(&[], &["gen/deep/made*"]))]);
    project.write("gen/deep/junk.c", "");
    assert_eq!(project.build(&task, || ()), Did::Nothing);
    project.write("gen/deep/made.c", "");
    assert_eq!(project.build(&task, || ()), Did::Run);
    project.write(".gitignore", "");
    assert_eq!(project.why(&task), "gen/deep/junk.c was added");
}

#[test]
fn a_source_edited_during_the_run_is_not_built() {
    for edits in [&["new"][..], &["new", "a.c"]] {
        let project = Project::with(&["a.c"]);
        let task = project.task(&["*.c"], &[]);
        project.settle(&["a.c"]);
        project.build(&task, || edits.iter().for_each(|text| project.write("a.c", text)));
        assert_eq!(project.why(&task), "a.c was written during the last run");
        assert_eq!([(); 2].map(|()| project.build(&task, || ())), [Did::Run, Did::Nothing]);
    }
}

#[test]
fn a_formatter_that_always_rewrites_its_sources_settles() {
    let project = Project::with(&["a.c"]);
    let task = project.task(&["*.c"], &[]);
    let format = || {
        project.write("new", "formatted");
        project.rename("new", "a.c");
    };
    assert_eq!([(); 3].map(|()| project.build(&task, format)), [Did::Run, Did::Run, Did::Nothing]);
}
