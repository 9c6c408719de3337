//! One instance for each value or file.

use crate::support::Project;

#[test]
fn instances_run_side_by_side() {
    let kdl = r#"task t { each a b c; run "touch << item >>; ./await a; ./await b; ./await c"; }"#;
    Project::gated(kdl).run(&["t"]).succeeds();
}

#[test]
fn lists_are_spread_and_a_repeated_value_runs_once() {
    let kdl = r#"
        vars { more "b c" "a"; }
        task t { each a "<< more >>" 7; run "printf '[%s]' << item >>"; }"#;
    let project = Project::new(kdl);
    project.run(&["-j1", "t"]).prints("[a][b c][7]");
    project.run(&["-j1", "more=", "t"]).prints("[a][7]");
}

#[test]
fn files_are_listed_after_the_needs_and_stay_data() {
    let kdl = r#"
        task generate "echo made > made.in"
        task t { needs generate; each files="*.in" "!skip.in"; run "cat << item >>"; }
        task none { each files="*.absent"; run "false"; }"#;
    let project = Project::new(kdl).file("skip.in", "skip\n");
    project.write("$(a b).in", "odd\n");
    project.write("-n.in", "dash\n");
    project.run(&["-j1", "t", "none"]).prints("odd\ndash\nmade\n");
}

#[test]
fn a_failed_instance_stops_the_unstarted_ones_unless_told_to_keep_going() {
    let kdl = r#"
        task t { each "0" "4" "00"; run "echo << item >>; exit << item >>"; }
        task after { needs t; run "echo after"; }"#;
    let project = Project::new(kdl);
    project.run(&["-j1", "after"]).exits(4).stdout_is("0\n4\n").stderr_has("t[4]");
    project.run(&["-j1", "-k", "after"]).exits(4).stdout_is("0\n4\n00\n");
}

#[test]
fn retries_and_finally_are_for_an_instance_and_the_rest_for_the_whole() {
    let kdl = r#"
        task t {
            each a b
            require sh="echo checked >> log"
            retry 1
            run "echo << item >><< attempt >> >> log; [ << item >><< attempt >> != a1 ]"
            finally "echo end << item >> >> log"
        }"#;
    let project = Project::new(kdl);
    project.run(&["-j1", "--events", "events", "t"]).succeeds();
    assert_eq!(project.lines("log"), ["checked", "a1", "a2", "end a", "b1", "end b"]);
    let events = project.events_in("events");
    for once in ["command_started:t", "command_success:t", "command_finished:t"] {
        assert_eq!(events.iter().filter(|event| *event == once).count(), 1, "{events:?}");
    }
    assert_eq!(project.history("t").len(), 1);
}

#[test]
fn a_lock_is_taken_by_each_instance() {
    let kdl = r#"task t { each 1 2 3 4; lock one; run "mkdir held; sleep 0.02; rmdir held"; }"#;
    Project::new(kdl).run(&["-j4", "t"]).succeeds();
}

#[test]
fn too_many_instances_are_refused_before_any_runs() {
    let kdl = r#"
        vars { many "<< range(60000) | list >>"; more "<< range(60000, 120000) | list >>"; }
        task t { each "<< many >>" "<< more >>"; run "echo ran"; }"#;
    Project::new(kdl).run(&["t"]).exits(2).stdout_is("").stderr_has("100000");
}

#[test]
fn numbers_in_each_and_in_a_list_are_text_until_a_filter_converts_them() {
    let project = Project::new(
        r##"vars { sizes 2 10 }
            task a {
                each 3
                run #"echo << item == "3" >> << item | int * 2 >> << sizes | map("int") | max >>"#
            }"##,
    );
    project.run(&["a"]).succeeds().stdout_has("true 6 10\n");
}
