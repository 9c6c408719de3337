//! `strategy`: falling through from one `try` to the next.

use crate::support::Project;

#[test]
fn the_first_try_to_succeed_wins_and_the_task_goes_on() {
    let kdl = r#"task t {
        strategy {
            try "echo 1; false" into=x
            try "sleep 600" timeout="20ms"
            try "echo 3" into=x
            try "echo 4"
        }
        run "echo got << x >>"
    }"#;
    let project = Project::new(kdl);
    project.run(&["--events", "events", "t"]).prints("got 3\n");
    let events = project.events_in("events");
    assert_eq!(events.iter().filter(|event| event.starts_with("strategy_")).count(), 2);
    assert!(events.contains(&"strategy_fallback:t".to_owned()));
}

#[test]
fn on_lets_a_try_fall_through_only_if_its_own_output_matches() {
    let kdl = r#"task t {
        arg first
        arg second
        strategy {
            try "echo << first >> >&2; exit 3" on="conflict"
            try "echo << second >> >&2; exit 4" on="conflict"
            try "echo last"
        }
    }"#;
    let project = Project::new(kdl);
    project.run(&["t", "conflict", "conflict"]).prints("last\n");
    project.run(&["t", "denied", "conflict"]).exits(3).stdout_is("");
    project.run(&["t", "conflict", "denied"]).exits(4).stdout_is("");
}

#[test]
fn an_exhausted_strategy_fails_with_the_last_code_and_a_retry_starts_it_over() {
    let kdl = r#"
        task t { retry 1; strategy { try "echo a; exit 3"; try "echo b; exit 4"; }; }
        task handler { on "strategy_exhausted:t"; run "touch exhausted"; }"#;
    let project = Project::new(kdl);
    project.run(&["-j1", "t"]).exits(4).stdout_is("a\nb\na\nb\n");
    assert!(project.exists("exhausted"));
}

#[test]
fn the_tasks_own_timeout_does_not_fall_through() {
    let kdl = r#"task t { timeout "50ms"; strategy { try "sleep 600"; try "echo next"; }; }"#;
    Project::new(kdl).run(&["t"]).exits(124).stdout_is("");
}
