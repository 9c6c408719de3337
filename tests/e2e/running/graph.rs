//! What `needs` pulls in, in which order, and how many at once.

use crate::support::Project;

#[test]
fn a_diamond_through_nested_includes_runs_the_shared_task_once() {
    let side = |name: &str| {
        format!("include \"../common\"\ntask build {{ needs common:setup; run \"echo {name}\"; }}")
    };
    let root = "include left\ninclude right\ntask all { needs left:build right:build; }";
    let project = Project::new(root)
        .file("left/runner.kdl", side("left"))
        .file("right/runner.kdl", side("right"))
        .file("common/runner.kdl", r#"task setup "echo setup""#);
    project.run(&["-j1", "all"]).prints("setup\nleft\nright\n");
}

#[test]
fn a_needed_task_runs_once_for_each_set_of_arguments() {
    let kdl = r#"
        task build { arg mode default="debug"; run "echo << mode >>"; }
        task a { needs build; }
        task b { needs build mode=debug; }
        task c { needs build mode=release; }
        task d { vars { m "release"; }; needs build mode="<< m >>"; }
        task all { needs a b c d; }"#;
    Project::new(kdl).run(&["-j1", "all"]).prints("debug\nrelease\n");
}

#[test]
fn a_task_named_twice_or_already_needed_runs_once() {
    let kdl = r#"
        task a "echo a"
        task b { needs a; run "echo b"; }"#;
    Project::new(kdl).run(&["b", "a", "b"]).prints("a\nb\n");
}

#[test]
fn one_job_keeps_the_order_written() {
    let kdl = r#"
        task "t:z" "echo z"
        task deep "echo deep"
        task "t:a" { needs deep; run "echo a"; }
        task last "echo last"
        task all { needs "t:z" "t:a" last; run "echo all"; }
        task "t:every" { needs "t:*"; }"#;
    let project = Project::new(kdl);
    project.run(&["-j1", "all"]).prints("z\ndeep\na\nlast\nall\n");
    project.run(&["-j1", "t:every"]).prints("z\ndeep\na\n");
}

#[test]
fn the_next_named_task_waits_for_all_that_the_last_one_triggered() {
    let kdl = r#"
        task a "echo a"
        task after { on "command_success:a"; run "sleep 0.05; echo after"; }
        task b "echo b""#;
    Project::new(kdl).run(&["-j4", "a", "b"]).prints("a\nafter\nb\n");
}

#[test]
fn needs_and_parallel_goals_overlap() {
    let kdl = r#"
        task a "touch a; ./await b"
        task b "touch b; ./await a"
        task both { needs a b; }"#;
    Project::gated(kdl).run(&["both"]).succeeds();
    Project::gated(kdl).run(&["-p", "a", "b"]).succeeds();
}

#[test]
fn the_job_limit_is_reached_and_never_passed() {
    for (setting, option, limit) in
        [("jobs 3", "-s", 3), ("jobs 1", "-j2", 2), ("jobs 1", "-j0", 6), ("jobs 0", "-s", 6)]
    {
        let kdl = format!("{setting}\ntask t {{ each 1 2 3 4 5 6; run \"./job {limit}\"; }}");
        let project = Project::new(&kdl).with_counted_job();
        project.run(&[option, "t"]).succeeds();
        assert_eq!(project.most_jobs_at_once(), limit, "{setting} {option}");
    }
}

#[test]
fn a_task_that_waits_for_a_call_holds_no_slot() {
    let kdl = r#"
        task a "touch a; ./await b"
        task b "touch b; ./await a"
        task x { run "true"; call a; }
        task y { run "true"; call b; }"#;
    Project::gated(kdl).run(&["-j2", "-p", "x", "y"]).succeeds();
}

/// The first two commands that are started.
fn first_two(project: &Project) -> Vec<String> {
    project.run(&["-j2", "--events", "events", "all"]).succeeds();
    let events = project.events_in("events");
    let started = events.iter().filter_map(|event| event.strip_prefix("command_started:"));
    started.take(2).map(String::from).collect()
}

#[test]
fn the_longest_path_starts_first() {
    let kdl = r#"
        task a "true"; task b "true"; task head "true"
        task tail { needs head; run "true"; }
        task all { needs a b tail; }"#;
    assert_eq!(first_two(&Project::new(kdl)), ["head", "a"]);
}

#[test]
fn past_durations_weigh_the_paths() {
    let kdl = r#"
        task a "true"; task b "true"
        task slow "./await go"
        task all { needs a b slow; }"#;
    let project = Project::gated(kdl);
    let first = project.spawn(&["-j2", "--events", "events", "all"]);
    // However loaded the machine is, `slow` then takes longer than the others.
    let time = |task| project.history(task).first().map(|run| run["duration_ms"].as_u64().unwrap());
    let is_over = |task| project.history(task).first().is_some_and(|run| run["exit_code"] == 0);
    first.wait_until("`slow` is the slowest", || {
        is_over("a") && is_over("b") && time("slow") > time("a").max(time("b")).map(|it| it + 20)
    });
    project.write("go", "");
    first.wait().succeeds();
    assert_eq!(project.events_in("events")[1..3], ["command_started:a", "command_started:b"]);
    assert_eq!(first_two(&project)[0], "slow");
}

#[test]
fn no_deps_leaves_out_needs_but_not_calls() {
    let kdl = r#"
        task a "echo a"
        task b "echo b"
        task t { needs a; call b; run "echo t"; }"#;
    Project::new(kdl).run(&["--no-deps", "t"]).prints("b\nt\n");
}
