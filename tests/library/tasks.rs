//! Defining, changing and listing tasks; status and history.

use std::fs;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use runner::{Error, Orchestrator, RunState, TaskDefinition};

use crate::support::*;

fn names(runner: &Orchestrator) -> Vec<String> {
    runner.tasks().into_iter().map(|task| task.name).collect()
}

#[tokio::test]
async fn tasks_made_in_code_need_no_file_and_can_leave_no_trace() {
    let folder = tempfile::tempdir().unwrap();
    let slow = TaskDefinition::new("slow").timeout(Duration::from_millis(10)).run("hang");
    let main = TaskDefinition::new("main").description("It \"works\"").arg("who").needs("db");
    let main = main.cwd("sub").timeout(Duration::MAX).retries(1).run("fail << who >>");
    let mock = mock();
    let builder = Orchestrator::builder().root(folder.path()).keep_history(false);
    let builder = builder.task(main).task(slow).task(TaskDefinition::service("db").run("hang"));
    let runner = builder.executor(mock.clone()).start().unwrap();
    let tasks = runner.tasks();
    assert_eq!(tasks[0].description.as_deref(), Some("It \"works\""));
    assert!(tasks[0].arguments == ["who"] && !tasks[0].is_service && tasks[2].is_service);

    assert_eq!(runner.status("main").unwrap(), None);
    runner.run_with("main", [("who", "me")]).unwrap().wait().await.unwrap_err();
    assert_eq!(scripts(&mock), ["hang", "fail me", "fail me"]);
    assert_eq!(mock.commands()[1].cwd, folder.path().join("sub"));
    let timed_out = runner.run("slow").unwrap().wait().await;
    assert!(matches!(timed_out, Err(Error::Failed { exit_code: 124, .. })));
    assert_eq!(runner.status("main").unwrap().unwrap().state, RunState::Failed);
    runner.shutdown().await;
    assert!(runner.history(None).unwrap().is_empty() && is_empty(folder.path()));
}

#[tokio::test]
async fn a_failure_shows_the_command_but_no_value_beside_it() {
    let task = TaskDefinition::new("a").env("A", "hunter22").run("fail").var("b", "hunter22");
    let builder = Orchestrator::builder().task(task).keep_history(false).executor(mock());
    let error = builder.start().unwrap().run("a").unwrap().wait().await.unwrap_err().to_string();
    assert!(error.contains("run \"fail\"") && !error.contains("hunter22"), "{error}");
}

proptest! {
    #![proptest_config(Config {
        cases: 64,
        rng_seed: RngSeed::Fixed(3),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn text_in_a_definition_stays_text(
        text in r##"(<|<< os >>|<% (end)?raw %>|<%-|\$\(\(1|[ \n\t\r"#\\{};a'%\u{2028}\u{feff}]|/[-*/]){0,10}"##,
    ) {
        let task = TaskDefinition::new("a").description(&text).env("E", &text).var("v", &text);
        let task = task.settings(r#"env { V "<< v >>" }"#).run("x");
        let mock = mock();
        let builder = Orchestrator::builder().task(task).keep_history(false).executor(mock.clone());
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let runner = runtime.block_on(async { builder.start() }).unwrap();
        runtime.block_on(runner.run("a").unwrap().wait()).unwrap();
        prop_assert_eq!(runner.tasks()[0].description.clone(), Some(text.clone()));
        for name in ["E", "V"] {
            prop_assert!(mock.commands()[0].env.contains(&(name.into(), text.clone())));
        }
    }
}

#[tokio::test]
async fn tasks_are_added_updated_and_removed_across_reloads() {
    let (folder, runner, mock) = mocked("task a \"old\"\ntask b \"b\"");
    runner.add_task(TaskDefinition::new("c").needs("a").run("c")).unwrap();
    runner.add_task(TaskDefinition::new("d")).unwrap();
    runner.update_task(TaskDefinition::new("a").run("new")).unwrap();
    runner.remove_task("b").unwrap();
    runner.remove_task("d").unwrap();
    let kdl = "task a \"old\"\ntask b \"b\"\ntask d \"d\"";
    fs::write(folder.path().join("runner.kdl"), kdl).unwrap();
    runner.reload().unwrap();
    assert_eq!(names(&runner), ["a", "d", "c"]);
    runner.run("c").unwrap().wait().await.unwrap();
    assert_eq!(scripts(&mock), ["new", "c"]);
    runner.add_task(TaskDefinition::new("b")).unwrap();
    assert!(names(&runner).contains(&"b".into()));
}

#[tokio::test]
async fn a_bad_change_is_an_error_and_leaves_the_old_graph() {
    let (folder, runner, mock) = mocked("task a \"a\"\ntask b { needs a }");
    let task = TaskDefinition::new;
    for (result, cause) in [
        (runner.add_task(task("a")), "already named `a`"),
        (runner.add_task(task("c").needs("nothing")), "nothing"),
        (runner.add_task(task("c").run("echo << unset >>")), "unset"),
        (runner.add_task(task("c*")), "could not be named"),
        (runner.add_task(task("c").settings("retyr 2")), "did you mean `retry`?"),
        (runner.add_task(task("c").settings("}\ntask d {")), "<settings of c>"),
        (runner.update_task(task("a").needs("b")), "cycle"),
        (runner.update_task(task("c")), "no task is named `c`"),
        (runner.remove_task("a"), "`a`"),
        (runner.remove_task("c"), "no task is named `c`"),
    ] {
        let error = result.unwrap_err();
        assert!(matches!(error, Error::Invalid { .. }), "{error}");
        assert!(error.to_string().contains(cause), "{cause}: {error}");
    }
    runner.reload().unwrap();
    fs::write(folder.path().join("runner.kdl"), "task a {").unwrap();
    assert!(runner.reload().unwrap_err().to_string().contains("runner.kdl:1"));
    assert_eq!(names(&runner), ["a", "b"]);
    runner.run("b").unwrap().wait().await.unwrap();
    assert_eq!(scripts(&mock), ["a"]);
}

#[tokio::test]
async fn a_run_outlives_the_removal_of_its_task_and_stays_in_history() {
    let (_folder, runner, _) = mocked(r#"task a "hang""#);
    let run = runner.run("a").unwrap();
    first_line(&run).await;
    runner.remove_task("a").unwrap();
    assert!(run.wait_timeout(Duration::from_millis(5)).await.is_none());
    run.cancel();
    run.wait().await.unwrap_err();
    assert_eq!(runner.history(Some("a")).unwrap()[0].state, RunState::Cancelled);
    assert!(matches!(runner.history(Some("never")), Err(Error::Invalid { .. })));
}

#[tokio::test]
async fn status_and_history_see_other_orchestrators() {
    let (folder, first, _) = mocked("task a \"fail\" alias=x\ntask b \"hang\"");
    first.run("x").unwrap().wait().await.unwrap_err();
    first_line(&first.run("b").unwrap()).await;
    let second = Orchestrator::builder().file(folder.path().join("runner.kdl")).start().unwrap();
    assert_eq!(second.status("x").unwrap().unwrap().exit_code, Some(3));
    assert_eq!(second.status("b").unwrap().unwrap().state, RunState::Running);
    assert_eq!(second.history(None).unwrap().len(), 2);
}

#[test]
fn starting_names_what_is_missing() {
    let (folder, builder) = project("task a \"a\"");
    let gone = folder.path().join("gone");
    for (builder, cause) in [
        (builder, "tokio runtime"),
        (Orchestrator::builder().file(&gone), "cannot read"),
        (Orchestrator::builder().root(&gone), "is not a folder"),
        (
            Orchestrator::builder().task(TaskDefinition::new("a")).task(TaskDefinition::new("a")),
            "twice",
        ),
    ] {
        let error = builder.start().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
