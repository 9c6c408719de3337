//! However an orchestrator ends, it leaves no process and no one waiting.

use runner::{Error, RunState, Script};

use crate::support::*;

fn with_grandchild() -> String {
    format!("task a {{ run {WITH_GRANDCHILD:?}; finally \"touch cleaned\" }}")
}

#[tokio::test]
async fn a_shutdown_stops_everything_and_refuses_more() {
    let (folder, runner) = real(&with_grandchild());
    let run = runner.run("a").unwrap();
    let pid = first_line(&run).await;
    assert!(is_alive(&pid));
    runner.shutdown().await;
    assert!(!is_alive(&pid) && folder.path().join("cleaned").exists());
    assert!(matches!(run.wait().await, Err(Error::Cancelled { .. })));
    assert!(matches!(runner.run("a"), Err(Error::ShutDown)));
    assert!(matches!(runner.trigger("go").await, Err(Error::ShutDown)));
    assert!(matches!(runner.subscribe("*", |_| Ok(())), Err(Error::ShutDown)));
    assert_eq!(runner.status("a").unwrap().unwrap().state, RunState::Cancelled);
    runner.idle().await;
    runner.shutdown().await;
}

#[tokio::test]
async fn what_a_finished_run_left_behind_is_killed() {
    let (_folder, runner) = real(r#"task a "sleep 600 & echo $!""#);
    let run = runner.run("a").unwrap();
    run.wait().await.unwrap();
    until(|| !is_alive(text(run.stdout()).trim())).await;
}

#[tokio::test]
async fn the_start_and_the_shutdown_are_events() {
    let (log, mock) = (Log::default(), mock());
    let (_folder, builder) = project(
        r#"task hello { on orchestrator_started; run "hello" }
        task bye { on orchestrator_shutdown; run "bye" }"#,
    );
    let builder = builder.subscribe("orchestrator_*", log.noting(""));
    let runner = builder.executor(mock.clone()).start().unwrap();
    runner.idle().await;
    runner.shutdown().await;
    assert_eq!(log.take(), ["orchestrator_started", "orchestrator_shutdown"]);
    assert_eq!(scripts(&mock), ["hello", "bye"]);
}

#[tokio::test]
async fn dropping_the_last_handle_stops_everything() {
    let (folder, runner) = real(&with_grandchild());
    let log = Log::default();
    runner.on_cancel("a", log.noting("")).unwrap();
    let run = runner.run("a").unwrap();
    drop(runner);
    let pid = first_line(&run).await;
    drop(run);
    until(|| log.take() == ["command_cancelled:a"]).await;
    assert!(!is_alive(&pid) && folder.path().join("cleaned").exists());
}

#[test]
fn dropping_the_runtime_kills_commands_and_settles_handles() {
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let (_folder, runner, run, pid) = runtime().block_on(async {
        let (folder, runner) = real(&with_grandchild());
        let run = runner.run("a").unwrap();
        let pid = first_line(&run).await;
        (folder, runner, run, pid)
    });
    runtime().block_on(async {
        assert!(matches!(run.wait().await, Err(Error::Cancelled { .. })));
        assert_eq!(run.state(), RunState::Cancelled);
        runner.shutdown().await;
        until(|| !is_alive(&pid)).await;
    });
}

#[tokio::test]
async fn other_threads_can_run_tasks_and_wait_for_them() {
    let (_folder, runner) = real(r#"task a { arg n; run "echo << n >>" }"#);
    let threads = (0..4).map(|thread| {
        let runner = runner.clone();
        tokio::task::spawn_blocking(move || {
            for n in (0..10).map(|round| format!("{thread}-{round}")) {
                let run = runner.run_with("a", [("n", &n)]).unwrap();
                tokio::runtime::Handle::current().block_on(run.wait()).unwrap();
                assert_eq!(text(run.stdout()).trim(), n);
            }
        })
    });
    for thread in threads.collect::<Vec<_>>() {
        thread.await.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn a_multi_threaded_runtime_serves_many_callers_and_shuts_down() {
    let (_folder, runner) =
        real(&format!("{}\ntask echo {{ arg n; run \"echo << n >>\" }}", with_grandchild()));
    let log = Log::default();
    runner.on_success("echo", log.noting("")).unwrap();
    runner.subscribe("refused", |_| Err("no".into())).unwrap();
    let pid = first_line(&runner.run("a").unwrap()).await;
    let callers = (0..50).map(|n| {
        let runner = runner.clone();
        tokio::spawn(async move {
            let run = runner.run_with("echo", [("n", n.to_string())]).unwrap();
            let script = Script::new("cat").stdin(n.to_string()).start().unwrap();
            assert!(matches!(runner.trigger("refused").await, Err(Error::Callback { .. })));
            for run in [run, script] {
                run.wait().await.unwrap();
                assert_eq!(text(run.stdout()).trim(), n.to_string());
            }
        })
    });
    for caller in callers.collect::<Vec<_>>() {
        caller.await.unwrap();
    }
    assert_eq!(log.take().len(), 50);
    runner.shutdown().await;
    assert!(!is_alive(&pid));
}
