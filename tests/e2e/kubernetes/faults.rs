//! What goes wrong on a cluster, injected by the stand-in.

use super::on_standin;
use super::standin::{Fault, StandIn};
use crate::support::wait_until;

const QUICK: &str = r#"task t { kubernetes image=IMAGE start-timeout="3s"; run "echo ok" }"#;
/// Runs until the file `go` exists.
const GATED: &str = r#"task t {
    kubernetes image=IMAGE
    run "echo one; touch up; until [ -e go ]; do sleep 0.02; done; echo two"
}"#;

fn wait_until_followed(standin: &StandIn) {
    wait_until("the log is followed", || {
        standin.file("up").exists() && !standin.requests("follow=true").is_empty()
    });
}

#[test]
fn a_busy_server_and_a_lost_answer_make_no_second_job() {
    let Some((project, standin)) = on_standin(GATED) else { return };
    std::fs::write(standin.file("go"), "").unwrap();
    standin.inject(Fault::Refuse { matching: "POST", code: 429, times: 1 });
    standin.inject(Fault::Refuse { matching: "POST", code: 503, times: 1 });
    standin.inject(Fault::LoseCreateAnswer);
    project.run(&["t"]).prints("one\ntwo\n");
    assert_eq!((standin.requests("POST").len(), standin.starts()), (4, 1));
}

#[test]
fn a_broken_or_expired_watch_goes_unnoticed() {
    for fault in [Fault::CutStreams, Fault::ExpireVersions] {
        let Some((project, standin)) = on_standin(GATED) else { return };
        let running = project.spawn(&["t"]);
        wait_until_followed(&standin);
        standin.inject(fault);
        std::fs::write(standin.file("go"), "").unwrap();
        running.wait().prints("one\ntwo\n");
    }
}

#[test]
fn what_keeps_a_container_from_starting_is_named() {
    let cases = [
        (Fault::MissingImage, "cannot pull the image"),
        (Fault::Unschedulable, "unschedulable"),
        (Fault::QuotaExceeded, "quota"),
    ];
    for (fault, words) in cases {
        let Some((project, standin)) = on_standin(QUICK) else { return };
        standin.inject(fault);
        project.run(&["t"]).exits(1).stderr_has(words);
        assert!(standin.is_empty());
    }
}

#[test]
fn what_ends_a_running_container_is_named() {
    let cases = [
        (Fault::OutOfMemory, 137, "OOMKilled"),
        (Fault::Evict, 137, "evicted"),
        (Fault::DeletePods, 143, "pod was deleted"),
    ];
    for (fault, code, words) in cases {
        let Some((project, standin)) = on_standin(GATED) else { return };
        let running = project.spawn(&["t"]);
        wait_until_followed(&standin);
        standin.inject(fault);
        running.wait().exits(code).stderr_has(words);
    }
}

#[test]
fn an_interrupt_deletes_the_job_and_its_pod() {
    let Some((project, standin)) = on_standin(GATED) else { return };
    let running = project.spawn(&["t"]);
    wait_until_followed(&standin);
    running.signal(libc::SIGINT);
    assert_eq!(running.wait().code, 130);
    assert!(standin.is_empty());
}
