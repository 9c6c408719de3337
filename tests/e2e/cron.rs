//! Schedules on the real clock. What depends on the date is tested in `src/schedule`.

use crate::supervisor::Supervised;
use crate::support::{Project, is_alive, wait_until};

const EVERY_SECOND: &str = r#"task tick { cron "* * * * * *"; run "echo << event >> >> ticks" }"#;

fn wait_for_ticks(project: &Project, count: usize) {
    wait_until(&format!("{count} ticks have run"), || project.lines("ticks").len() >= count);
}

#[test]
fn a_bad_schedule_is_a_load_error_with_its_place() {
    for (setting, cause) in [
        (r#""61 * * * *""#, "not a cron expression"),
        (r#""0 0 30 2 *""#, "never comes"),
        (r#""@daily" tz="Mars/Olympus""#, "no time zone"),
    ] {
        let project = Project::new(&format!("task a {{\n    cron {setting}\n}}"));
        project.run(&["--start", "a"]).exits(2).stderr_has(cause).stderr_has("runner.kdl:2");
    }
}

#[test]
fn start_serves_a_schedule_until_it_is_stopped() {
    let project = Supervised::new(EVERY_SECOND);
    project.run(&["--start", "tick"]).succeeds().stderr_has("next");
    let supervisor = project.supervisor().unwrap();
    wait_for_ticks(&project, 2);
    assert_eq!(project.lines("ticks")[0], "cron:tick");
    project.run(&["--stop", "tick"]).succeeds();
    wait_until("the supervisor has left", || !is_alive(supervisor));
}

#[test]
fn status_shows_the_next_tick_and_an_edit_moves_it() {
    let yearly = |month| format!(r#"task report {{ cron "0 9 1 {month} *" tz="Asia/Tokyo" }}"#);
    let project = Supervised::new(&yearly(1));
    assert_eq!(project.status_of("report")["schedule"]["server_pid"], serde_json::Value::Null);
    project.run(&["--start", "report"]).succeeds();
    let schedule = &project.status_of("report")["schedule"];
    assert!(schedule["next_tick"].as_str().unwrap().ends_with("-01-01T00:00:00Z"), "{schedule}");
    assert_eq!(schedule["server_pid"], project.supervisor().unwrap());
    project.run(&["--status"]).stdout_has("-01-01 09:00");
    project.write("runner.kdl", EVERY_SECOND.replace("task tick", "task report"));
    wait_for_ticks(&project, 1);
}

#[test]
fn a_tick_missed_inside_the_window_runs_once() {
    let project =
        Supervised::new(r#"task tick { cron "@yearly" catch-up="800d"; run "echo >> ticks" }"#);
    project.write(".runner/cron.json", r#"{"version": 1, "served_until": {"tick": 1000}}"#);
    project.run(&["--start", "tick"]).succeeds();
    wait_until("it has run", || project.status_of("tick")["state"] == "success");
    project.run(&["--shutdown"]).succeeds();
    project.run(&["--start", "tick"]).succeeds();
    project.run(&["--shutdown"]).succeeds();
    assert_eq!(project.run(&["--history", "tick", "--json"]).stdout.matches("\"id\"").count(), 1);
}

#[test]
fn each_retrigger_mode_decides_whether_a_tick_runs() {
    let task = |name: &str, mode: &str, then: &str| {
        format!(
            "task {name} {{ cron \"* * * * * *\" retrigger={mode}; run \"echo >> {name}; {then}\" }}\n"
        )
    };
    let tasks = [
        task("finish", "finish", "sleep 300"),
        task("always", "always", "sleep 300"),
        task("passing", "success", "true"),
        task("broken", "success", "false"),
        task("failing", "fail", "false"),
        task("mended", "fail", "true"),
    ];
    let project = Supervised::new(&format!("jobs 8\n{}", tasks.concat()));
    project.run(&["--start", "*"]).succeeds();
    let runs = |names: [&str; 3]| names.map(|name| project.lines(name).len());
    wait_until("three go on", || {
        runs(["always", "passing", "failing"]).iter().all(|runs| *runs >= 3)
    });
    assert_eq!(runs(["finish", "broken", "mended"]), [1; 3]);
}

#[test]
fn a_disabled_schedule_lets_its_ticks_pass() {
    let other = r#"task other { cron "* * * * * *"; run "echo >> other" }"#;
    let project = Supervised::new(&format!("{EVERY_SECOND}\n{other}"));
    project.run(&["--disable", "tick"]).succeeds();
    let watcher = project.spawn(&["--watch"]);
    watcher.wait_until("the other has run twice", || project.lines("other").len() >= 2);
    assert!(!project.exists("ticks"));
    project.run(&["--enable", "tick"]).succeeds();
    wait_for_ticks(&project, 1);
}

#[test]
fn a_watcher_and_a_supervisor_never_both_run_one_tick() {
    let project = Supervised::new(EVERY_SECOND);
    let start = std::time::Instant::now();
    let _watcher = project.spawn(&["--watch"]);
    project.run(&["--start", "tick"]).succeeds();
    wait_for_ticks(&project, 4);
    assert!(project.lines("ticks").len() as u64 <= start.elapsed().as_secs() + 1);
}
