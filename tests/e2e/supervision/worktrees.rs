//! `worktree`, against real git.

use crate::support::{Project, require_program};

/// `sub/state` says `old` under the tag `v1`, `committed` at HEAD, and `dirty` in the checkout.
fn repository(kdl: &str) -> Option<Project> {
    let project = require_program("git").then(|| Project::gated(kdl))?;
    let setup = "set -e; git init -q; git config user.name t; git config user.email t@example.com
        mkdir sub; echo old > sub/state; git add .; git commit -qm old; git tag v1
        echo committed > sub/state; git commit -qam new; echo dirty > sub/state";
    project.sh(setup).succeeds();
    Some(project)
}

#[track_caller]
fn has_no_worktree(project: &Project) {
    project.sh("git worktree list | sed 1d; ls -A $TMPDIR").prints("");
}

#[test]
fn a_task_and_its_callees_run_in_a_checkout_that_is_then_removed() {
    let kdl = r#"
        task show "cat sub/state"
        task head { worktree; needs show; call show; cwd "sub"; finally "cat state"; }
        task tagged { arg at; worktree ref="<< at >>"; run "cat sub/state; exit 3"; }"#;
    let Some(project) = repository(kdl) else { return };
    project.run(&["head"]).prints("dirty\ncommitted\ncommitted\n");
    project.run(&["tagged", "v1"]).exits(3).stdout_is("old\n");
    project.run(&["tagged", "at=--help"]).exits(1).stdout_is("").stderr_has("names no commit");
    has_no_worktree(&project);
}

#[test]
fn a_worktree_with_changes_or_commits_stays_and_is_named() {
    let kdl = r#"task t { arg script; worktree; run "pwd; << script | raw >>"; }"#;
    let Some(project) = repository(kdl) else { return };
    for script in ["touch new", "git commit -q --allow-empty -m kept"] {
        let output = project.run(&["t", script]).succeeds();
        let path = output.stdout.trim().to_owned();
        output.stderr_has(path.rsplit('/').next().unwrap());
        project.sh("git worktree list").stdout_has(&path);
    }
    assert!(!project.exists("new"));
}

#[test]
fn each_instance_has_its_own_worktree() {
    let kdl = r#"task t { each 1 2 3; worktree; run "pwd >> << root >>/places"; }"#;
    let Some(project) = repository(kdl) else { return };
    project.run(&["t"]).succeeds();
    project.sh("sort -u places | grep -c worktree").prints("3\n");
    has_no_worktree(&project);
}

#[test]
fn an_interrupt_removes_the_worktree() {
    let kdl = r#"task t { worktree; run "touch << root >>/started; sleep 600"; }"#;
    let Some(project) = repository(kdl) else { return };
    let running = project.spawn(&["t"]);
    project.wait_for_file("started");
    running.signal(libc::SIGINT);
    running.wait().exits(130);
    has_no_worktree(&project);
}

#[test]
fn inside_a_git_hook_the_commands_still_see_the_worktree() {
    let Some(project) = repository(r#"task t { worktree; run "git status --short"; }"#) else {
        return;
    };
    project.sh("GIT_DIR=$PWD/.git GIT_WORK_TREE=$PWD runner t").prints("");
}

#[test]
fn outside_a_repository_nothing_runs() {
    if require_program("git") {
        let project = Project::new(r#"task t { worktree; run "echo ran"; }"#);
        project.run(&["t"]).exits(1).stdout_is("").stderr_has("not a git repository");
    }
}
