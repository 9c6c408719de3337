//! Pipelines: their phases, checkpoints and `--resume`.

use crate::support::{Project, is_alive, wait_until};

/// Fails in `two` until the file `go` exists.
const RELEASE: &str = r#"
pipeline p {
    arg target default="dev"
    phase one { run "echo one >> log; echo 'v 1'" into=tag }
    phase two { run "echo two >> log; test -e go" }
    phase three { run "echo three << tag >> << target >> >> log" }
}"#;

fn stopped_in_two(kdl: &str, args: &[&str]) -> Project {
    let project = Project::new(kdl);
    project.run(args).exits(1).stderr_has("p:two");
    project.file("go", "")
}

#[test]
fn phases_run_in_order_and_hand_their_variables_on() {
    let project = Project::new(RELEASE).file("go", "");
    project.run(&["p", "prod"]).succeeds();
    assert_eq!(project.lines("log"), ["one", "two", "three v 1 prod"]);
    project.run(&["--resume", "p"]).exits(1).stderr_has("no unfinished run");
}

#[test]
fn resuming_repeats_no_finished_phase_and_keeps_the_arguments() {
    let project = stopped_in_two(RELEASE, &["p", "prod"]);
    project.run(&["--status"]).stdout_has("failed").stdout_has("in phase two");
    project.run(&["-n", "--resume", "p"]).stdout_has("three 'v 1' prod").stdout_lacks("echo one");
    project.run(&["--resume", "p"]).succeeds().stderr_has("from the phase two");
    assert_eq!(project.lines("log"), ["one", "two", "two", "three v 1 prod"]);
}

#[test]
fn what_is_given_with_resume_wins() {
    let project = stopped_in_two(RELEASE, &["p", "prod"]);
    project.run(&["--resume", "p", "target=stage", "tag=v2"]).succeeds();
    assert_eq!(project.lines("log").last().unwrap(), "three v2 stage");
}

#[test]
fn running_it_by_name_starts_from_the_beginning() {
    let project = stopped_in_two(RELEASE, &["p"]);
    project.run(&["p"]).succeeds();
    assert_eq!(project.lines("log"), ["one", "two", "one", "two", "three v 1 dev"]);
}

#[test]
fn its_events_come_in_order_and_trigger_tasks() {
    let project = Project::new(
        r#"
        task check "true"
        pipeline p {
            needs check
            phase a { run "true" }
            phase b { retry 1; run "test << attempt >> = 2" }
        }
        task heard { on "pipeline_phase:p:b"; run "touch heard" }"#,
    );
    project.run(&["p", "--events", "events"]).succeeds();
    let records = project.lines("events").into_iter();
    let records = records.map(|line| serde_json::from_str::<serde_json::Value>(&line).unwrap());
    let names = records.filter_map(|record| Some(record["event"].as_str()?.to_owned()));
    let own: Vec<_> = names.filter(|name| name.split(':').nth(1) == Some("p")).collect();
    let expected = "pipeline_blocked:p command_started:p pipeline_phase:p:a pipeline_phase:p:b \
                    command_retrying:p pipeline_retry:p command_success:p command_finished:p";
    assert_eq!(own.join(" "), expected);
    assert!(project.exists("heard"));
}

#[test]
fn no_phase_starts_after_a_failed_need() {
    let kdl = r#"task check "exit 3"; pipeline p { needs check; phase a { run "touch ran" } }"#;
    let project = Project::new(kdl);
    project.run(&["p"]).exits(3);
    assert!(!project.exists("ran"));
}

#[test]
fn a_retry_of_the_pipeline_goes_on_from_the_phase_that_failed() {
    let project = Project::new(
        r#"pipeline p {
            retry 1
            phase a { run "echo a >> log" }
            phase b { run "echo b >> log; test -e again || { touch again; exit 1; }" }
        }"#,
    );
    project.run(&["p"]).succeeds();
    assert_eq!(project.lines("log"), ["a", "b", "b"]);
}

#[test]
fn a_phase_has_its_own_timeout_and_finally() {
    let project = Project::new(
        r#"pipeline p {
            phase a { timeout "50ms"; run "sleep 600"; finally "touch tidied" }
            phase b { run "touch ran" }
        }"#,
    );
    project.run(&["p"]).exits(124);
    assert!(project.exists("tidied") && !project.exists("ran"));
}

#[test]
fn an_edit_of_a_finished_phase_refuses_the_resume() {
    let edits = [
        ("'v 1'", "'v 2'", "`one` has been edited"),
        ("phase one", "phase first", "`one` has been moved, renamed or removed"),
    ];
    for (old, new, reason) in edits {
        let project = stopped_in_two(RELEASE, &["p"]).file("runner.kdl", RELEASE.replace(old, new));
        project.run(&["--resume", "p"]).exits(1).stderr_has(reason).stderr_has("runner p");
        assert_eq!(project.lines("log"), ["one", "two"]);
    }
}

#[test]
fn formatting_the_file_and_mending_the_failed_phase_are_no_obstacle() {
    let mended = RELEASE.replace("test -e go", "true").replace("one { run", "one {\n// why\nrun");
    let project = stopped_in_two(RELEASE, &["p"]).file("runner.kdl", mended);
    project.run(&["--fmt"]).succeeds();
    project.run(&["--resume", "p"]).succeeds();
    assert_eq!(project.lines("log"), ["one", "two", "two", "three v 1 dev"]);
}

#[test]
fn an_unrecoverable_phase_is_not_resumed() {
    let kdl = RELEASE.replace("phase two", "phase two recoverable=#false");
    stopped_in_two(&kdl, &["p"]).run(&["--resume", "p"]).exits(1).stderr_has("not recoverable");
}

#[test]
fn a_secret_is_kept_out_of_the_checkpoint_and_asked_for_again() {
    let project = stopped_in_two(
        r#"pipeline p {
            arg token secret=#true
            phase one { run "echo Bearer << token >>" into=header }
            phase two { run "test -e go" }
            phase three { run "echo << token >> << header >> > sent" }
        }"#,
        &["p", "hunter2"],
    );
    project.sh("grep -r hunter2 .runner").exits(1);
    project.run(&["--resume", "p"]).exits(1).stderr_has("is secret");
    let given = ["--resume", "p", "token=hunter2", "header=Bearer hunter2"];
    project.run(&given).succeeds().stderr_lacks("hunter2");
    assert_eq!(project.read("sent"), "hunter2 Bearer hunter2\n");
    project.sh("grep -r hunter2 .runner").exits(1);
}

#[test]
fn killed_in_each_phase_it_resumes_in_that_phase() {
    let names = ["a", "b", "c"];
    let phase = |name| {
        format!(
            r#"phase {name} {{
                run "echo {name} >> log; echo {name}{name}" into={name}
                run "test -e {name}.go || {{ echo $$ > {name}.pid; sleep 600; }}"
            }}
            "#
        )
    };
    let last = r#"phase last { run "echo << a >> << b >> << c >>" }"#;
    let project = Project::new(&format!("pipeline p {{ {} {last} }}", names.map(phase).concat()));
    for name in names {
        let running = project.spawn(if name == "a" { &["p"] } else { &["--resume", "p"] });
        let command = project.pid_in(&format!("{name}.pid"));
        project.run(&["--status"]).stdout_has("running").stdout_has(&format!("in phase {name}"));
        project.run(&["--resume", "p"]).exits(1).stderr_has("still running");
        running.signal(libc::SIGKILL);
        wait_until("the runner is gone", || !running.is_running());
        // Whether the command outlives its runner is not the matter here.
        project.sh(&format!("kill -9 -{}", running.pid()));
        wait_until("its command is gone", || !is_alive(command));
        project.run(&["--status"]).stdout_has("orphaned").stdout_has(&format!("in phase {name}"));
        project.write(&format!("{name}.go"), "");
    }
    project.run(&["--resume", "p"]).prints("aa bb cc\n");
    assert_eq!(project.lines("log"), ["a", "a", "b", "b", "c", "c"]);
}

#[test]
fn only_a_pipeline_is_resumed() {
    Project::new(r#"task t "true""#).run(&["--resume", "t"]).exits(2).stderr_has("only a pipeline");
}

#[test]
fn the_example_goes_as_its_comment_says() {
    let project = Project::fixture("pipeline");
    project.run(&["release"]).exits(1).stderr_has("runner --resume release");
    project.sh("mkdir shelf; runner --resume release").succeeds().stderr_lacks("tar -cf");
    project.sh("tar -tf shelf/notes-*.tar").prints("notes.txt\n");
}
