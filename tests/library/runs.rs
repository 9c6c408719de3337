//! Running tasks, and what their handles tell.

use std::time::Duration;

use runner::exec::{Command, Execution, Executor, Exit, Link, Stream};
use runner::{Error, RunState};

use crate::support::*;

#[tokio::test]
async fn a_handle_tells_all_about_a_real_run() {
    let (_folder, runner) = real(r#"task a "echo $RUNNER_RUN_ID; echo err >&2""#);
    let run = runner.run("a").unwrap();
    assert_eq!((run.state(), run.exit_code()), (RunState::Scheduled, None));
    let id = run.id().await.unwrap();
    run.wait().await.unwrap();
    assert_eq!((text(run.stdout()), text(run.stderr())), (format!("{id}\n"), "err\n".into()));
    assert!([format!("{id}\nerr\n"), format!("err\n{id}\n")].contains(&text(run.output())));
    assert_eq!((run.state(), run.exit_code()), (RunState::Success, Some(0)));
    assert_eq!(run.attempts().len(), 1);
    assert!(run.duration() > Duration::ZERO && !run.is_truncated());
    assert_eq!(runner.history(Some("a")).unwrap()[0].id, id);
}

#[tokio::test]
async fn values_set_arguments_and_variables_and_stay_data() {
    let (_folder, runner) = real(
        r#"vars { greeting "hi" }
        task a { arg who; arg more rest=#true; run "printf '%s|' << greeting >> << who >> << more >>" }"#,
    );
    let values = [("who", "$(id) << os >>"), ("greeting", "a 'b"), ("more", "x y"), ("more", "z")];
    let run = runner.run_with("a", values).unwrap();
    run.wait().await.unwrap();
    assert_eq!(text(run.stdout()), "a 'b|$(id) << os >>|x y|z|");
}

#[tokio::test]
async fn wrong_names_and_values_start_nothing() {
    let (_folder, runner, mock) = mocked(r#"task build { arg mode choices="on off"; run "x" }"#);
    for (task, values, cause) in [
        ("biuld", vec![], "did you mean `build`?"),
        ("build", vec![], "needs its argument `mode`"),
        ("build", vec![("mood", "on")], "no variable or argument is named `mood`"),
        ("build", vec![("mode", "up")], "not a choice"),
        ("build", vec![("mode", "on"), ("mode", "off")], "given twice"),
        ("build", vec![("mode", "\0")], "NUL"),
    ] {
        let error = runner.run_with(task, values).unwrap_err();
        assert!(matches!(error, Error::Invalid { .. }), "{error}");
        assert!(error.to_string().contains(cause), "{error}");
    }
    runner.idle().await;
    assert!(mock.commands().is_empty());
}

#[tokio::test]
async fn a_failure_points_at_its_command_also_through_needs_and_calls() {
    let (_folder, runner, _) =
        mocked("task a { retry 1; run \"fail\" }\ntask b { needs a }\ntask c { call a }");
    for (task, state) in
        [("a", RunState::Failed), ("b", RunState::Cancelled), ("c", RunState::Failed)]
    {
        let run = runner.run(task).unwrap();
        let error = run.wait().await.unwrap_err();
        assert!(matches!(error, Error::Failed { exit_code: 3, .. }), "{error}");
        assert!(error.to_string().contains("`a` failed with exit code 3 (2 attempts)"), "{error}");
        assert!(error.to_string().contains("runner.kdl:1"), "{error}");
        assert_eq!(run.state(), state);
    }
}

#[tokio::test]
async fn a_wait_that_times_out_leaves_the_run_going() {
    let (_folder, runner, _) = mocked(r#"task a "hang""#);
    let run = runner.run("a").unwrap();
    first_line(&run).await;
    assert!(run.wait_timeout(Duration::from_millis(5)).await.is_none());
    assert_eq!(runner.status("a").unwrap().unwrap().state, RunState::Running);
    assert!(run.duration() >= Duration::from_millis(5));
    run.cancel();
    assert!(matches!(run.wait_timeout(Duration::MAX).await, Some(Err(Error::Cancelled { .. }))));
    assert_eq!((run.state(), run.exit_code()), (RunState::Cancelled, None));
}

#[tokio::test]
async fn a_run_cancelled_at_once_never_starts() {
    let (_folder, runner, mock) = mocked(r#"task a "x""#);
    let run = runner.run("a").unwrap();
    run.cancel();
    assert!(matches!(run.wait().await, Err(Error::Cancelled { .. })));
    assert_eq!((run.state(), run.id().await), (RunState::Cancelled, None));
    assert!(mock.commands().is_empty());
}

#[tokio::test]
async fn a_superseded_run_settles_as_cancelled() {
    let (_folder, runner, _) = mocked(r#"task a "hang""#);
    let older = runner.run("a").unwrap();
    first_line(&older).await;
    let newer = runner.run("a").unwrap();
    assert!(older.wait().await.unwrap_err().to_string().contains("a newer run took its place"));
    first_line(&newer).await;
    assert_ne!(older.id().await, newer.id().await);
}

#[tokio::test]
async fn handles_share_a_run_and_a_follower_can_leave_it() {
    let (_folder, runner, mock) = mocked(r#"task a { concurrency retrigger=ignore; run "hang" }"#);
    let owner = runner.run("a").unwrap();
    first_line(&owner).await;
    let (stays, leaves) = (runner.run("a").unwrap(), runner.run("a").unwrap());
    assert_eq!((stays.id().await, stays.stdout()), (owner.id().await, owner.stdout()));
    leaves.cancel();
    assert!(matches!(leaves.wait().await, Err(Error::Cancelled { .. })));
    assert_eq!((leaves.state(), owner.state()), (RunState::Cancelled, RunState::Running));
    owner.cancel();
    assert!(matches!(stays.wait().await, Err(Error::Cancelled { .. })));
    assert_eq!(mock.commands().len(), 1);
}

#[tokio::test]
async fn runs_that_are_refused_or_skipped_settle() {
    let kdl = r#"task ask { confirm "Sure?"; run "x" }
        task unmet { require sh="fail"; run "x" }
        task elsewhere { os windows; run "x" }"#;
    let (_folder, runner, mock) = mocked(kdl);
    for task in ["ask", "unmet"] {
        assert!(matches!(runner.run(task).unwrap().wait().await, Err(Error::Failed { .. })));
    }
    let skipped = runner.run("elsewhere").unwrap();
    skipped.wait().await.unwrap();
    assert_eq!((skipped.state(), scripts(&mock)), (RunState::Skipped, vec!["fail".into()]));

    let (_folder, builder) = project(kdl);
    let runner = builder.executor(mock).assume_yes(true).start().unwrap();
    runner.run("ask").unwrap().wait().await.unwrap();
}

#[tokio::test]
async fn a_service_runs_until_it_is_cancelled() {
    let (_folder, runner, mock) = mocked(r#"service db "hang""#);
    let run = runner.run("db").unwrap();
    first_line(&run).await;
    let second = runner.run("db").unwrap();
    assert_eq!(second.id().await, run.id().await);
    assert!(second.wait_timeout(Duration::from_millis(5)).await.is_none());
    for handle in [second, run] {
        handle.cancel();
        assert!(matches!(handle.wait().await, Err(Error::Cancelled { .. })));
    }
    runner.idle().await;
    assert_eq!(runner.status("db").unwrap().unwrap().state, RunState::Cancelled);
    assert_eq!(mock.commands().len(), 1);
}

#[tokio::test]
async fn output_holds_the_parts_but_no_need_and_no_secret() {
    let (_folder, runner) = real(
        r#"vars { token "hunter22" secret=#true }
        task first "echo need"
        pipeline p { needs first; phase a { run "echo one" }; phase b { run "echo << token >>" } }"#,
    );
    let run = runner.run("p").unwrap();
    run.wait().await.unwrap();
    assert_eq!(text(run.output()), "one\n***\n");
}

#[tokio::test]
async fn only_the_end_of_a_flood_is_kept() {
    let (_folder, runner) = real(r#"task a "echo early >&2; head -c 5000000 /dev/zero; echo end""#);
    let run = runner.run("a").unwrap();
    run.wait().await.unwrap();
    assert!(run.is_truncated() && run.stdout().ends_with(b"\0end\n"));
    assert_eq!((run.stdout().len(), run.output().len()), (4 << 20, 4 << 20));
    assert_eq!(text(run.stderr()), "early\n");
}

#[tokio::test]
async fn a_program_can_bring_its_own_executor() {
    struct Echo;
    impl Executor for Echo {
        fn execute(&self, command: Command, link: Link) -> Execution {
            assert_ne!(command.script, "panic");
            Box::pin(async move {
                link.started(None).await;
                link.output(Stream::Stdout, command.script.into()).await;
                Exit::code(0)
            })
        }
    }
    let (_folder, builder) =
        project("task a { kubernetes image=none; run \"words\" }\ntask b \"panic\"");
    let runner = builder.executor(Echo).start().unwrap();
    let error = runner.run("b").unwrap().wait().await.unwrap_err();
    assert!(error.to_string().contains("its executor panicked"), "{error}");
    let run = runner.run("a").unwrap();
    run.wait().await.unwrap();
    assert_eq!(text(run.stdout()), "words");
}
