//! `timeout`, `stop`, `expect` and `stuck`.

use serde_json::json;

use super::exit_codes;
use crate::support::{Project, is_alive, wait_until};

#[test]
fn the_total_timeout_is_not_retried() {
    let project = Project::new(r#"task t { timeout "50ms"; retry 5; run "sleep 600"; }"#);
    project.run(&["t"]).exits(124).stderr_has("timed out after 50ms");
    assert_eq!(exit_codes(&project.history("t")[0]), json!([124]));
}

#[test]
fn the_total_timeout_covers_delays_and_calls() {
    let kdl = r#"
        task waits { timeout "100ms"; retry 1 delay="1h"; run "false"; }
        task inner "sleep 600"
        task calls { timeout "50ms"; call inner; }"#;
    let project = Project::new(kdl);
    project.run(&["waits"]).exits(124);
    project.run(&["calls"]).exits(124).stderr_has("`calls` timed out");
}

#[test]
fn each_attempt_has_its_own_timeout() {
    let kdl = r#"task t { timeout attempt="50ms"; retry 2; run "sleep 600"; }"#;
    let project = Project::new(kdl);
    project.run(&["t"]).exits(124).stderr_has("3 attempts");
    assert_eq!(exit_codes(&project.history("t")[0]), json!([124, 124, 124]));
}

#[test]
fn the_idle_timeout_counts_from_the_last_output() {
    let kdl = r#"task t {
        timeout idle="2s"
        run "for n in 1 2 3 4 5 6 7 8 9 10 11 12; do printf . >&2; sleep 0.2; done; echo all; sleep 600"
    }"#;
    Project::new(kdl).run(&["t"]).exits(124).stdout_is("all\n").stderr_has("no output");
}

/// Runs `t`, which is cancelled once it has written `pid`. Returns when that process is gone.
fn stop(setting: &str, script: &str) -> Project {
    let project = Project::gated(&format!(
        r#"task t {{ on "start"; cancel-on "stop"; {setting}; run "{script}"; }}
        task main {{ emit "start"; run "./await pid"; emit "stop"; }}"#
    ));
    project.run(&["main"]).succeeds();
    let pid = project.pid_in("pid");
    wait_until("the process is gone", || !is_alive(pid));
    project
}

#[test]
fn the_stop_signal_reaches_the_whole_group_and_is_waited_for() {
    let inner = "trap 'sleep 0.1; echo USR1 > got; exit' USR1; echo $$ > pid; ./await never";
    let script = format!(r#"trap : USR1; sh -c \"{}\""#, inner.replace('$', r"\\$"));
    let project = stop(r#"stop signal=USR1 grace="1h""#, &script);
    assert_eq!(project.lines("got"), ["USR1"]);
}

#[test]
fn a_command_that_ignores_the_signal_is_killed_after_the_grace() {
    let project = stop(r#"stop grace="50ms""#, "trap '' TERM; sleep 600 & echo $! > pid; wait");
    assert_eq!(project.history("t")[0]["state"], "cancelled");
}

#[test]
fn a_slow_task_is_warned_of_and_goes_on() {
    let kdl = r#"
        task t { expect "10ms"; run "./await slow"; }
        task handler { on "command_slow:t"; run "touch slow"; }
        task quick { expect "1h"; run "true"; }"#;
    let project = Project::gated(kdl);
    project.run(&["t"]).succeeds().stderr_has("longer than the expected 10ms");
    assert_eq!(project.history("t")[0]["warnings"].as_array().unwrap().len(), 1);
    project.run(&["quick"]).succeeds().stderr_lacks("expected");
}

fn ladder(project: &Project) -> String {
    let events = project.events_in("events");
    let kinds = events.iter().filter_map(|event| event.strip_suffix(":t"));
    kinds.collect::<Vec<_>>().join(" ")
}

#[test]
fn a_nudge_that_brings_output_recovers_the_task() {
    let kdl = r#"task t { stuck "500ms" nudge="yes" restarts=100; run "head -n 1"; }"#;
    let project = Project::new(kdl);
    project.run(&["--events", "events", "t"]).prints("yes\n");
    assert!(ladder(&project).contains("task_stuck task_recovered"), "{}", ladder(&project));
}

#[test]
fn lasting_silence_restarts_the_task_and_then_escalates() {
    let kdl = r#"
        task t { stuck "20ms" restarts=1; retry 3; run "sleep 600"; }
        task page { on "escalate:t"; run "echo paged"; }"#;
    let project = Project::new(kdl);
    project.run(&["--events", "events", "t"]).exits(1).stdout_has("paged").stderr_has("silent");
    let expected = "command_started task_stuck command_retrying task_stuck escalate \
        command_failed command_finished";
    assert_eq!(ladder(&project), expected);
}

#[test]
fn watching_the_output_of_a_task_with_no_command_is_an_error() {
    for setting in [r#"timeout idle="1s""#, r#"stuck "1s""#, "history output=#true"] {
        let project =
            Project::new(&format!("task work \"true\"; task t {{ {setting}; call work; }}"));
        project.run(&["t"]).exits(2).stderr_has("has no effect in a task with no command");
    }
}
