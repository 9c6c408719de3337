//! Tests that change or kill their process, and so run in a copy of the test program.
#![cfg(target_os = "linux")]

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Output, Stdio};

use libc::{SIGINT, SIGKILL, SIGTERM};
use rustix::process::{self, Pid, Resource, Rlimit, Signal, WaitOptions};
use rustix::termios::{LocalModes, tcgetattr};

use super::*;
use crate::sys;

/// Reruns the calling test in a process of its own. `None` means that this is that process.
fn copy_of_test() -> Option<std::process::Command> {
    if std::env::var_os("RUNNER_TEST_APART").is_some() {
        return None;
    }
    let mut copy = std::process::Command::new(std::env::current_exe().unwrap());
    copy.args(["--exact", "--nocapture", std::thread::current().name().unwrap()]);
    copy.env("RUNNER_TEST_APART", "1");
    Some(copy)
}

fn run_apart() -> Option<Output> {
    Some(copy_of_test()?.output().unwrap())
}

fn passed_apart() -> bool {
    let Some(output) = run_apart() else { return false };
    let report = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(report.contains("1 passed"), "{:?}: {report}", output.status);
    true
}

/// Gives this process a controlling terminal, and returns its keyboard.
fn take_terminal() -> &'static File {
    process::setsid().unwrap();
    let (keyboard, terminal) = sys::open_pty(80).unwrap();
    process::ioctl_tiocsctty(&terminal).unwrap();
    // Closing it would hang up on this process.
    &Box::leak(Box::new((File::from(keyboard), terminal))).0
}

fn foreground(script: &str) -> Command {
    Command { io: Io { foreground: true, ..Io::CAPTURED }, ..sh(script) }
}

#[tokio::test]
async fn killing_runner_kills_its_commands() {
    if let Some(output) = run_apart() {
        assert_eq!(output.status.signal(), Some(SIGKILL));
        let children: Vec<ProcessId> = serde_json::from_slice(&output.stderr).unwrap();
        assert_eq!(children.len(), 2);
        return until(|| !children.iter().any(ProcessId::is_alive)).await;
    }
    take_terminal();
    finish(sh("true")).await;
    let script = "trap '' HUP; sleep 100 & echo $!; wait";
    let (mut first, mut second) = (Run::start(sh(script)), Run::start(foreground(script)));
    eprint!("{}", serde_json::json!([first.process().await, second.process().await]));
    process::kill_process(process::getpid(), Signal::KILL).unwrap();
}

#[tokio::test]
async fn only_a_foreground_command_may_read_the_terminal() {
    if passed_apart() {
        return;
    }
    let mut keyboard = take_terminal();
    let script = "head -1 /dev/tty; true";
    assert!(finish(sh(script)).await.0.detail.unwrap().contains("`interactive`"));
    keyboard.write_all(b"typed\n").unwrap();
    assert_eq!(finish(foreground(script)).await.1, "typed\n");
}

#[tokio::test]
async fn the_terminal_gets_its_modes_back() {
    if passed_apart() {
        return;
    }
    let keyboard = take_terminal();
    let echoes = || tcgetattr(keyboard).unwrap().local_modes.contains(LocalModes::ECHO);
    let guard = sys::TerminalGuard::save().unwrap();
    guard.read_keys();
    assert!(!echoes());
    guard.restore();
    assert!(echoes());
    finish(foreground("stty -echo < /dev/tty")).await;
    assert!(!echoes());
    drop(guard);
    assert!(echoes());
}

#[tokio::test]
async fn ctrl_c_is_told_from_kill_and_is_not_sent_twice() {
    if passed_apart() {
        return;
    }
    let mut keyboard = take_terminal();
    sys::watch_ending_signal(libc::SIGINT).unwrap();
    let mut command = foreground("trap 'echo caught' INT; echo; until read -r _; do :; done");
    command.io.stdin = Stdin::Piped;
    let mut run = Run::start(command);
    run.line().await;
    keyboard.write_all(b"\x03").unwrap();
    assert_eq!(run.line().await, "caught");
    until(sys::interrupt_came_from_terminal).await;
    run.order(Control::Interrupt(SIGINT));
    run.order(Control::Input(b"\n".into()));
    assert_eq!((run.exit().await, run.stdout.as_str()), (Exit::code(0), ""));
    process::kill_process(process::getpid(), Signal::INT).unwrap();
    until(|| !sys::interrupt_came_from_terminal()).await;
}

#[tokio::test]
async fn a_foreground_command_takes_its_orphans_with_it_and_no_one_else() {
    if passed_apart() {
        return;
    }
    take_terminal();
    sys::adopt_orphans();
    let mut bystander = std::process::Command::new("sleep").arg("100").spawn().unwrap();
    let mut earlier = Run::start(foreground("sleep 100 & echo $!"));
    earlier.exit().await;
    let leftover = earlier.process().await;
    let script = "(sleep 100 & echo $!); setsid sh -c 'echo $$; exec sleep 100' & wait";
    let mut run = Run::start(foreground(script));
    let (orphan, daemon) = (run.process().await, run.process().await);
    run.order(Control::Stop(SIGTERM));
    assert_eq!(run.exit().await, Exit::signal(SIGTERM));
    assert_eq!([orphan, daemon, leftover].map(|it| it.is_alive()), [false, true, true]);
    earlier.controls = None;
    until(|| !leftover.is_alive()).await;
    assert_eq!(bystander.try_wait().unwrap(), None);
    bystander.kill().unwrap();
    bystander.wait().unwrap();
    process::kill_process(Pid::from_raw(daemon.pid.cast_signed()).unwrap(), Signal::KILL).unwrap();
}

#[tokio::test]
async fn a_stop_reaches_a_child_that_made_its_own_group() {
    if passed_apart() {
        return;
    }
    sys::adopt_orphans();
    let mut run = Run::start(sh("timeout 100 sh -c 'echo $$; exec sleep 100'; true"));
    let stray = run.process().await;
    run.order(Control::Stop(SIGTERM));
    run.exit().await;
    assert!(!stray.is_alive());
}

#[tokio::test]
async fn adopted_orphans_are_reaped_and_other_children_are_not() {
    if passed_apart() {
        return;
    }
    sys::adopt_orphans();
    let mut other = std::process::Command::new("false").spawn().unwrap();
    until(|| ProcessId::of(other.id()).is_none()).await;
    let (_, orphan, _) = finish(sh("setsid sleep 0.05 & echo $!")).await;
    until(|| !fs::exists(format!("/proc/{}", orphan.trim())).unwrap()).await;
    assert_eq!(other.wait().unwrap().code(), Some(1));
}

#[tokio::test]
async fn commands_wait_their_turn_for_descriptors_and_keep_the_old_limit() {
    if passed_apart() {
        return;
    }
    process::setrlimit(Resource::Nofile, Rlimit { current: Some(30), maximum: Some(50) }).unwrap();
    sys::raise_open_file_limit();
    let start = |script| {
        let mut run = Run::start(sh(script));
        tokio::spawn(async move { (run.exit().await, run.stdout) })
    };
    let runs: Vec<_> =
        ["ulimit -n", "#!/bin/sh\nulimit -n"].repeat(12).into_iter().map(start).collect();
    for run in runs {
        assert_eq!(run.await.unwrap(), (Exit::code(0), "30\n".into()));
    }
}

#[test]
fn dying_by_a_signal_bypasses_its_handler() {
    if let Some(output) = run_apart() {
        return assert_eq!(output.status.signal(), Some(SIGINT));
    }
    sys::watch_ending_signal(libc::SIGINT).unwrap();
    sys::die_by(SIGINT);
}

#[tokio::test]
async fn suspending_stops_the_process_despite_its_handler() {
    let Some(mut copy) = copy_of_test() else {
        let _handler = tokio::signal::unix::signal(libc::SIGTSTP.into()).unwrap();
        return sys::suspend_self();
    };
    let mut copy = copy.process_group(0).stdout(Stdio::null()).spawn().unwrap();
    let pid = Pid::from_child(&copy);
    let (_, status) = process::waitpid(Some(pid), WaitOptions::UNTRACED).unwrap().unwrap();
    assert_eq!(status.stopping_signal(), Some(libc::SIGTSTP));
    process::kill_process(pid, Signal::CONT).unwrap();
    assert!(copy.wait().unwrap().success());
}
