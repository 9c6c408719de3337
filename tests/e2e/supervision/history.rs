//! `--history`, `--logs` and `--status`.

use std::collections::HashSet;

use serde_json::{Value, json};

use crate::support::{Project, wait_until};

fn status(project: &Project, task: &str) -> Value {
    let all = project.run(&["--status", "--json"]).succeeds().json();
    all.as_array().unwrap().iter().find(|entry| entry["name"] == task).unwrap()["state"].clone()
}

#[test]
fn a_record_holds_the_cause_commands_attempts_and_times() {
    let kdl = r#"
        vars { code 3; }
        task a { on "go"; run "true"; }
        task b { on "command_success:a"; run "sleep 0.02"; run "exit << code >>"; }"#;
    let project = Project::new(kdl);
    project.run(&["--trigger", "go"]).exits(3);
    let [run] = &project.history("b")[..] else { panic!("not one run") };
    assert_eq!(run["cause"], json!(["go", "command_success:a"]));
    assert_eq!(run["commands"], json!(["sleep 0.02", "exit 3"]));
    assert_eq!((&run["state"], &run["exit_code"]), (&json!("failed"), &json!(3)));
    assert_eq!(super::exit_codes(run), json!([3]));
    assert!(run["duration_ms"].as_u64().unwrap() >= 20, "{run}");
    assert!(run["time_in_state_ms"]["running"].is_u64(), "{run}");

    let table = project.run(&["--history"]).succeeds().stdout;
    let [a, b] = table.lines().collect::<Vec<_>>()[..] else { panic!("{table}") };
    assert!(a.contains(" a  success") && b.contains(" b  failed") && b.contains("exit code 3"));
}

#[test]
fn every_change_of_state_is_in_the_event_log() {
    let project = Project::new(r#"task t { retry 1; run "exit << 2 - attempt >>"; }"#);
    project.run(&["--events", "events", "t"]).succeeds();
    let mut states = vec![json!("scheduled")];
    for line in project.lines("events") {
        let entry: Value = serde_json::from_str(&line).unwrap();
        if entry["type"] == "state" {
            assert_eq!(Some(&entry["from"]), states.last());
            states.push(entry["to"].clone());
        }
    }
    let expected = "scheduled checking starting running retrying starting running success";
    assert_eq!(states, expected.split(' ').collect::<Vec<_>>());
}

#[test]
fn before_any_run_inspecting_says_so_and_writes_nothing() {
    let project = Project::new(r#"task test "true""#);
    project.run(&["--status"]).prints("test  never run\n");
    project.run(&["--history"]).prints("").stderr_has("nothing has run");
    project.run(&["--logs", "test"]).exits(1).stderr_has("no run");
    project.run(&["--history", "tset"]).exits(2).stderr_has("`test`");
    assert_eq!((status(&project, "test"), project.history("test")), (json!("never-run"), vec![]));
    assert!(!project.exists(".runner"));
}

#[test]
fn another_process_sees_a_running_task_and_its_output_so_far() {
    let kdl = r#"task t { history 5 output=#true; run "echo begun; ./await go"; }"#;
    let project = Project::gated(kdl);
    let running = project.spawn(&["t"]);
    running.wait_until("the log is seen", || project.run(&["--logs", "t"]).stdout == "begun\n");
    assert_eq!(status(&project, "t"), "running");
    project.write("go", "");
    running.wait().prints("begun\n");
    assert_eq!(status(&project, "t"), "success");
}

#[test]
fn a_run_whose_runner_died_is_orphaned_until_the_next() {
    let project = Project::gated(r#"task t "./await go""#);
    let running = project.spawn(&["t"]);
    wait_until("it runs", || status(&project, "t") == "running");
    running.signal(libc::SIGKILL);
    wait_until("it is orphaned", || status(&project, "t") == "orphaned");
    project.write("go", "");
    project.run(&["t"]).succeeds();
    let states: Vec<_> = project.history("t").iter().map(|run| run["state"].clone()).collect();
    assert_eq!(states, ["orphaned", "success"]);
}

#[test]
fn each_task_keeps_its_own_number_of_runs() {
    let kdl = r#"
        vars { n 0; }
        task usual "true << n >>"
        task two { history 2; run "true << n >>"; }
        task none { history 0; run "true << n >>"; }"#;
    let project = Project::new(kdl);
    for n in 1..=12 {
        project.run(&[&format!("n={n}"), "usual", "two", "none"]).succeeds();
    }
    for (task, kept, oldest) in [("usual", 10, 3), ("two", 2, 11), ("none", 1, 12)] {
        let runs = project.history(task);
        assert_eq!(runs.len(), kept);
        assert_eq!(runs[0]["commands"][0], format!("true {oldest}"));
    }
}

#[test]
fn output_is_kept_when_it_is_captured() {
    let kdl = r#"
        task a "echo out; echo err >&2"
        task b "true"
        task parts { each 1 2; history 1 output=#true; run "echo part << item >>"; }
        task fresh { sources "runner.kdl"; history 5 output=#true; run "echo built"; }"#;
    let project = Project::new(kdl);
    project.run(&["a"]).succeeds();
    project.run(&["--logs", "a"]).prints("").stderr_has("output=#true");
    project.run(&["-j2", "-p", "a", "b"]).succeeds();
    project.run(&["--logs", "a"]).stdout_has("out\n").stdout_has("err\n");
    for _ in 0..2 {
        project.run(&["-j1", "parts", "fresh"]).succeeds();
    }
    project.run(&["--logs", "parts"]).prints("part 1\npart 2\n");
    let log = project.run(&["--logs", "fresh", "--json"]).json();
    assert_eq!((&log["output"], &log["run"]["state"]), (&json!("built\n"), &json!("success")));
}

#[test]
fn many_processes_write_at_once_and_lose_nothing() {
    let kdl = r#"
        task t { history 1000; emit "passed"; }
        task noise { history 1; run ": << 'x' * 20000 >>"; }
        task many { call t; call noise; call t; call noise; call t; call noise; }"#;
    let project = Project::new(kdl);
    for running in [(); 16].map(|()| project.spawn(&["-s", "many"])) {
        running.wait().succeeds().stderr_is("");
    }
    let runs = project.history("t");
    assert_eq!(runs.iter().map(|run| run["id"].to_string()).collect::<HashSet<_>>().len(), 48);
    assert!(runs.iter().all(|run| run["state"] == "success"));
}

#[test]
fn tasks_run_where_state_cannot_be_written() {
    let project = Project::new(r#"task t { lock l; run "echo ran"; }"#).file(".runner", "a file");
    project.run(&["t"]).prints("ran\n").stderr_has("history is not kept");
}

#[test]
fn a_task_may_delete_the_state_folder() {
    let project = Project::new(r#"task clean "rm -r .runner"; task t "true""#);
    project.run(&["clean", "t"]).succeeds().stderr_lacks("warning");
    assert_eq!(status(&project, "t"), "success");
    assert!(project.exists(".runner/.gitignore"));
}

#[test]
fn a_run_is_on_record_while_its_output_waits_for_a_reader() {
    let project = Project::new(r#"task a "seq 1 200000"; task b "true"; task all { needs a b; }"#);
    let (unread, output) = std::io::pipe().unwrap();
    let mut command = project.command("runner", &["-j2", "--output", "group", "all"]);
    let mut runner = command.stdout(output).stderr(std::process::Stdio::null()).spawn().unwrap();
    wait_until("the record", || project.history("a").iter().any(|run| run["state"] == "success"));
    assert!(runner.try_wait().unwrap().is_none(), "it did not wait for the reader");
    drop(unread);
    runner.wait().unwrap();
}
