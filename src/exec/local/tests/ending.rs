use libc::{SIGKILL, SIGTERM};

use super::*;

#[tokio::test]
async fn a_stop_ends_the_grandchildren_too() {
    let mut run = Run::start(sh("sh -c 'echo $$; exec sleep 100' & wait"));
    let grandchild = run.process().await;
    run.order(Control::Stop(SIGTERM));
    assert_eq!(run.exit().await, Exit::signal(SIGTERM));
    assert!(!grandchild.is_alive());
}

#[tokio::test]
async fn a_stopped_command_ends_only_when_its_slowest_child_has() {
    let child =
        r#"trap "sleep 0.1; echo cleaned; exit" TERM; echo $$; while :; do sleep 0.01; done"#;
    let mut run = Run::start(sh(&format!("sh -c '{child}' & wait")));
    let child = run.process().await;
    run.order(Control::Stop(SIGTERM));
    run.exit().await;
    assert_eq!((run.stdout.as_str(), child.is_alive()), ("cleaned\n", false));
}

#[tokio::test]
async fn a_kill_ends_what_ignores_a_stop() {
    let mut run = Run::start(sh("trap '' TERM; sleep 100 & echo $!; wait"));
    let child = run.process().await;
    run.order(Control::Stop(SIGTERM));
    run.order(Control::Kill);
    assert_eq!(run.exit().await, Exit::signal(SIGKILL));
    assert!(!child.is_alive());
}

#[tokio::test]
async fn a_leftover_is_heard_and_lives_until_the_run_is_over() {
    let temp = tempfile::tempdir().unwrap();
    let script = "(until [ -e go ]; do sleep 0.01; done; echo late; exec sleep 100) & echo $!";
    let mut run = Run::start(Command::new(script, temp.path()));
    assert_eq!(run.exit().await, Exit::code(0));
    let leftover = run.process().await;
    std::fs::write(temp.path().join("go"), "").unwrap();
    assert_eq!(run.line().await, "late");
    run.controls = None;
    until(|| !leftover.is_alive()).await;
}

#[tokio::test]
async fn dropping_the_future_kills_the_group() {
    let mut run = Run::start(sh("sleep 100 & echo $!; wait"));
    let child = run.process().await;
    run.task.abort();
    until(|| !child.is_alive()).await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_paused_command_goes_on_when_resumed_and_can_be_stopped() {
    let mut run = Run::start(sh("echo $$; exec sleep 100"));
    let stat = format!("/proc/{}/stat", run.line().await);
    let stopped = || std::fs::read_to_string(&stat).unwrap().contains(") T ");
    run.order(Control::Pause);
    assert_eq!(run.next().await, Report::Paused);
    until(stopped).await;
    run.order(Control::Resume);
    until(|| !stopped()).await;
    run.order(Control::Pause);
    until(stopped).await;
    run.order(Control::Stop(SIGTERM));
    assert_eq!(run.exit().await, Exit::signal(SIGTERM));
}
