//! Queues under `--watch` and the supervisor.

use super::{counts, listing, numbers, with_items};
use crate::supervisor::Supervised;
use crate::support::{Project, is_alive, wait_until};

/// `bad` dies, and `slow` never ends.
const KDL: &str = r#"
vars { word "did" }
queue q worker=w attempts=1 dead-letter=d
queue d worker=mourn
task w "echo << word >> << item >> >> log; case << item >> in bad) exit 1;; slow) sleep 600;; esac"
task mourn "echo lost << item >> >> log"
service db "exec sleep 600"
"#;

#[track_caller]
fn push_and_see(project: &Project, item: &str, line: &str) {
    project.run(&["--push", "q", item]).succeeds();
    wait_until(line, || project.lines("log").iter().any(|it| it == line));
}

#[test]
fn a_watch_takes_the_backlog_and_is_woken_by_pushes_and_dead_letters() {
    let project = with_items(KDL, "old\n");
    let watch = project.spawn(&["--watch"]);
    watch.wait_for("q: 1 completed");
    push_and_see(&project, "new", "did new");
    push_and_see(&project, "bad", "lost bad");
    push_and_see(&project, "slow", "did slow");
    watch.signal(libc::SIGINT);
    watch.wait().exits(130);
    assert_eq!(counts(&project, "q"), [1, 0, 0, 2]);
}

#[test]
fn a_watch_serves_a_queue_as_last_edited() {
    let project = with_items("queue q\ntask t { on x; run \"true\" }", "a\n");
    let watch = project.spawn(&["--watch"]);
    watch.wait_until("it is up", || !watch.stderr().is_empty());
    project.write("runner.kdl", KDL);
    watch.wait_for("q: 1 completed");
    assert_eq!(project.lines("log"), ["did a"]);
}

#[test]
fn a_watch_picks_up_what_a_killed_drain_held() {
    let kdl = r#"queue q worker=w visibility="1s"
        task w "echo << attempt >> >> log; test << attempt >> = 2 || sleep 600""#;
    let project = with_items(kdl, "a\n");
    let drain = project.spawn(&["--drain", "q"]);
    project.wait_for_file("log");
    drop(drain);
    project.spawn(&["--watch"]).wait_for("q: 1 completed");
}

#[test]
fn a_supervisor_that_runs_anyway_serves_queues() {
    let project = Supervised::new(KDL);
    project.run(&["--start", "db"]).succeeds();
    push_and_see(&project, "bad", "lost bad");
    let supervisor = project.supervisor().unwrap();
    project.run(&["--stop", "db"]).succeeds();
    wait_until("the supervisor has left", || !is_alive(supervisor));
}

#[test]
fn a_started_worker_keeps_the_supervisor_until_it_is_stopped() {
    let project = Supervised::new(KDL);
    project.run(&["word=made", "--start", "w"]).succeeds().stderr_has("w works on q");
    project.run(&["--status"]).stdout_has("waits for items");
    push_and_see(&project, "a", "made a");
    push_and_see(&project, "slow", "made slow");
    project.write("items", numbers(3));
    project.sh("runner --push q - < items").succeeds();
    let supervisor = project.supervisor().unwrap();
    project.run(&["--stop", "w"]).succeeds().stderr_has("w has stopped");
    wait_until("the supervisor has left", || !is_alive(supervisor));
    assert_eq!(counts(&project, "q"), [4, 0, 0, 1]);
    assert_eq!(listing(&project, "q")["items"][0]["attempts"], 0);
}

#[test]
fn a_shutdown_gives_the_item_back() {
    let project = Supervised::new(KDL);
    project.run(&["--start", "w"]).succeeds();
    push_and_see(&project, "slow", "did slow");
    project.run(&["--shutdown"]).succeeds();
    assert_eq!(counts(&project, "q"), [1, 0, 0, 0]);
}
