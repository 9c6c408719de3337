//! Events and subscribers.

use std::sync::{Arc, OnceLock};

use runner::{Error, RunState, TaskDefinition};

use crate::support::*;

#[tokio::test]
async fn exact_subscribers_come_first_and_triggered_tasks_last() {
    let (_folder, runner, _) = mocked(r#"task a { on go; run "a" }"#);
    runner.idle().await;
    let log = Log::default();
    let patterns = [("g*", "1 "), ("go", "2 "), ("*o", "3 "), ("go", "4 "), ("*started:a", "5 ")];
    let ids = patterns.map(|(pattern, tag)| runner.subscribe(pattern, log.noting(tag)).unwrap());
    runner.trigger("go").await.unwrap();
    assert_eq!(log.take(), ["2 go", "4 go", "1 go", "3 go", "5 command_started:a"]);
    assert!(runner.unsubscribe(ids[1]) && runner.unsubscribe(ids[0]));
    assert!(!runner.unsubscribe(ids[0]));
    runner.trigger("go").await.unwrap();
    assert_eq!(log.take(), ["4 go", "3 go", "5 command_started:a"]);
}

#[tokio::test]
async fn each_kind_of_end_calls_its_callback_before_wait_returns() {
    let (_folder, runner, _) =
        mocked("task good \"x\" alias=g\ntask bad { retry 2; run \"fail\" }\ntask long \"hang\"");
    let log = Log::default();
    for task in ["g", "bad", "long"] {
        runner.on_success(task, log.noting("s ")).unwrap();
        runner.on_failure(task, log.noting("f ")).unwrap();
        runner.on_cancel(task, log.noting("c ")).unwrap();
    }
    assert!(matches!(runner.on_success("goood", log.noting("")), Err(Error::Invalid { .. })));
    runner.run("good").unwrap().wait().await.unwrap();
    assert_eq!(log.take(), ["s command_success:good"]);
    runner.run("bad").unwrap().wait().await.unwrap_err();
    assert_eq!(log.take(), ["f command_failed:bad"]);
    let run = runner.run("long").unwrap();
    first_line(&run).await;
    run.cancel();
    run.wait().await.unwrap_err();
    assert_eq!(log.take(), ["c command_cancelled:long"]);
}

#[tokio::test]
async fn a_callbacks_error_reaches_the_caller_of_a_trigger() {
    let (warnings, mock) = (Log::default(), mock());
    let (_folder, builder) = project(r#"task a { on go; run "a" }"#);
    let runner = builder.executor(mock.clone()).on_warning(warnings.warnings()).start().unwrap();
    runner.subscribe("go", |_| Err(std::fmt::Error.into())).unwrap();
    let second = runner.subscribe("go", |_| Err("second".into())).unwrap();
    let Err(Error::Callback { event, cause, .. }) = runner.trigger("go").await else { panic!() };
    assert!(event == "go" && cause.is::<std::fmt::Error>());
    assert_eq!(warnings.take(), ["a callback for `go` failed: second"]);
    assert_eq!(scripts(&mock), ["a"]);

    // With no one to take it, it is reported.
    runner.unsubscribe(second);
    drop(runner.trigger("go"));
    runner.idle().await;
    assert_eq!((warnings.take().len(), scripts(&mock).len()), (1, 2));
}

#[tokio::test]
async fn on_an_automatic_event_errors_and_panics_are_reported_and_all_goes_on() {
    let (warnings, mock) = (Log::default(), mock());
    let (_folder, builder) =
        project("task a { on go; run \"a\" }\ntask b { on \"command_success:a\"; run \"b\" }");
    let runner = builder.executor(mock.clone()).on_warning(warnings.warnings()).start().unwrap();
    runner.subscribe("command_started:a", |_| panic!("on purpose")).unwrap();
    runner.on_success("a", |event| Err(event.run.unwrap().state.name().into())).unwrap();
    for _ in 0..2 {
        runner.trigger("go").await.unwrap();
        let expected = [
            "a callback for `command_started:a` failed: it panicked: on purpose",
            "a callback for `command_success:a` failed: success",
        ];
        assert_eq!(warnings.take(), expected);
    }
    assert_eq!(scripts(&mock), ["a", "b", "a", "b"]);
}

#[tokio::test]
async fn a_trigger_gives_the_failure_of_what_it_started() {
    let (_folder, runner, _) =
        mocked("task a { on go; run \"fail\" }\ntask b { on up; run \"hang\" }");
    let error = runner.trigger("go").await.unwrap_err();
    assert!(matches!(error, Error::Failed { exit_code: 3, .. }), "{error}");
    assert!(error.to_string().contains("`a` failed"), "{error}");
    runner.trigger("unheard").await.unwrap();
    assert!(matches!(runner.trigger("g*").await, Err(Error::Invalid { .. })));
    let endless = runner.trigger("up");
    until(|| runner.status("b").unwrap().is_some_and(|run| run.state == RunState::Running)).await;
    runner.shutdown().await;
    assert!(matches!(endless.await, Err(Error::Cancelled { .. })));
}

#[tokio::test]
async fn a_callback_may_call_back_into_the_orchestrator() {
    let (_folder, runner, mock) = mocked("task a \"a\"\ntask long \"hang\"");
    let long = runner.run("long").unwrap();
    first_line(&long).await;
    let (log, own) = (Log::default(), Arc::new(OnceLock::new()));
    let (inner_log, inner_own) = (log.clone(), own.clone());
    let subscription = runner.on_success("a", move |event| {
        let runner = event.orchestrator;
        inner_log.push(runner.status("a")?.ok_or("no status")?.state.name());
        runner.unsubscribe(*inner_own.get().ok_or("not subscribed")?);
        runner.subscribe("next", inner_log.noting(""))?;
        runner.add_task(TaskDefinition::new("b").on("next").run("b"))?;
        drop(runner.trigger("next"));
        runner.run("a")?;
        long.cancel();
        Ok(())
    });
    own.set(subscription.unwrap()).unwrap();
    runner.run("a").unwrap();
    runner.idle().await;
    assert_eq!(log.take(), ["success", "next"]);
    let mut scripts = scripts(&mock);
    scripts.sort();
    assert_eq!(scripts, ["a", "a", "b", "hang"]);

    let quit = |event: &runner::Event<'_>| {
        drop(event.orchestrator.shutdown());
        Ok(())
    };
    runner.subscribe("quit", quit).unwrap();
    let _ = runner.trigger("quit").await;
    assert!(matches!(runner.run("a"), Err(Error::ShutDown)));
}
