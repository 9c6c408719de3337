//! `--choose`, on a real terminal.

use crate::support::Project;

const TASKS: &str = r#"
vars { who "nobody" }
task build desc="Compile everything" "echo ran build for << who >>"
task "db:migrate" "echo ran migrate"
task hidden private=#true
task deploy {
    arg env choices="dev prod"
    arg token secret=#true
    run "echo << env >> << token >> > deployed"
}
"#;

#[test]
fn letters_narrow_the_list_and_enter_runs_the_task() {
    let project = Project::new(TASKS);
    for (keys, expected) in [
        ("\r", "ran build for me"),
        ("dbm\r", "ran migrate"),
        ("\x1b[B\r", "ran migrate"),
        ("everyzz\x7f\x7f\r", "ran build for me"),
    ] {
        let terminal = project.terminal(&["--choose", "-s", "who=me"], 40);
        terminal.wait_for("task>\n> build       Compile everything\n  db:migrate\n  deploy");
        terminal.send(keys);
        terminal.wait().prints(&format!("{expected}\n"));
        assert!(terminal.modes_are_restored());
    }
}

#[test]
fn required_arguments_are_asked_for() {
    let project = Project::new(TASKS);
    let terminal = project.terminal(&["--choose"], 80);
    for (prompt, keys) in
        [("task>", "dep\r"), ("env>", "pr\r"), ("token>", "hünter2"), ("*******", "\r")]
    {
        terminal.wait_for(prompt);
        terminal.send(keys);
    }
    terminal.wait().succeeds();
    assert_eq!(project.read("deployed"), "prod hünter2\n");
    assert!(!terminal.raw().contains("hünter2"), "{}", terminal.raw());
}

#[test]
fn escape_and_ctrl_c_run_nothing_and_leave_the_terminal_as_it_was() {
    let project = Project::new(TASKS);
    for key in ["\x1b", "\x03"] {
        let terminal = project.terminal(&["--choose"], 80);
        terminal.wait_for("deploy");
        terminal.send(key);
        terminal.wait().exits(130).stdout_is("\n");
        assert!(terminal.modes_are_restored());
    }
}

#[test]
fn without_a_terminal_it_is_an_error() {
    Project::new(TASKS).run(&["--choose"]).exits(2).stderr_has("needs a terminal");
}
