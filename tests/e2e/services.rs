//! Services in the foreground.

use std::net::{Ipv4Addr, TcpListener, TcpStream};

use crate::support::{Project, is_alive, require_program, wait_until};

/// Takes its port only after a while, and is slow to give it up.
pub const LISTENER: &str = r#"
import os, signal, socket, sys, time
def leave(*_):
    time.sleep(0.3)
    os._exit(0)
signal.signal(signal.SIGTERM, leave)
time.sleep(0.2)
server = socket.socket()
server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
server.bind(("127.0.0.1", int(sys.argv[1])))
with open("listeners", "a") as listeners:
    print(os.getpid(), file=listeners)
server.listen()
while True:
    server.accept()[0].close()
"#;

fn hold_a_port() -> (TcpListener, u16) {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, port)
}

pub fn free_port() -> u16 {
    hold_a_port().1
}

/// `test` passes only if it starts after the service has made the file `up`.
fn needing(service: &str) -> Project {
    let test = r#"task test { needs db; run "test -e up"; run "touch tested" }"#;
    Project::new(&format!("service db {{\n{service}\n}}\n{test}"))
}

#[test]
fn without_a_probe_a_service_is_ready_once_started_and_ends_with_the_run() {
    let project = Project::new(
        r#"
        service db "echo $$ > pid; exec sleep 300"
        task test { needs db; run "until test -s pid; do sleep 0.01; done" }
        "#,
    );
    project.run(&["test"]).succeeds().stderr_has("1 succeeded, 1 stopped");
    assert!(!is_alive(project.pid_in("pid")));
}

#[test]
fn ready_waits_for_output() {
    let run = "echo booting; sleep 0.2; touch up; printf 'accepting on 12' >&2; exec sleep 300";
    let project = needing(&format!("run \"{run}\"; ready output=\"accepting on [0-9]+\""));
    project.run(&["test"]).succeeds();
}

#[test]
fn ready_waits_for_a_command() {
    needing(r#"run "sleep 0.2; touch up; exec sleep 300"; ready sh="test -e up""#)
        .run(&["test"])
        .succeeds();
}

#[test]
fn ready_waits_for_a_delay() {
    let project = needing(r#"run "touch up; exec sleep 300"; ready delay="400ms""#);
    let start = std::time::Instant::now();
    project.run(&["test"]).succeeds();
    assert!(start.elapsed().as_millis() >= 400);
}

#[test]
fn ready_waits_for_a_port() {
    if !require_program("python3") {
        return;
    }
    let port = free_port();
    let project = Project::new(&format!(
        r#"
        service db {{ run "python3 listen.py {port}"; ready port={port} }}
        task test {{ needs db; run "test -s listeners" }}
        "#
    ));
    project.file("listen.py", LISTENER).run(&["test"]).succeeds();
}

#[test]
fn tests_run_against_a_real_http_server_which_is_then_gone() {
    if !require_program("python3") {
        return;
    }
    let port = free_port();
    let output = Project::fixture("services").run(&[&format!("port={port}"), "test"]);
    output.succeeds().stdout_has("the front page is right");
    assert!(TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_err());
}

#[test]
fn a_port_that_something_else_holds_is_an_error_and_not_ready() {
    let (_holder, port) = hold_a_port();
    let project = needing(&format!("run \"touch up; exec sleep 300\"; ready port={port}"));
    project.run(&["test"]).exits(1).stderr_has(&format!("port {port}"));
    assert!(!project.exists("tested"));
}

#[test]
fn a_service_that_exits_before_it_is_ready_fails_those_who_need_it() {
    let project =
        needing(r#"run "touch up; echo no such $((1+1))nd disk; exit 7"; ready output=ok"#);
    project.run(&["test"]).exits(7).stderr_has("no such 2nd disk");
    assert!(!project.exists("tested"));
}

#[test]
fn exiting_with_zero_before_being_ready_is_a_failure_too() {
    let project = needing(r#"run "touch up"; ready output=ok"#);
    project.run(&["test"]).exits(1).stderr_has("ready");
    assert!(!project.exists("tested"));
}

#[test]
fn a_service_that_is_not_ready_in_time_is_stopped() {
    let project =
        needing(r#"run "echo $$ > up; exec sleep 300"; ready sh="false" timeout="300ms""#);
    project.run(&["test"]).exits(124).stderr_has("ready");
    assert!(project.lines("up").iter().all(|pid| !is_alive(pid.parse().unwrap())));
    assert!(!project.exists("tested"));
}

#[test]
fn retry_restarts_a_service_until_it_is_ready() {
    let run = "echo x >> tries; test $(wc -l < tries) -eq 3; touch up; echo ok; exec sleep 300";
    let project = needing(&format!("run \"{run}\"; ready output=ok; retry 5 delay=\"10ms\""));
    project.run(&["test"]).succeeds();
    assert_eq!(project.lines("tries").len(), 3);
}

#[test]
fn services_start_in_order_and_stop_in_reverse() {
    let project = Project::new(
        r#"
        service db { run "sh serve db 0"; ready output=ok }
        service api { needs db; run "sh serve api 0.2"; ready output=ok }
        task test { needs api; run "echo test >> order" }
        "#,
    );
    let serve = r#"trap 'sleep $2; echo -$1 >> order; exit' TERM; echo +$1 >> order; echo ok
        while :; do sleep 0.05 || :; done"#;
    project.write("serve", serve);
    project.run(&["-j1", "test"]).succeeds();
    assert_eq!(project.lines("order"), ["+db", "+api", "test", "-api", "-db"]);
}

#[test]
fn a_named_service_stays_until_it_is_interrupted() {
    let project = Project::new(
        r#"
        service db { run "echo $$ > pid; echo ok; exec sleep 300"; ready output=ok }
        task greet { on "service_ready:db"; run "touch greeted" }
        "#,
    );
    let running = project.spawn(&["db"]);
    project.wait_for_file("greeted");
    running.signal(libc::SIGINT);
    running.wait().exits(130);
    assert!(!is_alive(project.pid_in("pid")));
}

#[test]
fn under_watch_the_old_listener_is_gone_before_the_new_one_starts() {
    if !require_program("python3") {
        return;
    }
    let port = free_port();
    let project = Project::new(&format!(
        r#"service web {{ sources config; run "python3 listen.py {port} & wait"; ready port={port} }}"#
    ));
    let project = project.file("listen.py", LISTENER).file("config", "1");
    let watcher = project.spawn(&["--watch", "web"]);
    let first = project.pid_in("listeners");
    project.write("config", "2");
    watcher.wait_until("it listens again", || project.lines("listeners").len() == 2);
    assert!(!is_alive(first));
    watcher.signal(libc::SIGTERM);
    watcher.wait().stderr_lacks("in use");
    let second = project.lines("listeners")[1].parse().unwrap();
    wait_until("the listener is gone", || !is_alive(second));
}

#[test]
fn a_task_that_only_needs_services_says_how_to_keep_them_up() {
    let project = Project::new(r#"service api "sleep 600"; task dev { needs api; }"#);
    project.run(&["dev"]).succeeds().stderr_has("`runner api` keeps them up");
}
