//! `webhook` and `notify`.

use super::server::Server;
use crate::support::{Project, signal, wait_until};

fn hooked(server: &Server, kdl: &str) -> Project {
    Project::gated(&kdl.replace("URL", &server.url))
}

#[test]
fn a_webhook_gets_the_record_that_history_keeps() {
    let server = Server::answering(&[204]);
    let kdl = r#"task t {
        arg code
        vars { path sh="echo hook"; }
        webhook "URL/<< path >>"
        run "exit << code >>"
    }"#;
    let project = hooked(&server, kdl);
    project.run(&["t", "0"]).succeeds().stderr_lacks("warning");
    project.run(&["t", "3"]).exits(3);
    project.run(&["-n", "t", "0"]).succeeds();
    let records = project.history("t").into_iter().map(|run| ("/hook".to_owned(), run));
    assert_eq!(server.posts(), records.collect::<Vec<_>>());
    assert_eq!(server.posts()[1].1["exit_code"], 3);
}

#[test]
fn on_chooses_the_results_that_are_sent() {
    let server = Server::answering(&[200]);
    let kdl = r#"task t {
        arg script
        require sh="test << script >> != skip" else=skip
        webhook "URL/bad" on="failed cancelled"
        webhook "URL/skipped" on=skipped
        run "<< script | raw >>"
    }"#;
    let project = hooked(&server, kdl);
    project.run(&["t", "true"]).succeeds();
    project.run(&["t", "false"]).exits(1);
    project.run(&["t", "skip"]).succeeds();
    let running = project.spawn(&["t", "touch started; sleep 600"]);
    project.wait_for_file("started");
    running.signal(libc::SIGTERM);
    running.wait().exits(143);
    let posts = server.posts();
    let sent: Vec<_> = posts.iter().map(|(path, run)| format!("{path} {}", run["state"])).collect();
    assert_eq!(sent, [r#"/bad "failed""#, r#"/skipped "skipped""#, r#"/bad "cancelled""#]);
}

#[test]
fn a_server_that_recovers_gets_the_record() {
    let server = Server::answering(&[503, 200]);
    let project = hooked(&server, r#"task t { webhook "URL"; run "true"; }"#);
    project.run(&["t"]).succeeds().stderr_lacks("warning");
    assert_eq!(server.posts().len(), 2);
}

#[test]
fn a_server_that_answers_500_is_a_warning_that_history_keeps() {
    let server = Server::answering(&[500]);
    let project = hooked(&server, r#"task t { webhook "URL/private-path"; run "true"; }"#);
    project.run(&["t"]).succeeds().stderr_has("500").stderr_lacks("private-path");
    assert_eq!(server.posts().len(), 3);
    let [run] = &project.history("t")[..] else { panic!("not one run") };
    assert_eq!(run["state"], "success");
    assert!(run["warnings"][0].as_str().unwrap().contains("500"), "{run}");
}

#[test]
fn a_server_that_never_answers_holds_up_no_task_and_is_given_up_on() {
    let server = Server::answering(&[]);
    let kdl = r#"
        task t { webhook "URL"; run "true"; }
        task next { needs t; run "echo next"; }"#;
    let output = hooked(&server, kdl).run(&["next"]).prints("next\n");
    let (before, _) = output.stderr.split_once("did not answer in time").expect(&output.stderr);
    assert!(before.contains("echo next"), "{output}");
}

#[test]
fn the_wait_for_a_server_is_announced_and_one_interrupt_ends_it() {
    let server = Server::answering(&[]);
    let project = hooked(&server, r#"task t { webhook "URL/private-path"; run "true"; }"#);
    let running = project.spawn(&["t"]);
    running.wait_for(&format!("waiting for the webhook at {}", &server.url["http://".len()..]));
    running.signal(libc::SIGINT);
    running.wait().exits(130).stderr_has("was interrupted").stderr_lacks("private-path");
    assert!(project.history("t")[0]["warnings"][0].as_str().unwrap().contains("not delivered"));
}

#[test]
fn a_second_interrupt_ends_the_wait_to_report_the_first() {
    let server = Server::answering(&[]);
    let kdl = r#"task t { webhook "URL" on=cancelled; run "touch started; sleep 600"; }"#;
    let project = hooked(&server, kdl);
    let running = project.spawn(&["t"]);
    project.wait_for_file("started");
    running.signal(libc::SIGINT);
    wait_until("the record is sent", || !server.posts().is_empty());
    // The pid stays this test's until `is_running` has seen the end.
    wait_until("it gives up", || {
        signal(running.pid(), libc::SIGINT);
        !running.is_running()
    });
    running.wait().exits(130).stderr_lacks("did not answer");
}

#[test]
fn notify_tells_the_desktop_of_the_chosen_results() {
    let kdl = r#"
        task plain { arg code; notify; run "exit << code >>"; }
        task chosen { notify on=success; run "true"; }"#;
    let notifier = "#!/bin/sh\necho \"$*\" >> notes";
    let project = Project::new(kdl).script("bin/notify-send", notifier);
    project.sh("PATH=$PWD/bin:$PATH; runner plain 0 chosen plain 3").exits(3);
    let notes = project.read("notes");
    assert_eq!(notes.lines().count(), 2, "{notes}");
    assert!(notes.contains("chosen: success") && notes.contains("exit code 3"), "{notes}");
}

#[test]
fn notify_rings_the_bell_where_there_is_no_desktop() {
    let project = Project::new(r#"task t { notify; run "exit 3"; }"#)
        .script("bin/notify-send", "#!/bin/sh\nexit 1")
        .script("bin/osascript", "#!/bin/sh\nexit 1");
    let script = "PATH=$PWD/bin:$PATH; runner t";
    project.sh(script).exits(3).stderr_lacks("\x07");
    let terminal = project.terminal_running("sh", &["-c", script], 80);
    wait_until("the bell rings", || terminal.raw().contains('\x07'));
}
