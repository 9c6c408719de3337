//! The limits that only a run meets, within 2 GB of memory.

use libc::SIGINT;

use crate::support::{Project, Running};

fn start(project: &Project, words: &str) -> Running {
    // macOS has no such limit.
    let line = format!("ulimit -v 2000000 2>/dev/null; exec runner {words}");
    Running::start(&mut project.command("sh", &["-c", &line]), None)
}

fn repeated(count: usize, line: impl Fn(usize, usize) -> String) -> String {
    (0..count).map(|n| line(n, n + 1) + "\n").collect()
}

#[test]
fn values_that_grow_without_end_are_refused() {
    let doubling = repeated(60, |n, next| format!(r#"v{n} "<< v{next} >><< v{next} >>""#));
    let endless = "<% for i in range(99999) %>".repeat(2) + &"<% endfor %>".repeat(2);
    for (kdl, code) in [
        (format!(r#"vars {{ {doubling} v60 x }}; task a "echo << v0 >>""#), 2),
        (format!(r#"task a "echo {endless}""#), 2),
        (r#"task a "echo << 'x' * 99999999999 >>""#.into(), 2),
        (r#"vars { v sh=yes }; task a "echo << v >>""#.into(), 1),
        ("task a { run yes into=v }".into(), 1),
    ] {
        start(&Project::new(&kdl), "a").wait().exits(code).stderr_has("limit of 16 MiB");
    }
}

#[test]
fn endless_input_is_refused() {
    let project = Project::new("queue q");
    start(&project, "--push q - < /dev/zero").wait().exits(1).stderr_has("limit of 256 MiB");
    project.sh("ln -s /dev/zero package.json").succeeds();
    start(&project, "--import package.json").wait().stderr_has("limit of 8 MiB");
}

#[test]
fn a_huge_argument_stays_out_of_the_label() {
    let kdl = r#"task a { needs b x="<< 'x' * 100000 >>" }; task b { arg x; run "exit 3" }"#;
    let output = Project::new(kdl).run(&["a"]).exits(3).stderr_has("b x=(100000 bytes)");
    assert!(output.stderr.len() < 2000, "{output}");
}

#[test]
fn too_many_instances_are_refused() {
    let project = Project::new(r#"task a { each "<< range(100000) | list >>" x y; run "exit 1" }"#);
    start(&project, "a").wait().exits(2).stderr_has("limit of 100000 task instances");
}

/// Each of 40 tasks needs the next twice, with different arguments.
fn fan_out(suffix: &str) -> String {
    let tasks = repeated(40, |n, next| {
        let need = |letter| format!(r#"needs t{next} x="<< x >>{letter}{suffix}""#);
        format!(r#"task t{n} {{ arg x default=""; {}; {} }}"#, need('a'), need('b'))
    });
    tasks + "task t40 { arg x }\n"
}

#[test]
fn arguments_that_multiply_instances_are_refused_before_anything_runs() {
    let project = Project::new(&(fan_out("") + r#"task first "touch ran""#));
    start(&project, "first t0").wait().exits(2).stderr_has("limit of 100000 task instances");
    assert!(!project.exists("ran"));
    project.run(&["first", "t35"]).succeeds();
}

#[test]
fn ctrl_c_ends_a_vast_plan_a_storm_of_triggers_and_an_endless_loop() {
    for kdl in [
        // A count ahead of the run cannot see through `sh=`.
        fan_out("<< seed >>") + r#"vars { seed sh="echo" }"#,
        repeated(100, |n, _| format!(r#"task t{n} {{ on "command_*" }}"#)),
        "task t0 { on again; loop-detection #false; emit again }".into(),
    ] {
        let project = Project::new(&kdl);
        let running = start(&project, "--events events t0");
        running.wait_until("it is under way", || project.lines("events").len() > 100);
        running.signal(SIGINT);
        running.wait().exits(130).stderr_lacks("limit");
    }
}

#[test]
fn many_large_values_are_refused() {
    let large = "<< 'x' * 9000000 >>";
    let variables = repeated(300, |n, next| format!(r#"v{n} "<< v{next} >>""#));
    let tasks =
        repeated(300, |n, next| format!(r#"task t{n} {{ arg x; needs t{next} x="<< x >>" }}"#));
    for kdl in [
        format!(r#"vars {{ {variables} v300 "{large}" }}; task a "echo << v0 >>""#),
        format!(r#"{tasks} task t300 {{ arg x }}; task a {{ needs t0 x="{large}" }}"#),
    ] {
        start(&Project::new(&kdl), "a").wait().exits(2).stderr_has("limit of 128 MiB");
    }
}

#[test]
fn an_endless_loop_does_not_fill_the_disk_with_history() {
    let project = Project::new("task a { on again; loop-detection #false; emit again }");
    let running = start(&project, "a");
    let mut largest = 0;
    running.wait_until("the history shrinks", || {
        let size = project.path(".runner/history").metadata().map_or(0, |found| found.len());
        largest = size.max(largest);
        size < largest
    });
}
