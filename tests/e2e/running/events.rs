//! What events push, cancel and join.

use crate::support::Project;

#[test]
fn a_run_fires_its_events_in_order() {
    let kdl = r#"
        task good { emit "halfway"; run "true"; }
        task foreign { os windows; run "true"; }
        task bad "false"
        task never { needs bad; run "true"; }"#;
    let project = Project::new(kdl);
    project.run(&["--events", "events", "good", "foreign", "never"]).exits(1);
    let expected = "orchestrator_started \
        command_started:good halfway command_success:good command_finished:good \
        command_skipped:foreign \
        command_started:bad command_failed:bad command_finished:bad \
        orchestrator_shutdown";
    assert_eq!(project.events_in("events").join(" "), expected);
}

#[test]
fn emit_starts_a_listener_while_the_task_goes_on() {
    let kdl = r#"
        task t { emit "ping"; run "./await pong"; }
        task listener { on "ping"; run "touch pong"; }"#;
    Project::gated(kdl).run(&["t"]).succeeds();
}

#[test]
fn a_triggered_task_pulls_in_its_needs_and_its_failure_counts() {
    let kdl = r#"
        task tool "echo tool"
        task t { on "go"; needs tool; run "echo t; exit 4"; }"#;
    Project::new(kdl).run(&["--trigger", "go"]).exits(4).stdout_is("tool\nt\n").stderr_has("go");
}

#[test]
fn an_event_that_no_one_listens_for_is_a_warning() {
    let project = Project::new(r#"task t { on "deploy"; run "echo t"; }"#);
    project.run(&["--trigger", "deplyo"]).prints("").stderr_has("`deploy`");
}

#[test]
fn exact_triggers_come_before_wildcards_and_each_kind_as_written() {
    let listener =
        |(name, pattern)| format!("task {name} {{ on {pattern:?}; run \"echo {name}\"; }}\n");
    let all = [("w2", "g*"), ("e2", "go"), ("w1", "*o"), ("e1", "go"), ("no", "g?"), ("nor", "g")];
    let project = Project::new(&all.map(listener).concat());
    project.run(&["-j1", "--trigger", "go"]).prints("e2\ne1\nw2\nw1\n");
}

#[test]
fn a_wildcard_spans_colons_and_passes_over_the_tasks_own_events() {
    let kdl = r#"
        task "db:a/b" "true"
        task log { on "command_success:*"; run "echo << event >>"; }"#;
    Project::new(kdl).run(&["db:a/b"]).prints("command_success:db:a/b\n").stderr_lacks("loop");
}

#[test]
fn events_join_a_run_that_has_not_started() {
    let kdl = r#"
        task t { emit "one"; emit "two"; }
        task listener { on "one" "two"; run "echo << event >>: << events >>"; }"#;
    Project::new(kdl).run(&["-j1", "t"]).prints("one: one two\n");
}

#[test]
fn an_event_for_a_started_run_plans_another_after_it() {
    let kdl = r#"
        task t { emit "one"; run "./await held"; emit "two"; run "touch go"; }
        task listener {
            on "one" "two"
            run "mkdir held; ./await go; echo << events >> >> log; rmdir held"
        }"#;
    let project = Project::gated(kdl);
    project.run(&["t"]).succeeds();
    assert_eq!(project.lines("log"), ["one", "two"]);
}

#[test]
fn the_foot_of_a_diamond_of_triggers_runs_once_after_both_sides() {
    let kdl = r#"
        task top "true"
        task short { on "command_success:top"; run "touch short"; }
        task long { on "command_success:top"; run "./await short; sleep 0.05"; }
        task longer { on "command_success:long"; run "echo longer >> log"; }
        task foot {
            on "command_success:short" "command_success:longer"
            run "echo << events >> >> log"
        }"#;
    let project = Project::gated(kdl);
    project.run(&["top"]).succeeds();
    assert_eq!(project.lines("log"), ["longer", "command_success:short command_success:longer"]);
}

#[test]
fn the_order_of_triggers_gives_way_to_needs_calls_and_the_command_line() {
    let kdl = r#"
        task a "echo a"
        task b { on "command_success:a"; run "echo b"; }
        task c { needs d; run "echo c"; }
        task d { on "command_success:c"; run "echo d"; }
        task e { call f; run "echo e"; }
        task f { on "command_success:e"; run "echo f"; }"#;
    let project = Project::new(kdl);
    project.run(&["b", "a"]).prints("b\na\nb\n");
    project.run(&["a", "b"]).prints("a\nb\n");
    project.run(&["c"]).prints("d\nc\nd\n");
    project.run(&["e"]).prints("f\ne\nf\n");
}

#[test]
fn a_loop_of_events_ends_with_a_warning_that_shows_the_chain() {
    let kdl = r#"
        task a { on "start" "command_success:b"; run "echo a"; }
        task b { on "command_success:a"; run "echo b"; }"#;
    let chain = "start → command_success:a → command_success:b → command_success:a";
    Project::new(kdl).run(&["--trigger", "start"]).prints("a\nb\na\n").stderr_has(chain);
}

#[test]
fn a_loop_goes_on_where_detection_is_off() {
    let kdl = r#"
        task t {
            on "command_success:t"
            loop-detection #false
            require sh="[ $(wc -l < log) -lt 5 ]" else=skip
            run "echo . >> log"
        }"#;
    let project = Project::new(kdl).file("log", "");
    project.run(&["t"]).succeeds().stderr_lacks("loop");
    assert_eq!(project.lines("log").len(), 5);
}

#[test]
fn up_to_date_is_a_success_and_skipped_only_satisfies() {
    let kdl = r#"
        task fresh { sources "runner.kdl"; run "echo fresh"; }
        task foreign { os windows; run "false"; }
        task t { needs foreign; run "echo t"; }
        task log { on "command_*:f*"; run "echo << events >>"; }"#;
    let project = Project::new(kdl);
    project.run(&["--no-triggers", "fresh"]).prints("fresh\n");
    project.run(&["-j1", "fresh"]).prints("command_success:fresh command_finished:fresh\n");
    project.run(&["-j1", "t"]).prints("t\ncommand_skipped:foreign\n");
}

#[test]
fn cancel_on_stops_a_running_task_and_runs_its_finally() {
    let kdl = r#"
        task spinner {
            on "command_started:work"
            cancel-on "command_finished:w*"
            run "touch spinning; sleep 600"
            finally "echo finally >> log"
        }
        task work "./await spinning"
        task note { on "command_cancelled:spinner"; run "echo << event >> >> log"; }"#;
    let project = Project::gated(kdl);
    project.run(&["work"]).succeeds();
    assert_eq!(project.lines("log"), ["finally", "command_cancelled:spinner"]);
}

#[test]
fn an_event_cancels_before_it_triggers() {
    let kdl = r#"
        task t { emit "first"; run "./await started"; emit "again"; }
        task listener {
            on "first" "again"
            cancel-on "again"
            run "echo << event >> >> log; [ -e started ] || { touch started; sleep 600; }"
        }"#;
    let project = Project::gated(kdl);
    project.run(&["t"]).succeeds();
    assert_eq!(project.lines("log"), ["first", "again"]);
}

#[test]
fn a_named_task_that_is_cancelled_is_no_success() {
    let kdl = r#"
        task slow { cancel-on "stop"; run "touch started; sleep 600"; }
        task stopper { run "./await started"; emit "stop"; }
        task all { needs slow stopper; run "echo unreached"; }"#;
    Project::gated(kdl).run(&["all"]).exits(1).stdout_is("").stderr_has("cancelled");
}

const LIFE: &str = r#"
    task hello { on "orchestrator_started"; run "echo hello"; }
    task bye { on "orchestrator_shutdown"; run "echo bye"; }
    task t { arg code; run "echo t; exit << code >>"; }
    task go { on "go"; run "echo go"; }
    task after { on "command_success:t" "command_success:go"; run "echo after"; }"#;

#[test]
fn started_and_shutdown_come_first_and_last_also_after_a_failure() {
    let project = Project::new(LIFE);
    project.run(&["t", "0"]).prints("hello\nt\nafter\nbye\n");
    project.run(&["t", "3"]).exits(3).stdout_is("hello\nt\nbye\n");
}

#[test]
fn no_triggers_leaves_only_what_was_asked_for() {
    let project = Project::new(LIFE);
    project.run(&["--no-triggers", "t", "0"]).prints("t\n");
    project.run(&["--no-triggers", "--trigger", "go"]).prints("go\n");
}

#[test]
fn after_an_interrupt_only_the_shutdown_event_triggers() {
    let kdl = r#"
        task t "touch started; sleep 600"
        task handler { on "command_cancelled:t" "command_failed:t"; run "echo handler"; }
        task bye { on "orchestrator_shutdown"; run "echo bye"; }"#;
    let project = Project::new(kdl);
    let running = project.spawn(&["t"]);
    project.wait_for_file("started");
    running.signal(libc::SIGINT);
    running.wait().exits(130).stdout_is("bye\n");
}
