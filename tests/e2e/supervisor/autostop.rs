//! `autostop`, with real shells.

use super::{DB, Supervised};
use crate::support::{Terminal, is_alive, require_program, wait_until};

/// `db` stops by itself, and `other` does not.
fn project() -> Supervised {
    let other = DB.replace("service db", "service other");
    Supervised::new(&(DB.replace("ready", "autostop\nready") + &other))
}

fn start_from(project: &Supervised, shell: &Terminal, activate: &str) {
    shell.send(&format!("{activate}\r"));
    shell.send("runner --start db && runner --start other && touch started\r");
    project.wait_for_file("started");
}

fn stops_when_the_shell_leaves(program: &str, options: &[&str], activate: &str) {
    if !require_program(program) {
        return;
    }
    let project = project();
    let shell = project.terminal_running(program, options, 100);
    start_from(&project, &shell, activate);
    shell.send("cd ..\r");
    wait_until("only the other is left", || project.live_pids() == project.pids()[1..]);
}

#[test]
fn a_service_stops_when_bash_leaves_the_project() {
    stops_when_the_shell_leaves("bash", &["--norc", "-i"], r#"eval "$(runner --activate bash)""#);
}

#[test]
fn a_service_stops_when_zsh_leaves_the_project() {
    stops_when_the_shell_leaves("zsh", &["-fi"], r#"eval "$(runner --activate zsh)""#);
}

#[test]
fn a_service_stops_when_fish_leaves_the_project() {
    stops_when_the_shell_leaves("fish", &["--no-config", "-i"], "runner --activate fish | source");
}

#[test]
fn a_service_stays_until_the_last_shell_has_left_or_died() {
    let (project, activate) = (project(), r#"eval "$(runner --activate bash)""#);
    let (first, second) = (project.shell(100), project.shell(100));
    second.send(&format!("mkdir sub; cd sub; {activate}; touch here\r"));
    project.wait_for_file("sub/here");
    start_from(&project, &first, activate);
    first.send("cd ..\r");
    // The supervisor looks once a second.
    first.send("sleep 1.5; touch project/left\r");
    project.wait_for_file("left");
    assert!(is_alive(project.pids()[0]));
    drop(second);
    wait_until("the service has stopped", || !is_alive(project.pids()[0]));
}
