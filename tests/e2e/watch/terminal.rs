//! The status line and the keys.

use super::{WAITING, project, save};
use crate::support::is_alive;

const CAT: &str = r#"task show { sources "src/*"; run "echo . >> ran; echo got $(cat src/a); grep -qv bad src/a"; }"#;

#[test]
fn the_status_line_says_what_changed_and_how_it_went() {
    let project = project(CAT);
    let terminal = project.terminal(&["-w", "show"], 100);
    terminal.wait_for(WAITING);
    save(&project, "src/a", "bad");
    terminal.wait_until("the status is shown", |screen| {
        let status = screen.trim_end().lines().last().unwrap_or("");
        ["failed", "src/a changed", WAITING, "q quit"].iter().all(|part| status.contains(part))
    });
    assert!(terminal.screen().contains("got first"));
    assert_eq!(terminal.screen().matches(WAITING).count(), 1);
    terminal.send("\x03");
    terminal.wait().exits(130).stdout_lacks(WAITING);
    assert!(terminal.modes_are_restored());
}

#[test]
fn clear_empties_the_screen_before_each_wave() {
    let project = project(CAT);
    let terminal = project.terminal(&["-w", "--clear", "show"], 80);
    terminal.wait_for("got first");
    save(&project, "src/a", "second");
    terminal.wait_for("got second");
    assert!(!terminal.screen().contains("got first"));
}

#[test]
fn r_reruns_even_what_is_up_to_date_and_q_quits() {
    let project = project(CAT);
    let terminal = project.terminal(&["-w", "show"], 80);
    terminal.wait_for(WAITING);
    terminal.send("r");
    terminal.wait_until("it has rerun", |screen| screen.matches("got first").count() == 2);
    terminal.send("q");
    terminal.wait().succeeds();
    assert!(terminal.modes_are_restored());
}

#[test]
fn the_keys_work_while_a_task_runs() {
    let project = project(r#"task serve "echo $$ > serve.pid; echo . >> ran; exec sleep 100""#);
    let terminal = project.terminal(&["-w", "serve"], 80);
    project.wait_for_file("ran");
    terminal.send("r");
    terminal.wait_until("it has restarted", |_| project.lines("ran").len() == 2);
    terminal.send("q");
    terminal.wait().succeeds();
    assert!(!is_alive(project.pid_in("serve.pid")));
}

#[test]
fn an_interactive_task_and_a_question_get_what_is_typed() {
    let project = project(
        r#"task ask { watch "src/*"; confirm "Sure?"; interactive; run "printf 'na%s' me:; read name; echo hello $name"; }"#,
    );
    let terminal = project.terminal(&["-w", "ask"], 80);
    terminal.wait_for("Sure?");
    terminal.send("y\r");
    terminal.wait_for("name:");
    terminal.send("quarry\r");
    terminal.wait_for("hello quarry");
    terminal.wait_for(WAITING);
    terminal.send("q");
    terminal.wait().succeeds();
}

#[test]
fn the_keys_work_again_after_ctrl_z_and_fg() {
    let project = project(CAT);
    let shell = project.shell(80);
    shell.send("runner -w show\r");
    shell.wait_for(WAITING);
    shell.send("\x1a");
    shell.wait_for("Stopped");
    save(&project, "src/a", "meanwhile");
    shell.send("fg; echo code $?\r");
    shell.wait_for("got meanwhile");
    shell.send("q");
    shell.wait_for("code 0");
}
