//! `lock` and `semaphore`, within a process and across several.

use crate::support::Project;

const HOLDER: &str = r#"
    task hold { lock db; run "touch held; ./await go; echo hold >> log"; }
    task want { lock db; run "echo want >> log"; }
    task other { lock cache; run "echo other >> log"; }"#;

#[test]
fn another_process_waits_for_the_lock_and_says_so() {
    let project = Project::gated(HOLDER);
    let holder = project.spawn(&["hold"]);
    project.wait_for_file("held");
    let waiter = project.spawn(&["want"]);
    waiter.wait_for("waits for the lock db");
    project.run(&["other"]).succeeds();
    project.write("go", "");
    holder.wait().succeeds();
    waiter.wait().succeeds();
    assert_eq!(project.lines("log"), ["other", "hold", "want"]);
}

#[test]
fn a_lock_is_freed_when_its_holder_is_killed_and_a_waiter_can_be_interrupted() {
    let project = Project::gated(HOLDER);
    let holder = project.spawn(&["hold"]);
    project.wait_for_file("held");
    let [patient, impatient] = [(); 2].map(|()| project.spawn(&["want"]));
    patient.wait_for("waits for the lock");
    impatient.wait_for("waits for the lock");
    impatient.signal(libc::SIGINT);
    impatient.wait().exits(130);
    holder.signal(libc::SIGKILL);
    patient.wait().succeeds();
    assert_eq!(project.lines("log"), ["want"]);
}

#[test]
fn a_semaphore_admits_its_number_over_all_processes() {
    let kdl = r#"
        semaphore pool 3
        task t { each 1 2; lock pool; run "./job 3"; }"#;
    let project = Project::gated(kdl).with_counted_job();
    for running in [(); 3].map(|()| project.spawn(&["t"])) {
        running.wait().succeeds();
    }
    assert_eq!(project.most_jobs_at_once(), 3);
}

#[test]
fn locks_named_in_opposite_orders_do_not_deadlock() {
    let kdl = r#"
        task ab { each 1 2; lock a b; run "./job 1"; }
        task ba { each 1 2; lock b a; run "./job 1"; }"#;
    let project = Project::gated(kdl).with_counted_job();
    for running in ["ab", "ba"].map(|task| project.spawn(&[task])) {
        running.wait().succeeds();
    }
    assert_eq!(project.most_jobs_at_once(), 1);
}

const CROSSED: &str = r#"
    task a { lock a; run "echo a >> log"; }
    task b { lock b; run "echo b >> log"; }
    task ab { lock a; run "sleep 0.1"; call b; }
    task ba { lock b; run "sleep 0.1"; call a; }"#;

#[test]
fn callees_that_want_each_others_callers_locks_do_not_deadlock() {
    let project = Project::gated(CROSSED);
    project.run(&["-p", "ab", "ba"]).succeeds();
    for running in ["ab", "ba"].map(|task| project.spawn(&[task])) {
        running.wait().succeeds();
    }
    assert_eq!(project.lines("log").len(), 4);
}

#[test]
fn a_callee_or_a_nested_runner_borrows_the_lock_and_still_takes_turns() {
    let kdl = r#"
        task inner { each 1 2; lock db; run "./job 1"; }
        task nested "runner inner"
        task t { lock db; call inner; run "runner inner"; call nested; }"#;
    let project = Project::gated(kdl).with_counted_job();
    project.run(&["t"]).succeeds();
    assert_eq!((project.lines("jobs.log").len(), project.most_jobs_at_once()), (12, 1));
}

#[test]
fn a_task_that_waits_for_a_lock_holds_no_slot() {
    let project = Project::gated(HOLDER);
    let holder = project.spawn(&["hold"]);
    project.wait_for_file("held");
    let waiter = project.spawn(&["-j1", "-p", "want", "other"]);
    waiter.wait_until("`other` has run", || project.exists("log"));
    project.write("go", "");
    holder.wait().succeeds();
    waiter.wait().succeeds();
}
