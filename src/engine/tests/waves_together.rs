//! What one wave does to another, and services that outlast theirs.

use super::*;
use RunState::*;

#[test]
fn a_newer_wave_restarts_a_task_once_the_old_run_is_gone() {
    let mut world = World::new(4, "task build build; task test { needs build; run test }");
    let (old, new) = (world.run("test"), world.run("build"));
    assert_eq!((world.states("build"), world.scripts()), (vec![Stopping, Blocked], vec!["build"]));
    world.finish_all();
    assert_eq!(world.started, ["build", "build", "test"]);
    assert_eq!((world.code(old), world.code(new)), (Some(0), Some(0)));
}

#[test]
fn ignore_shares_the_running_one_and_wait_queues() {
    for (policy, runs) in [("ignore", 1), ("wait", 2)] {
        let mut world =
            World::new(4, &format!("task a {{ concurrency 1 retrigger={policy}; run fail }}"));
        let (_, new) = (world.run("a"), world.run("a"));
        assert_eq!((world.scripts().len(), world.code(new)), (1, None));
        world.finish_all();
        assert_eq!((world.states("a"), world.code(new)), (vec![Failed; runs], Some(7)));
    }
}

#[test]
fn at_its_concurrency_the_oldest_run_makes_room() {
    let mut world = World::new(4, "task a { concurrency 2; on go; run a }");
    (0..3).for_each(|_| _ = world.fire("go"));
    assert_eq!(world.states("a"), [Stopping, Running, Blocked]);
}

#[test]
fn debounce_waits_for_quiet_and_keeps_every_event() {
    let mut world = World::new(4, "task a { on \"save:*\"; debounce \"100ms\"; run a }");
    for event in ["save:1", "save:2", "save:3"] {
        world.fire(event);
        world.pass(99);
    }
    assert!(world.started.is_empty());
    world.pass(1);
    assert_eq!(world.started, ["a"]);
    assert_eq!(world.runs.values().last().unwrap().events, ["save:1", "save:2", "save:3"]);
}

#[test]
fn cooldown_drops_events_after_the_start_or_the_completion() {
    for (from, runs) in [("start", 2), ("completion", 1)] {
        let mut world =
            World::new(4, &format!("task a {{ on go; cooldown \"1s\" from={from}; run a }}"));
        world.fire("go");
        world.pass(600);
        world.finish_all();
        world.fire("go");
        assert_eq!(world.started.len(), 1);
        world.pass(400);
        world.fire("go");
        assert_eq!(world.started.len(), runs);
    }
}

#[test]
fn cancel_on_comes_before_the_trigger_of_the_same_event() {
    let mut world = World::new(4, "task a { on go; cancel-on go; concurrency 0; run a }");
    let (first, _) = (world.fire("go"), world.fire("go"));
    world.finish_all();
    assert_eq!((world.states("a"), world.code(first)), (vec![Cancelled, Success], Some(0)));
}

#[test]
fn a_watch_wave_passes_over_what_no_change_has_affected() {
    let mut world = World::new(1, "task all { needs a b }; task a a; task b b");
    let watch = |world: &mut World, affected: &[&str]| {
        let affected = affected.iter().map(|name| world.project.find(name).unwrap().id).collect();
        world.submit("all", |request| request.affected = Some(affected));
    };
    watch(&mut world, &["all", "a", "b"]);
    world.exit("a", 0);
    world.exit("b", 1);
    watch(&mut world, &["all"]);
    // It is shared while it runs, and is not started again.
    watch(&mut world, &["all", "a"]);
    world.finish_all();
    assert_eq!(world.started, ["a", "b", "b", "a"]);
}

const STACK: &str = "service db { ready output=up; run db }
    service api { needs migrate; ready delay=\"1s\"; run api }
    task migrate { needs db; run migrate }; task test { needs api; run test }";

fn stack_under_test() -> (World, WaveId) {
    let mut world = World::new(1, STACK);
    let wave = world.run("test");
    assert_eq!(world.scripts(), ["db"]);
    world.hear("db", Heard::Ready);
    world.exit("migrate", 0);
    world.pass(1000);
    assert_eq!(world.scripts(), ["db", "api", "test"]);
    (world, wave)
}

#[test]
fn services_stop_when_the_run_ends_dependants_first() {
    let (mut world, wave) = stack_under_test();
    for (ends, signalled) in [("test", 1), ("api", 2), ("db", 2)] {
        assert_eq!(world.code(wave), None);
        world.exit(ends, if ends == "test" { 0 } else { 143 });
        assert_eq!(world.controls.len(), signalled);
    }
    assert_eq!((&*world.controls[0].0, world.code(wave)), ("api", Some(0)));
    assert_eq!(world.count("service_stopped:db"), 1);
}

#[test]
fn an_interrupt_leaves_services_up_until_the_tasks_have_gone() {
    let (mut world, wave) = stack_under_test();
    world.interrupt();
    assert_eq!(world.controls, [("test".to_owned(), Control::Stop(libc::SIGINT))]);
    ["test", "api", "db"].iter().for_each(|script| world.exit(script, 130));
    assert_eq!((world.controls.len(), world.code(wave)), (3, Some(130)));
}

#[test]
fn a_service_that_ends_or_times_out_before_it_is_ready_fails_its_dependants() {
    let mut world = World::new(1, STACK);
    let early = world.run("test");
    world.exit("db", 0);
    let late = world.run("test");
    world.pass(60_000);
    world.exit("db", 143);
    assert_eq!((world.code(early), world.code(late)), (Some(1), Some(124)));
    assert_eq!(world.started, ["db", "db"]);
}

#[test]
fn a_detached_service_is_shared_and_its_later_events_still_trigger() {
    let mut world = World::new(
        1,
        "service db db; task use { needs db; run use }
        task page { on command_failed:db; run page }",
    );
    let start = world.submit("db", |request| request.detach_services = true);
    let user = world.run("use");
    world.exit("use", 0);
    assert_eq!(
        (world.code(start), world.code(user), world.scripts()),
        (Some(0), Some(0), vec!["db"])
    );
    world.exit("db", 1);
    world.exit("page", 0);
    assert!(world.engine.is_idle());
}
