//! A `.runner/` that is lost, damaged, read-only or crowded.

use super::build_with;
use crate::support::require_program;

#[test]
fn a_run_outlives_whatever_happens_to_its_state() {
    for harm in [
        "rm -rf .runner",
        "rm -rf .runner; touch .runner",
        "rm -rf .runner; ln -s .runner .runner",
        "find .runner -type f -exec cp runner.kdl {} ';'",
        "cd .runner; rm history fingerprints; mkfifo history fingerprints",
        "cd .runner; ln -sf /dev/zero history; ln -sf /dev/zero fingerprints",
    ] {
        let project = build_with(&format!("task harm {harm:?}"));
        project.run(&["copy", "harm", "release"]).prints("copied\none\ntwo\n");
        project.write("in", "two\n");
        project.run(&["copy"]).prints("copied\n");
        assert_eq!(project.read("out"), "two\n", "{harm}");
        assert!(project.run(&["--history"]).code <= 1, "{harm}");
    }
}

#[test]
fn in_a_read_only_project_tasks_run_and_a_push_is_refused() {
    let is_root = rustix::process::geteuid().is_root();
    if is_root && !require_program("setpriv") {
        return;
    }
    // Without its capabilities, root is bound by permissions like any owner.
    let user = if is_root { "setpriv --bounding-set -all" } else { "" };
    for has_state in [false, true] {
        let project = build_with("").file("out", "");
        if has_state {
            project.run(&["all", "release"]).succeeds();
        }
        project.write("in", "two\n");
        project.sh("chmod -R a-w .; chmod u+w out").succeeds();
        let run = project.sh(&format!("{user} runner copy locked release"));
        let push = project.sh(&format!("{user} runner --push q 1"));
        project.sh("chmod -R u+w .").succeeds();
        run.prints("copied\nlocked\none\ntwo\n").stderr_has("Permission denied");
        push.exits(1).stderr_has("Permission denied");
        assert_eq!(project.read("out"), "two\n");
    }
}

#[test]
fn twenty_processes_share_one_project() {
    let alone = r#"task alone { lock l; run "mkdir held; rmdir held" }"#;
    let project = build_with(alone);
    let each = "runner copy alone && runner --push q $n && runner --drain q || echo failed";
    let output = project.sh(&format!("for n in $(seq 20); do ({each}) & done; wait"));
    output.stdout_lacks("failed").stderr_lacks("cannot");
    let mut done: Vec<u32> = project.lines("done").iter().map(|it| it.parse().unwrap()).collect();
    done.sort_unstable();
    assert_eq!(done, (1..=20).collect::<Vec<_>>());
    project.run(&["copy"]).succeeds();
    assert_eq!(project.read("out"), "one\n");
}
