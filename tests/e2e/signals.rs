//! However `runner` is stopped, its tasks stop with it.

use std::time::{Duration, Instant};

use libc::{SIGHUP, SIGINT, SIGKILL, SIGQUIT, SIGTERM};

use crate::support::{Project, Terminal, is_alive, process_state, signal, wait_until};

/// A task alone shares the terminal; beside another it is captured, in a group of its own.
const ALONE_AND_OVERLAPPING: [&[&str]; 2] = [&["a"], &["-p", "a", "b"]];

const TREE: &str = r#"
task a "sh -c 'sleep 600 & echo $! > grandchild; wait' & echo $$ > child; wait"
task b "./await never"
"#;

const CLEANS_UP: &str = r#"
task a {
    stop grace="9m"
    run """
        trap 'echo INT >> caught; ./await cleaned; echo clean > result; exit 0' INT
        echo $$ > child
        while [ -e await ]; do sleep 0.02 || :; done
        """
}
task b "./await never"
"#;

fn family(project: &Project) -> [i32; 2] {
    ["child", "grandchild"].map(|file| project.pid_in(file))
}

fn interrupt_once(project: &Project, arguments: &[&str]) -> Terminal {
    let terminal = project.terminal(arguments, 80);
    project.pid_in("child");
    terminal.send("\x03");
    project.wait_for_file("caught");
    terminal
}

#[test]
fn ctrl_c_waits_for_a_task_that_cleans_up() {
    for arguments in ALONE_AND_OVERLAPPING {
        let project = Project::gated(CLEANS_UP);
        let terminal = interrupt_once(&project, arguments);
        project.write("cleaned", "");
        assert_eq!(terminal.wait().signal, Some(SIGINT));
        assert_eq!(project.lines("result"), ["clean"]);
        assert_eq!(project.lines("caught"), ["INT"]);
    }
}

#[test]
fn a_second_ctrl_c_kills_at_once() {
    for arguments in ALONE_AND_OVERLAPPING {
        let project = Project::gated(&CLEANS_UP.replace("'echo INT", r#"'trap "" INT; echo INT"#));
        let terminal = interrupt_once(&project, &[&["--events", "events"], arguments].concat());
        // The task may hear the key first, and two signals that wait together count as one.
        wait_until("the stop", || project.read("events").contains("\"stopping\""));
        terminal.send("\x03");
        terminal.wait().exits(130);
        assert!(!is_alive(project.pid_in("child")) && !project.exists("result"));
    }
}

#[test]
fn ctrl_c_runs_finally_and_stops_the_calling_script() {
    let project =
        Project::gated(r#"task a { run "touch up; ./await never"; finally "touch end" }"#);
    let terminal = project.terminal_running("bash", &["-c", "runner a; touch went-on"], 80);
    project.wait_for_file("up");
    terminal.send("\x03");
    terminal.wait().exits(130);
    assert!(project.exists("end") && !project.exists("went-on"));
}

#[test]
fn a_signal_to_runner_alone_ends_the_whole_tree() {
    for arguments in ALONE_AND_OVERLAPPING {
        for number in [SIGTERM, SIGHUP] {
            let project = Project::gated(TREE);
            let running = project.spawn(arguments);
            let pids = family(&project);
            running.signal(number);
            running.wait().exits(128 + number);
            assert_eq!(pids.map(is_alive), [false; 2]);

            let project = Project::gated(TREE);
            let terminal = project.terminal(arguments, 80);
            let pids = family(&project);
            signal(terminal.pid(), number);
            terminal.wait().exits(128 + number);
            assert_eq!(pids.map(is_alive), [false; 2]);
        }
    }
}

#[test]
fn what_ignores_the_signal_is_killed_after_the_grace() {
    for number in [SIGINT, SIGQUIT, SIGTERM] {
        let project = Project::new(
            r#"task a { stop grace="50ms"; run "trap '' INT QUIT TERM; echo $$ > child; sleep 600" }"#,
        );
        let running = project.spawn(&["a"]);
        let child = project.pid_in("child");
        running.signal(number);
        running.wait().exits(128 + number);
        assert!(!is_alive(child));
    }
}

#[test]
fn kill_9_on_runner_ends_its_tasks_too() {
    for arguments in ALONE_AND_OVERLAPPING {
        let project = Project::gated(TREE);
        let running = project.spawn(arguments);
        let pids = family(&project);
        running.signal(SIGKILL);
        wait_until("the tasks are gone", || pids.map(is_alive) == [false; 2]);
    }
}

#[test]
fn a_hangup_is_ignored_under_nohup() {
    let project = Project::gated(r#"task a "echo $PPID > runner; ./await go; echo done""#);
    let mut command = project.command("sh", &["-c", "trap '' HUP; exec runner a"]);
    let running = crate::support::Running::start(&mut command, None);
    signal(project.pid_in("runner"), SIGHUP);
    project.write("go", "");
    running.wait().prints("done\n");
}

#[test]
fn ctrl_z_stops_the_tasks_and_their_timeouts_until_fg() {
    const TIMEOUT: Duration = Duration::from_secs(5);
    let kdl = format!(
        r#"task a {{ timeout "{TIMEOUT:?}"; run "echo $$ > child; read x < fifo" }}
        task b "read x < fifo""#
    );
    let sessions = ALONE_AND_OVERLAPPING.map(|arguments| {
        let project = Project::gated(&kdl);
        project.sh("mkfifo fifo").succeeds();
        let shell = project.shell(80);
        shell.send(&format!("runner {}\r", arguments.join(" ")));
        let child = project.pid_in("child");
        shell.send("\x1a");
        shell.wait_for("Stopped");
        wait_until("the task is stopped", || process_state(child) == Some('T'));
        assert!(!shell.screen().contains("──"), "{}", shell.screen());
        (project, shell)
    });
    let stopped = Instant::now();
    wait_until("the timeout would have passed", || stopped.elapsed() > TIMEOUT);
    for (project, shell) in sessions {
        let mut options = std::fs::File::options();
        let mut fifo = options.read(true).write(true).open(project.path("fifo")).unwrap();
        shell.send("fg; echo code $?\r");
        wait_until("the task goes on", || process_state(project.pid_in("child")) != Some('T'));
        std::io::Write::write_all(&mut fifo, b"\n\n").unwrap();
        shell.wait_for("code 0");
    }
}

#[test]
fn a_task_ends_with_its_command_though_a_leftover_holds_its_stdout() {
    let kdl = r#"task a "sleep 600 & echo $! > leftover; echo done"; task b "true""#;
    for arguments in ALONE_AND_OVERLAPPING {
        let project = Project::gated(kdl);
        project.run(arguments).succeeds().stdout_has("done");
        wait_until("the leftover is gone", || !is_alive(project.pid_in("leftover")));
    }
}

#[test]
fn a_signal_is_obeyed_while_nobody_reads_the_output() {
    let project = Project::gated(r#"task a "echo $PPID > runner; echo $$ > child; exec yes""#);
    let script = "{ runner --output prefix a; echo $? > code; } | ./await go";
    let running = crate::support::Running::start(&mut project.command("sh", &["-c", script]), None);
    let child = project.pid_in("child");
    let mut asleep = 0;
    wait_until("the pipes are full", || {
        asleep = if process_state(child) == Some('S') { asleep + 1 } else { 0 };
        asleep > 20
    });
    signal(project.pid_in("runner"), SIGTERM);
    wait_until("runner has ended", || project.lines("code") == ["143"]);
    assert!(!is_alive(child));
    project.write("go", "");
    running.wait().succeeds();
}
