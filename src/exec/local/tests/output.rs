use super::*;

fn with(io: Io, script: &str) -> Command {
    Command { io, ..sh(script) }
}

#[tokio::test]
async fn merged_output_is_complete_and_in_order() {
    let script = "i=0; while [ $i -lt 9000 ]; do echo o$i; echo e$i >&2; i=$((i+1)); done";
    let expected: String = (0..9000).map(|line| format!("o{line}\ne{line}\n")).collect();
    for pty_columns in [None, Some(80)] {
        let io = Io { merged: true, pty_columns, ..Io::CAPTURED };
        assert!(finish(with(io, script)).await == (Exit::code(0), expected.clone(), String::new()));
    }
}

#[tokio::test]
async fn a_pseudo_terminal_has_its_width_and_no_pager() {
    let io = Io { pty_columns: Some(61), ..Io::CAPTURED };
    let (_, stdout, stderr) =
        finish(with(io, "stty size <&1; test -t 2; echo $GIT_PAGER >&2")).await;
    assert_eq!((stdout.as_str(), stderr.as_str()), ("24 61\n", "cat\n"));
}

#[tokio::test]
async fn a_prompt_without_a_newline_appears_and_can_be_answered() {
    let io = Io { stdin: Stdin::Piped, ..Io::CAPTURED };
    let mut run = Run::start(with(io, "printf 'name? '; wc -c"));
    while run.stdout != "name? " {
        run.next().await;
    }
    run.order(Control::Input(vec![b'x'; 500_000]));
    run.order(Control::CloseInput);
    assert_eq!(run.exit().await, Exit::code(0));
    assert!(run.stdout.ends_with(" 500000\n"));
}

#[tokio::test]
async fn a_leftover_that_prints_without_end_does_not_hold_up_the_exit() {
    assert_eq!(finish(sh("yes & exit 3")).await.0, Exit::code(3));
}

#[tokio::test]
async fn a_kill_gets_through_while_no_one_reads_the_output() {
    let mut run = Run::start(sh("echo $$; exec yes"));
    let process = run.process().await;
    until(|| run.reports.capacity() == 0).await;
    run.order(Control::Kill);
    until(|| !process.is_alive()).await;
    assert_eq!(run.exit().await, Exit::signal(libc::SIGKILL));
}

#[tokio::test]
async fn many_commands_at_once_each_get_their_own_result() {
    let runs: Vec<_> =
        (0..60).map(|code| Run::start(sh(&format!("echo {code}; exit {code}")))).collect();
    for (code, mut run) in (0..).zip(runs) {
        assert_eq!((run.exit().await, run.stdout), (Exit::code(code), format!("{code}\n")));
    }
}
