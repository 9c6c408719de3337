//! `--drain`: attempts, dead letters, needs, events and output.

use super::{ECHO, counts, listing, numbers, with_items};
use crate::support::{Project, is_alive};

#[test]
fn many_items_end_with_one_line() {
    let project =
        with_items(r#"queue q worker=w; task w { concurrency 4; run "true" }"#, &numbers(200));
    let output = project.run(&["--drain", "q", "-j4"]).prints("");
    assert!(output.stderr.starts_with("✓ q: 200 completed in "), "{output}");
    assert_eq!(output.stderr.lines().count(), 1, "{output}");
}

#[test]
fn past_its_attempts_an_item_is_dead_until_it_is_requeued() {
    let project = with_items(
        r#"queue q worker=w attempts=2
        task w "echo << item >> << attempt >>; test -e << item >> || exit 7""#,
        "bad\ngood\n",
    );
    project.write("good", "");
    let output = project.run(&["--drain", "q"]).exits(1).stdout_is("bad 1\nbad 2\ngood 1\n");
    output.stderr_has("item 1 (bad) is dead: `w` failed with exit code 7");
    project.run(&["--queue", "q"]).stdout_has("1 dead").stdout_has("exit code 7");
    project.run(&["--drain", "q"]).prints("");
    project.write("bad", "");
    project.run(&["--requeue", "q"]).succeeds();
    project.run(&["--drain", "q"]).prints("bad 1\n");
}

#[test]
fn a_dead_letter_queue_with_a_worker_is_drained_too() {
    let kdl = r#"
        queue q worker=w attempts=1 dead-letter=d
        queue d worker=mourn
        task w "test << item >> = good"
        task mourn "echo lost << item >>""#;
    let project = with_items(kdl, "bad\ngood\n");
    project.run(&["--drain", "q"]).exits(1).stdout_is("lost bad\n").stderr_has("d: 1 completed");
    project.run(&["--push", "q", "worse"]).succeeds();
    project.run(&["--drain", "q", "--no-triggers"]).exits(1).stdout_is("");
    assert_eq!(counts(&project, "d"), [1, 0, 0, 1]);
}

#[test]
fn it_holds_as_many_items_as_can_run() {
    for (concurrency, jobs, at_once) in [(3, "-j8", 3), (0, "-j2", 2), (1, "-j8", 1)] {
        let kdl = format!(
            r#"queue q worker=w
            task w {{
                concurrency {concurrency}
                run "echo << item >> >> started; until [ -e go ]; do sleep 0.01; done"
            }}"#
        );
        let project = with_items(&kdl, &numbers(8));
        let draining = project.spawn(&["--drain", "q", jobs]);
        draining.wait_until("they have started", || project.lines("started").len() == at_once);
        assert_eq!(counts(&project, "q")[1], at_once as u64);
        project.write("go", "");
        draining.wait().succeeds();
        assert_eq!(project.lines("started").len(), 8);
    }
}

#[test]
fn needs_run_once_unless_they_depend_on_the_item() {
    let project = with_items(
        r#"queue q worker=w
        service db { run "echo $$ > db.pid; echo db >> log; echo up; exec sleep 600"; ready output="up" }
        task build { arg mode; needs db; run "echo build << mode >> >> log" }
        task tools "echo tools >> log"
        task fetch { arg url; needs tools; run "echo fetch << url >> >> log" }
        task w {
            needs db
            needs build mode=fast
            needs fetch url="<< item >>"
            run "kill -0 $(cat db.pid)"
        }"#,
        "a\nb\n",
    );
    project.run(&["--drain", "q"]).succeeds();
    let mut log = project.lines("log");
    log.sort();
    assert_eq!(log, ["build fast", "db", "fetch a", "fetch b", "tools"]);
    assert!(!is_alive(project.pid_in("db.pid")));
    project.run(&["--drain", "q"]).succeeds();
    assert_eq!(project.lines("log").len(), 5, "an empty queue needs nothing");
}

#[test]
fn a_failed_need_costs_no_item_an_attempt() {
    let kdl = r#"queue q worker=w; task build "exit 9"; task w { needs build; run "true" }"#;
    let project = with_items(kdl, "a\nb\n");
    project.run(&["--drain", "q"]).exits(9).stderr_has("`build` failed").stderr_has("2 left");
    assert_eq!(listing(&project, "q")["items"][0]["attempts"], 0);
}

#[test]
fn a_service_that_cannot_come_back_ends_the_drain() {
    let project = with_items(
        r#"queue q worker=w attempts=1
        service db { run "test ! -e db.pid; echo $$ > db.pid; echo up; exec sleep 600"; ready output="up" }
        task w {
            needs db
            run "kill $(cat db.pid); until [ -e stopped ]; do sleep 0.01; done; exit 1"
        }
        task note { on "service_stopped:db"; run "touch stopped" }"#,
        &numbers(5),
    );
    project.run(&["--drain", "q"]).exits(1);
    assert_eq!(counts(&project, "q"), [4, 0, 1, 0]);
}

#[test]
fn every_event_reaches_its_handler() {
    let project = with_items(
        r#"queue q worker=w attempts=2
        task w { concurrency 4; run "test << item >> != 1" }
        task h { on "queue_take:q" "queue_complete:*" "queue_dead:q"; run "echo << event >> >> log" }"#,
        &numbers(50),
    );
    project.run(&["--drain", "q", "-j4"]).exits(1);
    let heard = |event: &str| project.lines("log").iter().filter(|line| *line == event).count();
    assert_eq!(["queue_take:q", "queue_complete:q", "queue_dead:q"].map(heard), [51, 49, 1]);
}

#[test]
fn events_that_nothing_listens_to_are_still_logged() {
    let project = with_items(ECHO, "a\n");
    project.run(&["--drain", "q", "--events", "log"]).succeeds();
    let log = project.read("log");
    assert!(log.contains("queue_take:q") && log.contains("queue_complete:q"), "{log}");
}

#[test]
fn fail_fast_stops_at_the_first_failure() {
    let project = with_items(r#"queue q worker=w; task w "test << item >> != 2""#, &numbers(4));
    project.run(&["--drain", "q", "--fail-fast"]).exits(1).stderr_has("3 left");
}

#[test]
fn a_worker_may_push_to_its_own_queue_and_a_handler_may_drain_it() {
    let project = Project::new(
        r#"queue q worker=w
        task w "echo << item >> >> log; test << item >> = 3 || runner --push q << item + 1 >>"
        task go { on "queue_push:q"; run "runner --drain q" }"#,
    );
    project.run(&["--push", "q", "1"]).succeeds();
    assert_eq!(project.lines("log"), ["1", "2", "3"]);
    assert_eq!(counts(&project, "q"), [0, 0, 0, 3]);
}

#[test]
fn a_pipeline_can_be_the_worker() {
    let kdl = r#"queue q worker=p
        pipeline p {
            phase a { run "echo << item >>!" into=loud }
            phase b { run "echo << item >> << loud >>" }
        }"#;
    with_items(kdl, "x\ny\n").run(&["--drain", "q"]).prints("x x!\ny y!\n");
}

#[test]
fn a_worker_with_sources_is_up_to_date_for_each_item_by_itself() {
    let kdl = r#"queue q worker=w; task w { sources "items"; run "echo << item >>" }"#;
    with_items(kdl, "x\ny\nx\n").run(&["--drain", "q"]).prints("x\ny\n");
}
