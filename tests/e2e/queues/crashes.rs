//! Leases: workers that are interrupted, slow, killed or many.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use super::{counts, listing, numbers, with_items};
use crate::support::{Project, Running, wait_until};

/// Its items run until the file `go` exists.
fn gated(properties: &str) -> String {
    format!(
        r#"queue q worker=w {properties}
        task w {{
            concurrency 2
            run "echo << item >> << attempt >> >> log; until [ -e go ]; do sleep 0.01; done"
        }}"#
    )
}

fn drain_until_started(project: &Project, count: usize) -> Running {
    let draining = project.spawn(&["--drain", "q", "-j2"]);
    draining.wait_until("they have started", || project.lines("log").len() == count);
    draining
}

#[test]
fn an_interrupt_gives_the_items_back_with_their_attempts() {
    for signal in [libc::SIGINT, libc::SIGTERM] {
        let project = with_items(&gated("attempts=1"), &numbers(3));
        let draining = drain_until_started(&project, 2);
        draining.signal(signal);
        draining.wait().exits(128 + signal).stderr_has("0 completed, 3 left");
        assert_eq!(counts(&project, "q"), [3, 0, 0, 0]);
        assert_eq!(listing(&project, "q")["items"][0]["attempts"], 0);
    }
}

#[test]
fn a_live_worker_renews_its_lease() {
    let project = with_items(&gated(r#"visibility="300ms""#), "a\n");
    let draining = drain_until_started(&project, 1);
    let lease = || listing(&project, "q")["items"][0]["leased_until"].as_str().unwrap().to_owned();
    let mut ends = HashSet::new();
    draining.wait_until("it has outlasted its first lease", || {
        ends.insert(lease());
        ends.len() > 4
    });
    project.write("go", "");
    draining.wait().succeeds();
    assert_eq!(project.lines("log"), ["a 1"]);
}

#[test]
fn a_worker_that_was_suspended_keeps_a_lease_that_nobody_ended() {
    let project = with_items(&gated(r#"visibility="200ms""#), "a\n");
    let draining = drain_until_started(&project, 1);
    draining.signal(libc::SIGSTOP);
    let suspended = Instant::now();
    wait_until("its lease is over", || suspended.elapsed() > Duration::from_millis(300));
    draining.signal(libc::SIGCONT);
    project.write("go", "");
    draining.wait().succeeds();
    assert_eq!(project.lines("log"), ["a 1"]);
}

#[test]
fn a_killed_workers_item_returns_after_the_visibility() {
    let project = with_items(&gated(r#"visibility="300ms""#), "a\n");
    drop(drain_until_started(&project, 1));
    project.write("go", "");
    project.run(&["--drain", "q"]).succeeds();
    assert_eq!(project.lines("log"), ["a 1", "a 2"]);
}

#[test]
fn a_drain_waits_for_the_items_that_another_holds() {
    let project = with_items(&gated(""), "a\n");
    let first = drain_until_started(&project, 1);
    let second = project.spawn(&["--drain", "q"]);
    second.wait_for("another process took");
    project.write("go", "");
    first.wait().succeeds();
    second.wait().succeeds();
    assert_eq!(project.lines("log"), ["a 1"]);
}

#[test]
fn several_drains_share_a_queue_and_run_each_item_once() {
    let kdl = r#"queue q worker=w; task w { concurrency 2; run "echo << item >> >> log" }"#;
    let project = with_items(kdl, &numbers(200));
    let drains = [(); 3].map(|()| project.spawn(&["--drain", "q"]));
    drains.into_iter().for_each(|drain| drop(drain.wait().succeeds()));
    let mut log: Vec<usize> = project.lines("log").iter().map(|it| it.parse().unwrap()).collect();
    log.sort();
    assert_eq!(log, Vec::from_iter(1..=200));
}

#[test]
fn every_accepted_item_ends_completed_or_dead_whoever_is_killed() {
    const BATCH: usize = 25;
    // Items that end in 00 always fail.
    let project = Project::new(
        r#"queue q worker=w attempts=3 visibility="500ms"
        task w {
            concurrency 2
            run "case << item >> in *00) exit 1;; esac; echo << item >> >> done"
        }"#,
    );
    let mut seed = 0x2545_f491_4f6c_dd1d_u64;
    let mut chance = || {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (seed >> 40) as f64 / f64::from(1 << 24)
    };
    let mut workers = [(); 2].map(|()| project.spawn(&["--drain", "q"]));
    let (mut accepted, mut interrupted) = (Vec::new(), Vec::new());
    // Kills are spread over the time that a push takes on this machine just now.
    let mut push_time = Duration::from_millis(20);
    for batch in (0..).map(|index| index * BATCH + 1..(index + 1) * BATCH + 1) {
        let lines: String = batch.clone().map(|item| format!("{item}\n")).collect();
        let mut push = project.command(crate::support::RUNNER, &["--push", "q", "-"]);
        let (pusher, started) = (Running::start(&mut push, Some(lines)), Instant::now());
        let is_doomed = chance() < 0.4;
        if is_doomed {
            std::thread::sleep(push_time.mul_f64(chance()));
        }
        if is_doomed && pusher.is_running() {
            drop(pusher);
            interrupted.push(batch);
        } else {
            pusher.wait().succeeds();
            push_time = started.elapsed();
            accepted.extend(batch);
        }
        let worker = &mut workers[usize::from(chance() < 0.5)];
        if chance() < 0.5 || !worker.is_running() {
            // Dropping the one before kills it.
            *worker = project.spawn(&["--drain", "q"]);
        }
        if accepted.len() >= 1000 {
            break;
        }
    }
    drop(workers);
    assert!(project.run(&["--drain", "q"]).code <= 1);

    let listing = listing(&project, "q");
    let dead = listing["items"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["text"].as_str().unwrap().to_owned());
    let ended: HashSet<usize> =
        project.lines("done").into_iter().chain(dead).map(|it| it.parse().unwrap()).collect();
    assert_eq!(accepted.iter().find(|item| !ended.contains(item)), None);
    for batch in &interrupted {
        let kept = batch.clone().filter(|item| ended.contains(item)).count();
        assert!(kept == 0 || kept == BATCH, "{kept} of {batch:?} were kept");
    }
    let [ready, leased, dead, completed] = counts(&project, "q");
    assert_eq!((ready, leased, dead + completed), (0, 0, ended.len() as u64));
    assert!(dead > 0 && !interrupted.is_empty());
}

#[test]
fn a_worker_that_has_lost_its_lease_stops_the_item() {
    let project = with_items(&gated(r#"visibility="200ms" attempts=1"#), "a\n");
    let stalled = drain_until_started(&project, 1);
    // Stopped inside a transaction, it would hold up the other as well.
    wait_until("it is stopped between two heartbeats", || {
        stalled.signal(libc::SIGSTOP);
        let other = project.spawn(&["--drain", "q"]);
        let started = Instant::now();
        wait_until("the other ends", || !other.is_running() || started.elapsed().as_secs() > 5);
        stalled.signal(libc::SIGCONT);
        counts(&project, "q")[2] == 1
    });
    stalled.wait().stderr_has("the lease on item 1 ran out");
    project.run(&["--queue", "q"]).stdout_has("its worker died or stalled");
}
