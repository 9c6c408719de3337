//! `--status`, `--logs` and `--history` for work in the background, and with a broken task file.

use serde_json::{Value, json};

use crate::supervisor::Supervised;
use crate::support::Project;

#[test]
fn a_started_worker_shows_as_json_until_it_is_stopped() {
    let project = Supervised::new("queue q worker=w; task w \"true\" private=#true; task other");
    project.run(&["--start", "w"]).succeeds();
    let worker = json!({ "queues": ["q"], "supervisor_pid": project.supervisor() });
    assert_eq!(project.status_of("w")["worker"], worker);
    assert_eq!(project.status_of("other").get("worker"), Some(&Value::Null));
    project.run(&["--stop", "w"]).succeeds();
    assert_eq!(project.status_of("w")["worker"], Value::Null);
}

#[test]
fn what_is_on_record_is_shown_while_the_task_file_is_broken() {
    let project = Supervised::new(
        r#"service db { run "echo up; cat"; ready output=up }
           task hello { history output=#true; run "echo hi" }
           task nightly { cron "@yearly"; run "true" }"#,
    );
    project.run(&["hello"]).succeeds();
    project.run(&["--start", "db", "nightly"]).succeeds();
    project.write("runner.kdl", "task hello {");
    let status = project.run(&["--status"]).succeeds().stderr_has("does not load");
    status.stdout_has("ready").stdout_has("success").stdout_has("is served in the background");
    assert_eq!(project.status_of("db")["kind"], "service");
    assert_eq!(project.status_of("hello")["state"], "success");
    project.run(&["--logs", "db"]).succeeds().stdout_has("Z up\n");
    project.run(&["--logs", "hello"]).prints("hi\n");
    assert_eq!(project.history("hello").len(), 1);
}

#[test]
fn with_nothing_on_record_a_broken_or_missing_task_file_is_an_error() {
    let project = Project::new("task hello { nedes x }");
    project.run(&["--logs", "hello"]).exits(2).stderr_has("did you mean `needs`?");
    project.run(&["--status", "-f", "missing.kdl"]).exits(2).stderr_has("missing.kdl");
}
