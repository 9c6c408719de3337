//! One job limit for `runner`, make and cargo, whichever is outermost.

use crate::support::{Project, require_program};

/// `runner six` and `make six` each run six jobs, which wait for `limit` to have started.
fn project(limit: i32, more: &str) -> Project {
    let kdl = format!("task six {{ each 1 2 3 4 5 6; run \"./job {limit}\"; }}\n{more}");
    let makefile = format!(
        "six: 1 2 3 4 5 6\n1 2 3 4 5 6:\n\t./job {limit}\n\
         both: six nested\nnested:\n\t+runner six\nwithheld:\n\trunner six\n"
    );
    Project::new(&kdl).file("Makefile", makefile).with_counted_job()
}

#[test]
fn nested_makes_and_runners_share_the_limit_that_runner_serves() {
    if !require_program("make") {
        return;
    }
    let tasks =
        r#"task make "make six"; task nested "runner six"; task all { needs make nested six; }"#;
    for task in ["make", "nested", "all"] {
        let project = project(5, tasks);
        project.run(&["-j5", task]).succeeds().stderr_lacks("warning");
        assert_eq!(project.most_jobs_at_once(), 5, "{task}");
    }
}

#[test]
fn a_jobserver_is_served_only_when_a_limit_is_given() {
    let task = r#"task t "echo \"[$MAKEFLAGS]\"""#;
    let project = Project::new(task);
    project.run(&["t"]).prints("[]\n");
    project.run(&["-j0", "t"]).prints("[]\n");
    project.run(&["-j3", "t"]).stdout_has("-j3 --jobserver");
    project.write("runner.kdl", format!("jobs 2\n{task}"));
    project.run(&["t"]).stdout_has("-j2 --jobserver");
}

#[test]
fn runner_shares_the_limit_of_the_make_that_runs_it() {
    if !require_program("make") {
        return;
    }
    for target in ["nested", "both"] {
        let project = project(3, "");
        project.sh(&format!("make -j3 {target}")).succeeds().stderr_lacks("make:");
        assert_eq!(project.most_jobs_at_once(), 3, "{target}");
    }
}

#[test]
fn runner_keeps_its_own_limit_where_make_withholds_the_jobserver() {
    if require_program("make") {
        let project = project(2, "jobs 2");
        project.sh("make -j4 withheld").succeeds();
        assert_eq!(project.most_jobs_at_once(), 2);
    }
}

/// As make 4.4 serves one. Prints the tokens that are there afterwards.
fn under_fifo(project: &Project, script: &str) -> String {
    let serve = "mkfifo fifo; exec 9<>fifo; printf ab >&9; \
        export MAKEFLAGS=\"-j3 --jobserver-auth=fifo:$PWD/fifo\"";
    let left = "echo >&9; head -n 1 <&9 | fold -w 1 | sort | tr -d '\\n'";
    project.sh(&format!("{serve}; {script}; {left}")).succeeds().stdout
}

#[test]
fn a_fifo_limits_runner_and_gets_its_own_tokens_back() {
    for (options, limit) in [("", 3), ("-j9", 3), ("-j2", 2)] {
        let project = project(limit, "");
        assert_eq!(under_fifo(&project, &format!("runner {options} six")), "ab");
        assert_eq!(project.most_jobs_at_once(), limit, "{options}");
    }
}

#[test]
fn tokens_go_back_when_runner_is_stopped() {
    let project = project(99, "");
    let script = "touch jobs.log; runner six & \
        until [ $(grep -c + jobs.log) = 3 ]; do sleep 0.02; done; kill $!; wait";
    assert_eq!(under_fifo(&project, script), "ab");
}

#[test]
fn tokens_that_a_killed_child_took_are_made_up_for() {
    if !require_program("make") {
        return;
    }
    let project = project(3, r#"task crash { run "make -f crash.mk" ignore-error=#true; }"#);
    let crash = "all: a b c\na b c:\n\ttouch $@.on; \
        if [ -e a.on -a -e b.on -a -e c.on ]; then kill -KILL $$PPID; else sleep 600; fi\n";
    project.write("crash.mk", crash);
    project.run(&["-j3", "crash", "six"]).succeeds();
    assert_eq!(project.most_jobs_at_once(), 3);
}

#[test]
fn cargo_takes_its_jobs_from_runner() {
    let kdl = r#"task build "$CARGO check --offline --quiet --jobs 9""#;
    let members = ["a", "b", "c", "d", "e"];
    let wrapper = "#!/bin/sh\ncase \"$*\" in *lib.rs*) ./job 3;; esac\nexec \"$@\"";
    let cargo = std::path::Path::new(env!("CARGO"));
    let project = Project::new(kdl).with_counted_job().script("wrap", wrapper);
    project.write("Cargo.toml", format!("[workspace]\nresolver = '2'\nmembers = {members:?}"));
    for name in members {
        let manifest = format!("[package]\nname = '{name}'\nedition = '2021'");
        project.write(&format!("{name}/Cargo.toml"), manifest);
        project.write(&format!("{name}/src/lib.rs"), "");
    }
    let wrapper = project.path("wrap");
    let project = project.env("CARGO", cargo).env("RUSTC", cargo.with_file_name("rustc"));
    let project = project.env("RUSTC_WRAPPER", wrapper);
    project.run(&["-j3", "build"]).succeeds();
    assert_eq!(project.most_jobs_at_once(), 3);
}
