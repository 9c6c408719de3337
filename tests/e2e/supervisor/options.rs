//! What each Background option does.

use std::fs;

use super::{DB, Supervised};
use crate::services::{LISTENER, free_port};
use crate::support::{Project, in_repository, is_alive, require_program, wait_until};

#[test]
fn start_leaves_a_service_up_and_stop_leaves_no_process() {
    let project = Supervised::new(DB);
    // The substitution ends only once nothing holds its pipe, on any descriptor.
    project.sh("said=$(runner --start db 2>&1 7>&1); echo $said").succeeds().stdout_has("ready");
    let (pid, supervisor) = (project.pids()[0], project.supervisor().unwrap());
    let service = &project.status_of("db")["service"];
    assert_eq!((&service["state"], &service["pid"]), (&"ready".into(), &pid.into()));
    project.run(&["--status"]).stdout_has(&pid.to_string());
    project.run(&["--stop", "db"]).succeeds().stderr_has("stopped");
    assert!(!is_alive(pid));
    wait_until("the idle supervisor has left", || !is_alive(supervisor));
    assert_eq!(fs::read_dir(project.folder("XDG_RUNTIME_DIR").join("runner")).unwrap().count(), 0);
}

#[test]
fn only_start_starts_a_supervisor() {
    let project = Supervised::new(&format!("{DB}\ntask test {{ needs db }}"));
    for words in [&["test"][..], &["--status"], &["--stop"], &["--shutdown"], &["--trigger", "x"]] {
        project.run(words).succeeds();
    }
    project.run(&["--send", "db", "x"]).exits(1).stderr_has("not running");
    assert!(!project.folder("XDG_STATE_HOME").join("runner").exists());
}

#[test]
fn a_running_service_is_reported_and_force_restarts_it() {
    let project = Supervised::new(DB);
    project.run(&["--start", "db"]).succeeds();
    project.run(&["--start", "db"]).succeeds().stderr_has("already running");
    assert_eq!(project.pids().len(), 1);
    project.run(&["--start", "db", "--force"]).succeeds();
    assert_eq!(project.live_pids(), project.pids()[1..]);
}

#[test]
fn a_failed_start_gives_the_code_and_the_last_lines() {
    let project =
        Supervised::new(r#"service db { run "echo $((6*7)) woes; exit 7"; ready output=up }"#);
    project.run(&["--start", "db"]).exits(7).stderr_has("42 woes");
    project.run(&["--logs", "db"]).stdout_has("42 woes").stdout_has("exited with code 7");
    assert_eq!(project.status_of("db")["state"], "failed");
}

#[test]
fn wrong_names_are_refused_with_a_suggestion() {
    let project = Supervised::new(DB);
    for option in ["--start", "--stop", "--restart", "--enable", "--disable", "--cancel"] {
        project.run(&[option, "dbb"]).exits(2).stderr_has("did you mean `db`");
    }
    project.run(&["--start"]).exits(2);
}

#[test]
fn a_service_gets_the_environment_of_its_own_caller() {
    let project = Supervised::new(&format!("{DB}{}", DB.replace("service db", "service other")));
    project.sh("WHO=first runner --start db && runner --start other").succeeds();
    project.run(&["--logs", "db"]).stdout_has("up first");
    project.run(&["--logs", "other"]).stdout_has("up \n");
}

#[test]
fn restart_keeps_the_arguments_and_picks_up_an_edit() {
    let kdl = |word| {
        format!(
            r#"service db {{ arg n; run "echo {word} << n >>; exec sleep 300"; ready output=" " }}"#
        )
    };
    let project = Supervised::new(&kdl("old"));
    project.run(&["--start", "db", "5"]).succeeds();
    project.write("runner.kdl", format!("task first\n{}", kdl("new")));
    project.run(&["--restart", "db"]).succeeds();
    project.run(&["--logs", "db"]).stdout_has("old 5").stdout_has("new 5");
}

#[test]
fn a_service_can_be_stopped_when_the_file_is_broken_or_has_lost_it() {
    for edited in ["service {", "task other"] {
        let project = Supervised::new(DB);
        project.run(&["--start", "db"]).succeeds();
        project.write("runner.kdl", edited);
        project.run(&["--stop", "db"]).succeeds();
        assert_eq!(project.live_pids(), [0; 0]);
    }
}

#[test]
fn restart_waits_until_a_wrapped_slow_listener_is_gone() {
    if !require_program("python3") {
        return;
    }
    let port = free_port();
    let project = Supervised::new(&format!(
        r#"service web {{ run "python3 listen.py {port} & wait"; ready port={port} }}"#
    ));
    project.write("listen.py", LISTENER);
    project.run(&["--start", "web"]).succeeds();
    project.run(&["--restart", "web"]).succeeds();
    assert_eq!(project.lines("listeners").len(), 2);
    assert!(!is_alive(project.pid_in("listeners")));
}

#[test]
fn what_a_service_needs_stays_up_with_it_and_comes_back_with_it() {
    let api = DB.replace("service db {", "service api {\nneeds db");
    let project = Supervised::new(&format!("{DB}{api}"));
    project.run(&["--start", "api"]).succeeds();
    assert_eq!(project.live_pids().len(), 2);
    project.run(&["--restart", "db"]).succeeds();
    assert_eq!(project.live_pids().len(), 2);
    assert!(!is_alive(project.pids()[0]));
    project.run(&["--stop"]).succeeds();
    assert_eq!(project.live_pids(), [0; 0]);
}

#[test]
fn retry_restarts_a_supervised_service_that_crashes() {
    let project = Supervised::new(&DB.replace("ready", "retry 1 delay=\"10ms\"\nready"));
    project.run(&["--start", "db"]).succeeds();
    crate::support::signal(project.pids()[0], libc::SIGKILL);
    wait_until("it is ready again", || {
        project.pids().get(1).is_some_and(|pid| project.status_of("db")["service"]["pid"] == *pid)
    });
}

#[test]
fn a_plain_run_reuses_a_supervised_service_and_leaves_it_up() {
    let project = Supervised::new(&format!("{DB}\ntask test {{ needs db; run \"echo tested\" }}"));
    project.run(&["--start", "db"]).succeeds();
    project.run(&["test"]).succeeds().stdout_has("tested");
    assert_eq!((project.pids().len(), project.live_pids().len()), (1, 1));
    project.run(&["--history", "db"]).stdout_lacks("up-to-date");
}

#[test]
fn a_plain_run_waits_for_a_service_that_the_supervisor_is_still_preparing() {
    let prepare = "run \"touch preparing; until test -e go; do sleep 0.02; done\"\nrun #";
    let test = r#"task test { needs db; run "test -s pids" }"#;
    let project = Supervised::new(&(DB.replace("run #", prepare) + test));
    let starting = project.spawn(&["--start", "db"]);
    project.wait_for_file("preparing");
    let run = project.spawn(&["test"]);
    run.wait_for("waits for its start in the background");
    project.write("go", "");
    run.wait().succeeds().stderr_has("already up");
    starting.wait().succeeds();
    assert_eq!(project.pids().len(), 1);
}

#[test]
fn the_log_of_a_service_has_its_earlier_steps_and_opens_in_version_1() {
    let project = Supervised::new(&DB.replace("run #", "run \"echo preparing\"\nrun #"));
    let sample = fs::read_to_string(in_repository("fixtures/formats/v1/service.log")).unwrap();
    project.write(".runner/services/db.log", &sample);
    project.run(&["--logs", "db"]).prints(&sample);
    project.run(&["--start", "db"]).succeeds();
    let log = project.run(&["--logs", "db"]).stdout_has(&sample).stdout_has("Z preparing\n");
    assert_eq!(log.stdout.matches("Z up").count(), 1);
}

#[test]
fn send_writes_a_line_and_follow_shows_the_answer() {
    let project = Supervised::new(DB);
    project.run(&["--start", "db"]).succeeds();
    let follower = project.spawn(&["--logs", "db", "--follow"]);
    follower.wait_for("Z up");
    project.run(&["--send", "db", "--", "-n $HOME"]).succeeds();
    follower.wait_for("Z got -n $HOME\n");
    project.run(&["--restart"]).succeeds();
    project.run(&["--send", "db", "again"]).succeeds();
    follower.wait_for("got again");
}

#[test]
fn the_log_of_a_service_that_prints_without_end_stays_under_its_cap() {
    let project = Supervised::new(
        r#"service flood { run "yes $(printf %0999d 1) | head -n 20000; echo done; exec yes"; ready output=done }"#,
    );
    project.run(&["--start", "flood"]).succeeds();
    project.run(&["--stop"]).succeeds();
    let logs = fs::read_dir(project.path(".runner/services")).unwrap();
    let sizes: Vec<u64> = logs.map(|log| log.unwrap().metadata().unwrap().len()).collect();
    assert!(sizes.len() == 2 && sizes.iter().all(|size| *size <= 4 << 20), "{sizes:?}");
}

#[test]
fn a_secret_reaches_neither_the_log_nor_the_state() {
    let project = Supervised::new(
        r#"service db { arg key secret=#true; run "echo key << key >> set; exec sleep 300"; ready output=set }"#,
    );
    project.sh("TOKEN=hunter2 runner --start db hunter2").succeeds().stderr_lacks("hunter2");
    project.run(&["--logs", "db"]).stdout_has("key *** set");
    project.sh(r#"grep -r hunter2 .runner "$HOME""#).exits(1);
}

#[test]
fn a_disabled_service_stops_and_cannot_start_until_it_is_enabled() {
    let project = Supervised::new(&format!("{DB}\nservice api {{ needs db; run \"sleep 300\" }}"));
    project.run(&["--start", "db"]).succeeds();
    project.run(&["--disable", "db"]).succeeds();
    assert_eq!(project.live_pids(), [0; 0]);
    assert_eq!(project.status_of("db")["disabled"], true);
    project.run(&["--start", "db"]).exits(1).stderr_has("--enable db");
    project.run(&["--start", "api"]).exits(1).stderr_has("--enable db");
    project.run(&["--enable", "db"]).succeeds();
    project.run(&["--start", "db"]).succeeds();
}

#[test]
fn a_plain_task_runs_in_the_background_until_it_is_cancelled() {
    let project = Supervised::new(r#"task slow "echo $$ >> pids; exec sleep 300""#);
    project.run(&["--start", "slow"]).succeeds();
    project.pid_in("pids");
    project.run(&["--cancel", "slow"]).succeeds();
    assert_eq!(project.live_pids(), [0; 0]);
    assert_eq!(project.status_of("slow")["state"], "cancelled");
    project.run(&["--cancel", "slow"]).exits(1).stderr_has("not running");
}

const HANDLER: &str =
    r#"task handle { on ping; run "echo $PPID > parent; echo pong $WHO; exit 3" }"#;

#[test]
fn a_trigger_runs_in_the_supervisor_and_brings_back_output_and_code() {
    let project = Supervised::new(&format!("{DB}{HANDLER}"));
    project.run(&["--start", "db"]).succeeds();
    project.sh("WHO=me runner --trigger ping").exits(3).stdout_is("pong me\n");
    assert_eq!(Some(project.pid_in("parent")), project.supervisor());
}

#[test]
fn a_trigger_goes_to_a_running_watcher() {
    let project =
        Supervised::new(&format!("{HANDLER}\ntask idle {{ sources x; run \"touch up\" }}"));
    let watcher = project.spawn(&["--watch", "idle"]);
    project.wait_for_file("up");
    project.run(&["--trigger", "ping"]).exits(3);
    assert_eq!(project.pid_in("parent"), watcher.pid());
    watcher.wait_for("pong");
}

#[test]
fn projects_are_kept_apart_however_deep_they_lie() {
    let deep = ["a-rather-long-name-for-a-folder"; 10].join("/");
    let project = Supervised(Project::new(DB).file(&format!("{deep}/runner.kdl"), DB));
    project.run(&["--start", "db"]).succeeds();
    let started = project.run_in(&deep, &["--start", "db"]);
    project.run_in(&deep, &["--shutdown"]).succeeds();
    started.succeeds().stderr_lacks("already");
    assert!(!is_alive(project.pid_in(&format!("{deep}/pids"))));
    assert_eq!(project.live_pids().len(), 1);
}
