//! What makes a task run again, and what does not.

use super::{JOIN, built, ran};
use crate::support::{Project, is_alive, wait_until};

#[test]
fn a_deleted_or_renamed_source_reruns() {
    let project = built(JOIN);
    project.sh("mv src/a.txt src/c.txt").succeeds();
    assert_eq!(ran(&project, &["build"]), "build");
    project.remove("src/b.txt");
    assert_eq!(ran(&project, &["build"]), "build");
    assert_eq!(project.read("out"), "a\n!\n");
}

#[test]
fn touching_reruns_nothing_but_an_edit_that_keeps_size_and_time_does() {
    let project = built(JOIN);
    project.sh("touch src/a.txt out").succeeds();
    assert_eq!(ran(&project, &["build"]), "");
    project.sh("cp -p src/a.txt old; echo z > src/a.txt; touch -r old src/a.txt").succeeds();
    assert_eq!(ran(&project, &["build"]), "build");
}

#[test]
fn a_changed_or_missing_output_reruns_and_so_does_force() {
    let project = built(JOIN);
    project.write("out", "by hand");
    assert_eq!(ran(&project, &["build"]), "build");
    project.remove("out");
    assert_eq!(ran(&project, &["build"]), "build");
    assert_eq!(ran(&project, &["-B", "build"]), "build");
    assert_eq!(ran(&project, &["build"]), "");
}

const FRAGILE: &str = r#"
    task build {
        sources "src/*.txt"
        outputs "out"
        run "echo build >> ran; cat src/*.txt > out; if [ -e trouble ]; then . ./trouble; fi"
    }
"#;

#[test]
fn a_task_that_died_with_its_output_written_reruns() {
    for trouble in ["exit 1", "kill -9 $$"] {
        let project = built(FRAGILE).file("trouble", trouble);
        assert_ne!(project.run(&["-B", "build"]).code, 0);
        project.remove("trouble");
        assert_eq!(ran(&project, &["build"]), "build");
    }
}

#[test]
fn a_task_whose_runner_was_killed_reruns() {
    let project = built(FRAGILE).file("trouble", "echo $$ > pid; exec sleep 100");
    let running = project.spawn(&["-B", "build"]);
    let task = project.pid_in("pid");
    running.signal(libc::SIGKILL);
    wait_until("the task is gone", || !is_alive(task));
    project.remove("trouble");
    assert_eq!(ran(&project, &["build"]), "build");
}

#[test]
fn a_source_edited_during_the_run_reruns() {
    let project = built(FRAGILE).file("trouble", "rm trouble; echo late > src/a.txt");
    project.run(&["-B", "build"]).succeeds();
    assert_eq!(ran(&project, &["build"]), "build");
    assert_eq!(project.read("out"), "late\nb\n");
}

#[test]
fn a_change_of_only_a_variable_in_the_command_reruns() {
    let project = built(JOIN);
    assert_eq!(ran(&project, &["mark=?", "build"]), "build");
    assert_eq!(ran(&project, &["mark=?", "build"]), "");
    assert_eq!(ran(&project, &["build"]), "build");
}

#[test]
fn whatever_shapes_the_commands_is_an_input() {
    let project = built(
        r#"
        dotenv ".env"
        vars { computed sh="cat computed || true"; hidden "one" secret=#true; }
        env { DECLARED "one"; }
        task helper "true one"
        task build {
            arg mode default="one"
            sources "src/*.txt"
            env-inputs LISTED
            shell "sh" "-ec"
            run "echo build >> ran; echo one" into=kept
            run "true << kept >> << computed >> << hidden >> << mode >> << env.READ | default('') >> late"
            call helper
            finally "true last"
        }
        "#,
    );
    let reruns = |change: &str| {
        project.write("ran", "");
        project.sh(change).succeeds();
        assert_eq!(project.lines("ran"), ["build"], "{change}");
        project.run(&["build"]).succeeds();
    };
    reruns("echo A=1 > .env; runner build");
    reruns("echo two > computed; runner build");
    reruns("LISTED=1 runner build");
    reruns("READ=1 runner build");
    reruns("runner hidden=two build");
    reruns("runner build two");
    reruns("runner build -- more");
    for (from, to) in [
        ("DECLARED \"one", "DECLARED \"two"),
        ("-ec", "-euc"),
        (" late", " later"),
        ("true last", "true least"),
        ("true one", "true two"),
    ] {
        project.write("runner.kdl", project.read("runner.kdl").replace(from, to));
        reruns(&format!("runner build # {to}"));
    }
    project.write("ran", "");
    project.sh("UNLISTED=1 runner build").succeeds();
    assert_eq!(project.read("ran"), "");
}

#[test]
fn a_source_that_a_needed_task_generates_is_found_after_it() {
    let project = Project::new(
        r#"
        task generate {
            sources "names"
            outputs "gen/*.txt"
            run "mkdir -p gen; for name in $(cat names); do echo $name > gen/$name.txt; done"
        }
        task build {
            needs generate
            each files="gen/*.txt"
            sources "<< item >>"
            run "cat << item >> >> ran"
        }
        task all { needs generate; sources "**/*.txt"; run "cat gen/* >> ran"; }
        "#,
    )
    .file(".gitignore", "gen")
    .file("names", "a");
    assert_eq!(ran(&project, &["all"]), "a");
    assert_eq!(ran(&project, &["all"]), "");
    project.write("names", "a b");
    assert_eq!(ran(&project, &["build"]), "a b");
    assert_eq!(ran(&project, &["all"]), "a b");
}

#[test]
fn a_needed_task_reruns_its_dependants_only_with_new_outputs() {
    let project = built(
        r#"
        task count {
            sources "src/a.txt"
            outputs "count"
            run "echo count >> ran; wc -l < src/a.txt > count"
        }
        task group { needs count; }
        task direct { needs count; sources "src/b.txt"; run "echo direct >> ran"; }
        task indirect { needs group; sources "src/b.txt"; run "echo indirect >> ran"; }
        task build { needs direct indirect; }
        "#,
    );
    project.write("src/a.txt", "another\n");
    assert_eq!(ran(&project, &["build"]), "count");
    project.write("src/a.txt", "two\nlines\n");
    assert_eq!(ran(&project, &["build"]), "count direct indirect");
    project.write("src/a.txt", "one\n");
    assert_eq!(ran(&project, &["count"]), "count");
    assert_eq!(ran(&project, &["--no-deps", "direct"]), "direct");
    assert_eq!(ran(&project, &["build"]), "indirect");
}

#[test]
fn the_outputs_of_every_instance_of_a_needed_task_count() {
    let project = built(
        r#"
        task copy {
            each files="src/*.txt"
            sources "<< item >>"
            outputs "<< item | stem >>.copy"
            run "cp << item >> << item | stem >>.copy"
        }
        task build { needs copy; sources "runner.kdl"; run "cat *.copy >> ran"; }
        "#,
    );
    project.write("src/b.txt", "new\n");
    assert_eq!(ran(&project, &["build"]), "a new");
}

#[test]
fn whatever_would_rerun_a_called_task_reruns_its_caller() {
    let project = built(
        r#"
        task base { sources "base"; run "echo base >> ran"; }
        task inner { needs base; sources "src/a.txt"; outputs "made"; run "echo inner >> ran; cp src/a.txt made"; }
        task build { sources "src/b.txt" "made"; cache; call inner; run "echo outer >> ran"; }
        "#,
    );
    project.write("base", "");
    assert_eq!(ran(&project, &["build"]), "base outer");
    project.write("src/a.txt", "new");
    assert_eq!(ran(&project, &["build"]), "inner outer");
    project.remove("made");
    assert_eq!(ran(&project, &["build"]), "inner outer");
    project.write("runner.kdl", project.read("runner.kdl").replace("echo base", "echo basis"));
    project.run(&["build"]).succeeds().stderr_has("not cached: a task that it calls makes made");
    assert_eq!(ran(&project, &["build"]), "");
}

#[test]
fn a_success_without_a_declared_output_is_a_failure_that_names_it() {
    for sources in ["", r#"sources "runner.kdl";"#] {
        let kdl =
            format!(r#"task build {{ {sources} outputs "made" "dist/app"; run "touch made"; }}"#);
        let project = Project::new(&kdl);
        for _ in 0..2 {
            project.run(&["build"]).exits(1).stderr_has("without making its output dist/app");
        }
    }
}

#[test]
fn an_up_to_date_task_fires_its_success() {
    let kdl = format!(r#"{JOIN} task after {{ on "command_success:build"; run "echo after"; }}"#);
    built(&kdl).run(&["build"]).stdout_has("after");
}

#[test]
fn paths_in_an_included_file_are_relative_to_it_whatever_the_cwd() {
    let project = Project::new(r#"include "lib/runner.kdl""#)
        .file(
            "lib/runner.kdl",
            r#"task build { cwd ".."; sources "in"; outputs "out"; run "cp lib/in lib/out; echo lib >> ran"; }"#,
        )
        .file("lib/in", "one");
    assert_eq!([(); 2].map(|()| ran(&project, &["lib:build"])), ["lib", ""]);
    project.write("lib/in", "two");
    assert_eq!(ran(&project, &["lib:build"]), "lib");
}

#[test]
fn without_a_usable_state_folder_tasks_run_every_time() {
    let project = Project::new(JOIN).file("src/a.txt", "a").file(".runner", "in the way");
    assert_eq!([(); 2].map(|()| ran(&project, &["build"])), ["build", "build"]);
}
