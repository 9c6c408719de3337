//! What outlasts a supervisor, and what the next one makes of it.

use std::fs;
use std::path::PathBuf;

use serde_json::Value;

use super::{DB, Supervised};
use crate::support::{is_alive, signal, wait_until};

pub fn state_file(project: &Supervised) -> PathBuf {
    let folder = project.folder("XDG_STATE_HOME").join("runner/projects");
    let mut files = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    files.find(|path| path.extension().is_some_and(|it| it == "json")).unwrap()
}

pub fn state(project: &Supervised) -> Value {
    serde_json::from_slice(&fs::read(state_file(project)).unwrap()).unwrap()
}

fn keeper(project: &Supervised) -> i32 {
    state(project)["services"][0]["keeper"]["process"]["pid"].as_i64().unwrap() as i32
}

#[test]
fn a_service_runs_and_logs_on_after_its_supervisor_is_killed() {
    let project = Supervised::new(
        r#"service db "echo $$ >> pids; until test -e go; do sleep 0.02; done; seq 99999; exec sleep 300""#,
    );
    project.run(&["--start", "db"]).succeeds();
    project.kill_supervisor();
    project.write("go", "");
    project.wait_for_log("db", "99999");
    assert_eq!(project.status_of("db")["service"]["state"], "ready");
    assert_eq!(project.status_of("db")["service"]["supervisor_pid"], Value::Null);
    assert_eq!(project.status_of("db")["state"], "running");
}

#[test]
fn the_next_supervisor_adopts_a_service_with_its_input_and_its_restarts() {
    let earlier_step = "retry 3\nrun \"echo x >> prepared\"\nrun #";
    let project = Supervised::new(&DB.replace("run #", earlier_step));
    project.sh("WHO=first runner --start db").succeeds();
    project.kill_supervisor();
    project.run(&["--start", "db"]).succeeds().stderr_has("already running");
    project.run(&["--send", "db", "hello"]).succeeds();
    project.wait_for_log("db", "got hello");
    assert_eq!((project.pids().len(), project.lines("prepared").len()), (1, 1));
    let history = project.run(&["--history", "db", "--json"]).json();
    assert_eq!((history.as_array().unwrap().len(), &history[0]["state"]), (1, &"running".into()));
    signal(project.pids()[0], libc::SIGKILL);
    wait_until("it has restarted as it was started", || {
        project.run(&["--logs", "db"]).stdout.matches("up first").count() == 2
    });
}

#[test]
fn a_service_whose_command_uses_an_earlier_output_is_adopted_too() {
    let kdl = DB.replace("run #\"", "run \"echo x\" into=word\nrun #\": << word >>; ");
    let project = Supervised::new(&kdl);
    project.run(&["--start", "db"]).succeeds();
    project.kill_supervisor();
    project.run(&["--send", "db", "hello"]).succeeds();
    project.wait_for_log("db", "got hello");
}

#[test]
fn a_service_that_died_unwatched_is_orphaned() {
    let project = Supervised::new(&format!("{DB}{}", DB.replace("service db", "service other")));
    project.sh("runner --start db && runner --start other").succeeds();
    project.kill_supervisor();
    signal(project.pids()[0], libc::SIGKILL);
    project.wait_for_log("db", "ended by SIGKILL");
    project.run(&["--send", "other", "x"]).succeeds();
    assert_eq!(project.status_of("db")["state"], "orphaned");
    assert_eq!(project.status_of("other")["state"], "running");
}

#[test]
fn a_service_that_the_file_has_lost_is_stopped_by_the_next_supervisor() {
    for edited in ["service {", "task other"] {
        let project = Supervised::new(DB);
        project.run(&["--start", "db"]).succeeds();
        project.kill_supervisor();
        project.write("runner.kdl", edited);
        project.run(&["--stop"]).succeeds();
        assert_eq!(project.live_pids(), [0; 0]);
    }
}

#[test]
fn a_recorded_pid_that_is_now_another_process_is_left_alone() {
    let project = Supervised::new(DB);
    project.run(&["--start", "db"]).succeeds();
    let (path, mut stale) = (state_file(&project), state(&project));
    project.run(&["--shutdown"]).succeeds();
    let mut bystander = project.command("sleep", &["300"]).spawn().unwrap();
    for pid in ["/supervisor/process/pid", "/services/0/keeper/process/pid", "/services/0/pid"] {
        *stale.pointer_mut(pid).unwrap() = bystander.id().into();
    }
    // Starts are counted in hundredths of a second, and this one must not fall into the same.
    fs::write(path, stale.to_string().replace(r#""start_time":"#, r#""start_time":1,"was":"#))
        .unwrap();
    let outputs =
        [&["--stop", "db"][..], &["--start", "db"], &["--shutdown"]].map(|it| project.run(it));
    let survived = bystander.try_wait().unwrap().is_none();
    bystander.kill().and_then(|()| bystander.wait()).unwrap();
    assert!(survived);
    outputs.into_iter().for_each(|output| drop(output.succeeds()));
    assert_eq!(project.pids().len(), 2);
}

#[test]
fn of_supervisors_that_start_at_once_after_a_kill_exactly_one_serves() {
    let names: Vec<String> = (0..6).map(|number| format!("s{number}")).collect();
    let services = names.iter().map(|name| DB.replace("service db", &format!("service {name}")));
    let project = Supervised::new(&(services.collect::<String>() + DB));
    project.run(&["--start", "db"]).succeeds();
    let stale = PathBuf::from(state(&project)["supervisor"]["socket"].as_str().unwrap());
    project.kill_supervisor();
    assert!(stale.exists());
    let twice = names.iter().chain(&names);
    let clients: Vec<_> = twice.map(|name| project.spawn(&["--start", name])).collect();
    clients.into_iter().for_each(|client| drop(client.wait().succeeds()));
    assert_eq!((project.pids().len(), project.live_pids().len()), (7, 7));
    // Seven keepers and one supervisor.
    assert_eq!(fs::read_dir(stale.parent().unwrap()).unwrap().count(), 8);
}

#[test]
fn a_killed_keeper_takes_its_service_along() {
    let project = Supervised::new(DB);
    project.run(&["--start", "db"]).succeeds();
    signal(keeper(&project), libc::SIGKILL);
    wait_until("the run has failed", || project.status_of("db")["state"] == "failed");
    wait_until("the service is gone", || project.live_pids().is_empty());
}

#[test]
fn term_to_the_supervisor_stops_all_that_it_runs() {
    let project = Supervised::new(DB);
    project.run(&["--start", "db"]).succeeds();
    let (supervisor, keeper) = (project.supervisor().unwrap(), keeper(&project));
    signal(supervisor, libc::SIGTERM);
    wait_until("the supervisor has left", || !is_alive(supervisor));
    assert!(!is_alive(keeper) && project.live_pids().is_empty());
}

#[test]
fn state_of_a_newer_version_is_refused_and_kept() {
    let project = Supervised::new(DB);
    project.run(&["--disable", "db"]).succeeds();
    let path = state_file(&project);
    fs::write(&path, r#"{"version": 99}"#).unwrap();
    project.run(&["--start", "db"]).exits(1).stderr_has("newer runner");
    assert_eq!(fs::read_to_string(&path).unwrap(), r#"{"version": 99}"#);
    fs::remove_file(path).unwrap();
}
