//! `retry` and its filters.

use serde_json::json;

use super::exit_codes;
use crate::support::Project;

#[test]
fn a_retry_starts_from_the_first_step_but_leaves_the_needs() {
    let kdl = r#"
        task need "echo need"
        task t {
            needs need
            retry 5
            run "echo try << attempt >>"
            run "exit << 3 - attempt >>"
            finally "echo finally"
        }"#;
    let project = Project::new(kdl);
    project.run(&["--events", "events", "t"]).prints("need\ntry 1\ntry 2\ntry 3\nfinally\n");
    assert_eq!(exit_codes(&project.history("t")[0]), json!([2, 1, 0]));
    let events = project.events_in("events");
    assert_eq!(events.iter().filter(|event| *event == "command_retrying:t").count(), 2);
    assert!(!events.contains(&"command_failed:t".to_owned()));
}

#[test]
fn the_last_attempts_code_is_the_runs() {
    let project = Project::new(r#"task t { retry 2; run "exit 1<< attempt >>"; }"#);
    project.run(&["t"]).exits(13).stderr_has("3 attempts");
}

#[test]
fn delays_grow_by_the_backoff_up_to_the_cap() {
    let kdl = r#"task t { retry 3 delay="10ms" backoff=3 max-delay="50ms"; run "false"; }"#;
    let project = Project::new(kdl);
    let output = project.run(&["t"]).exits(1);
    output.stderr_has("1 of 3 in 10ms").stderr_has("2 of 3 in 30ms").stderr_has("3 of 3 in 50ms");
    assert!(project.history("t")[0]["time_in_state_ms"]["retrying"].as_u64().unwrap() >= 90);
}

#[test]
fn a_task_that_waits_to_retry_holds_no_slot() {
    let kdl = r#"
        task flaky { retry 1 delay="1h"; cancel-on "command_success:other"; run "false"; }
        task other "echo other""#;
    Project::new(kdl).run(&["-j1", "-p", "flaky", "other"]).exits(1).stdout_is("other\n");
}

fn attempts(filter: &str, script: &str) -> usize {
    let project = Project::new(&format!("task t {{ retry 1 {filter}; run {script:?}; }}"));
    assert_ne!(project.run(&["t"]).code, 0);
    project.history("t")[0]["attempts"].as_array().unwrap().len()
}

#[test]
fn on_picks_exit_codes_or_timeouts() {
    assert_eq!(attempts(r#"on="1 75""#, "exit 75"), 2);
    assert_eq!(attempts(r#"on="1 75""#, "exit 7"), 1);
    assert_eq!(attempts("on=timeout", "exit 124"), 1);
    assert_eq!(attempts(r#"on=timeout; timeout attempt="20ms""#, "sleep 600"), 2);
    assert_eq!(attempts(r#"on="1"; timeout attempt="20ms""#, "sleep 600"), 1);
}

#[test]
fn matching_reads_both_streams_without_their_colours() {
    let filter = r#"matching="^conn.* reset$""#;
    assert_eq!(attempts(filter, "echo connection reset; false"), 2);
    assert_eq!(attempts(filter, r"printf 'conn\033[31m reset' >&2; false"), 2);
    assert_eq!(attempts(filter, "echo syntax error; false"), 1);
    assert_eq!(attempts(&format!("{filter} on=\"9\""), "echo connection reset; false"), 1);
}

#[test]
fn matching_sees_a_called_tasks_output_and_only_this_attempts() {
    let kdl = r#"
        task inner "[ -e once ] || echo busy; touch once; false"
        task t { retry 5 matching="busy"; call inner; }"#;
    let project = Project::new(kdl);
    project.run(&["t"]).exits(1).stdout_is("busy\n");
    assert_eq!(exit_codes(&project.history("t")[0]), json!([1, 1]));
}

#[test]
fn a_callee_that_fails_once_does_not_fail_the_run() {
    let kdl = r#"
        task inner "[ -e once ] || { touch once; false; }"
        task flaky { retry 1; call inner; }
        task t { needs flaky; run "echo done"; }"#;
    Project::new(kdl).run(&["t"]).prints("done\n");
}
