//! `require`: three checks, and three things to do when one is not met.

use super::server::Server;
use crate::support::Project;

#[test]
fn an_unmet_requirement_fails_the_task_before_it_starts() {
    let kdl = r#"
        task need "echo need"
        task t {
            needs need
            cwd "sub"
            env { NAME "clean"; }
            require sh="echo hidden"
            require sh="test -e $NAME" message="<< task >> wants a clean tree"
            run "echo ran"
            finally "echo finally"
        }
        task handler { on "constraint_violated:t"; run "echo violated"; }"#;
    let project = Project::new(kdl).file("sub/keep", "");
    project.run(&["t"]).exits(1).stdout_is("need\nviolated\n").stderr_has("t wants a clean tree");
    project.write("sub/clean", "");
    project.run(&["t"]).prints("need\nran\nfinally\n");
}

#[test]
fn else_skip_satisfies_those_that_need_the_task() {
    let kdl = r#"
        task optional { require sh="false" else=skip message="no compiler"; run "echo optional"; }
        task t { needs optional; run "echo t"; }"#;
    let project = Project::new(kdl);
    project.run(&["t"]).prints("t\n").stderr_has("no compiler");
    assert_eq!(project.history("optional")[0]["state"], "skipped");
}

#[test]
fn retry_later_frees_the_slot_and_the_lock_until_it_is_met() {
    let kdl = r#"
        task t { lock l; require sh="test -e ready" else=retry-later delay="10ms"; run "echo t"; }
        task maker { lock l; run "echo maker; touch ready"; }"#;
    Project::new(kdl).run(&["-j1", "-p", "t", "maker"]).prints("maker\nt\n");
}

#[test]
fn the_total_timeout_bounds_retry_later() {
    let kdl = r#"task t {
        timeout "100ms"
        require sh="false" else=retry-later delay="10ms"
        run "echo t"
    }"#;
    Project::new(kdl).run(&["t"]).exits(124).stdout_is("");
}

#[test]
fn the_total_timeout_ends_the_wait_for_a_lock_between_two_checks() {
    let kdl = r#"
        task t { timeout "500ms"; lock l; require sh="false" else=retry-later delay="100ms"; }
        task holder { on "constraint_violated:t"; lock l; run "./await failed"; }
        task handler { on "command_failed:t"; run "touch failed"; }"#;
    Project::gated(kdl).run(&["t"]).exits(124).stderr_lacks("bug");
}

#[test]
fn the_total_timeout_ends_a_check_that_hangs() {
    let kdl = r#"task t { timeout "50ms"; require sh="sleep 600"; run "echo t"; }"#;
    Project::new(kdl).run(&["t"]).exits(124).stdout_is("");
}

#[test]
fn previous_success_holds_a_task_back_after_a_failure_until_it_is_forced() {
    for (action, code) in [("fail", 1), ("skip", 0)] {
        let project = Project::new(&format!(
            r#"task t {{ require previous-success=#true else={action}; run "echo ran; test -e ok"; }}"#
        ));
        project.run(&["t"]).exits(1).stdout_is("ran\n");
        project.write("ok", "");
        for _ in 0..2 {
            project.run(&["t"]).exits(code).stdout_is("").stderr_has("--force");
        }
        project.run(&["--force", "t"]).prints("ran\n");
        project.run(&["t"]).prints("ran\n");
    }
}

#[test]
fn another_unmet_requirement_is_no_previous_failure() {
    let kdl =
        r#"task t { require previous-success=#true; require sh="test -e ok"; run "echo ran"; }"#;
    let project = Project::new(kdl);
    project.run(&["t"]).exits(1).stdout_is("");
    project.write("ok", "");
    project.run(&["t"]).prints("ran\n");
}

#[test]
fn a_webhook_allows_the_run_with_a_2xx_answer() {
    let server = Server::answering(&[403, 302, 500, 200]);
    let task = |name, action| {
        format!("task {name} {{ require webhook={:?} {action}; run \"echo ran\"; }}\n", server.url)
    };
    let later = task("later", r#"else=retry-later delay="1ms""#);
    let project = Project::new(&[task("fail", ""), task("skip", "else=skip"), later].concat());
    project.run(&["fail"]).exits(1).stdout_is("").stderr_has("403");
    project.run(&["skip"]).prints("");
    project.run(&["later"]).prints("ran\n");
    let asked: Vec<_> = server.posts().into_iter().map(|(_, run)| run["task"].clone()).collect();
    assert_eq!(asked, ["fail", "skip", "later", "later"]);
}
