//! What still runs after a failure.

use crate::support::Project;

/// `slow` runs when `bad` fails, and ends only after that.
const RACE: &str = r#"
    task bad "./await started; exit 3"
    task slow {
        run "touch started; ./await <>"
        run "echo slow >> log"
        finally "echo finally >> log"
    }
    task handler { on "command_failed:bad"; run "touch failed"; }
    task later { needs slow; run "echo later >> log"; }
    task pushed { on "command_success:later"; run "echo pushed >> log"; }
    task unmet { needs bad; run "echo unmet >> log"; }
    task all { needs unmet later; run "echo all >> log"; }"#;

fn race(gate: &str, options: &[&str]) -> Vec<String> {
    let project = Project::gated(&RACE.replace("<>", gate));
    project.run(&[options, &["all"]].concat()).exits(3);
    assert!(project.exists("failed"));
    project.lines("log")
}

#[test]
fn running_tasks_finish_and_nothing_new_starts() {
    assert_eq!(race("failed", &[]), ["slow", "finally"]);
}

#[test]
fn keep_going_runs_all_that_does_not_need_the_failed_task() {
    assert_eq!(race("failed", &["-k"]), ["slow", "finally", "later", "pushed"]);
}

#[test]
fn fail_fast_cancels_what_is_running() {
    assert_eq!(race("never", &["--fail-fast"]), ["finally"]);
}

#[test]
fn later_named_tasks_run_only_with_keep_going_and_the_first_code_counts() {
    let project = Project::new(r#"task a "exit 3"; task b "exit 4"; task c "echo c""#);
    project.run(&["a", "b", "c"]).exits(3).stdout_is("");
    project.run(&["-k", "a", "b", "c"]).exits(3).stdout_is("c\n");
}

#[test]
fn a_handler_runs_with_what_it_needs_and_triggers_but_keeps_the_exit_code() {
    let kdl = r#"
        task bad "exit 3"
        task tool "echo tool"
        task all { needs bad tool; }
        task handler { on "command_failed:bad"; needs tool; run "echo handler"; }
        task next { on "command_success:handler"; run "echo next; exit 9"; }"#;
    Project::new(kdl).run(&["-j1", "all"]).exits(3).stdout_is("tool\nhandler\nnext\n");
}

#[test]
fn a_failure_is_shown_at_its_line_with_the_events_that_led_to_it() {
    let kdl = "task a \"true\"\ntask b {\n    on \"command_success:a\"\n    run \"exit 6\"\n}";
    let output = Project::new(kdl).run(&["a"]).exits(6);
    output.stderr_has("runner.kdl:4").stderr_has("command_success:a");
}
