//! Full disks, missing things, low limits and wrong clocks.

use super::build_with;
use crate::support::{Project, require_program};

#[test]
fn on_a_full_disk_tasks_run_and_no_accepted_item_is_lost() {
    let project = build_with("");
    project.run(&["--push", "q", "kept"]).succeeds();
    let full = |command: &str| project.sh(&format!("ulimit -f 0; {command}"));
    full("runner locked release").prints("locked\none\ntwo\n").stderr_has("history is not kept");
    full("runner --push q refused").exits(1).stderr_has("queues.sqlite");
    let before = project.read("runner.kdl");
    full("runner --fmt").exits(1).stderr_has("cannot write runner.kdl");
    assert_eq!(project.read("runner.kdl"), before);
    project.run(&["--drain", "q"]).succeeds();
    assert_eq!(project.read("done"), "kept\n");
}

#[test]
fn output_or_a_report_that_cannot_be_written_is_a_failure() {
    let project = build_with("");
    for words in [
        "-p locked release > full",
        "--junit full locked",
        "--trace full locked",
        "--events full locked",
    ] {
        let line = format!("ulimit -f 0; runner {words}");
        project.sh(&line).exits(1).stderr_has("cannot write");
    }
}

#[test]
fn a_low_limit_on_open_files_slows_a_run_or_is_named() {
    let project = Project::new(r#"task a { each "<< range(40) | list >>"; run "echo x" }"#);
    project.sh("ulimit -n 32; runner -j0 --output raw a").prints(&"x\n".repeat(40));
    for limit in 6..16 {
        project.sh(&format!("ulimit -n {limit}; exec runner a")).exits(1).stderr_has("open files");
    }
}

#[test]
fn a_missing_shell_or_folder_is_named() {
    let project = Project::new(
        r#"task a { shell absent "-c"; run "echo" }; task b { cwd nowhere; run "echo" }"#,
    );
    project.run(&["a"]).exits(1).stderr_has("absent").stderr_has("not on PATH");
    project.run(&["b"]).exits(1).stderr_has("nowhere: No such file");
    project.sh("mkdir x; cd x; rmdir ../x; runner a").exits(1).stderr_has("the current folder");
}

#[test]
fn a_run_needs_no_environment() {
    let project = build_with("");
    let bare = r#"env -i XDG_CACHE_HOME=/dev/null "$(command -v runner)" copy release"#;
    project.sh(bare).prints("copied\none\ntwo\n");
}

#[test]
fn a_clock_that_jumps_hides_no_edit_and_loses_no_item() {
    if !require_program("faketime") {
        return;
    }
    let project = build_with("");
    for (n, shift) in ["+20y", "-20y", "+0", "+20y"].into_iter().enumerate() {
        // The size and the time stay the same.
        project.sh(&format!("echo {n} > in; touch -t 209901010000 in")).succeeds();
        let all =
            format!("runner copy && runner --push q {n} && runner --status && runner --history");
        project.run_program("faketime", &["-f", shift, "sh", "-c", &all]).succeeds();
        assert_eq!(project.read("out"), format!("{n}\n"));
    }
    project.run(&["--drain", "q"]).succeeds();
    assert_eq!(project.read("done"), "0\n1\n2\n3\n");
}
