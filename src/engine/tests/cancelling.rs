//! Cancelling a run in each state that is not final.

use super::*;
use RunState::*;

/// Brings `a` into `state`, cancels it, and returns the scripts that start from then on.
fn cancelled_in(state: RunState, settings: &str, reach: impl FnOnce(&mut World)) -> Vec<String> {
    let mut world = World::new(
        1,
        &format!("task other other; task a {{ {settings}; run a; finally cleanup }}"),
    );
    reach(&mut world);
    assert_eq!(world.states("a"), [state]);
    world.started.clear();
    world.cancel("a");
    world.finish_all();
    world.pass(3_600_000);
    assert_eq!(world.states("a"), [Cancelled]);
    assert_eq!(world.count("command_cancelled:a"), world.count("command_started:a"));
    assert!(world.engine.is_idle() && world.held.is_empty());
    world.started
}

#[test]
fn a_run_that_has_not_started_just_ends() {
    let nothing: [&str; 0] = [];
    assert_eq!(
        cancelled_in(Scheduled, "retry 1", |it| _ = (it.run("other"), it.run("a"))),
        nothing
    );
    assert_eq!(cancelled_in(Scheduled, "on go; debounce \"1s\"", |it| _ = it.fire("go")), nothing);
    assert_eq!(cancelled_in(Blocked, "needs other", |it| _ = it.run("a")), nothing);
    assert_eq!(cancelled_in(Checking, "require sh=check", |it| _ = it.run("a")), nothing);
    let behind_lock = |world: &mut World| {
        world.locks.push(("db".into(), RunId(0), None));
        world.run("a");
    };
    assert_eq!(cancelled_in(Blocked, "lock db", behind_lock), nothing);
}

#[test]
fn a_run_that_has_started_runs_its_finally_and_no_retry() {
    let after =
        |milliseconds| move |world: &mut World| _ = (world.run("a"), world.pass(milliseconds));
    assert_eq!(cancelled_in(Running, "retry 1", after(0)), ["cleanup"]);
    assert_eq!(cancelled_in(Running, "call other", after(0)), ["cleanup"]);
    assert_eq!(cancelled_in(Stuck, "stuck \"1s\" restarts=1", after(1000)), ["cleanup"]);
    assert_eq!(cancelled_in(Stopping, "timeout attempt=\"1s\"; retry 1", after(1000)), ["cleanup"]);
    assert_eq!(
        cancelled_in(Retrying, "retry 1 delay=\"1s\"", |it| _ = (it.run("a"), it.exit("a", 1))),
        ["cleanup"]
    );
    let before_its_process = |world: &mut World| {
        let goals =
            vec![Goal { task: world.project.find("a").unwrap().id, arguments: Default::default() }];
        let request = Request { project: world.project.clone(), goals, ..Request::default() };
        for input in [Input::Begin(WaveId(1), Box::new(request)), Input::Tick] {
            world
                .engine
                .step(input, world.now)
                .into_iter()
                .for_each(|effect| _ = world.apply(effect));
        }
    };
    assert_eq!(cancelled_in(Starting, "retry 1", before_its_process), ["cleanup"]);
}

#[test]
fn an_interrupt_spares_finally_and_a_kill_does_not() {
    let mut world = World::new(
        2,
        "task a { run a; finally one; finally two }; task b { on \"command_*:a\"; run b }",
    );
    let wave = world.run("a");
    world.exit("b", 0);
    world.interrupt();
    world.exit("a", 130);
    assert_eq!(world.scripts(), ["one"]);
    world.feed(Input::Kill);
    assert_eq!(world.controls.last(), Some(&("a".to_owned(), Control::Kill)));
    world.exit("one", 137);
    assert_eq!((world.started.len(), world.code(wave)), (3, Some(130)));
}

#[test]
fn after_an_interrupt_the_shutdown_event_starts_its_tasks_and_nothing_further() {
    let mut world = World::new(
        2,
        "task a a; task bye { on orchestrator_shutdown; run bye }
        task more { on command_success:bye; run more }",
    );
    let wave = world.submit("a", |request| request.is_only_wave = true);
    world.interrupt();
    world.finish_all();
    assert_eq!(world.started, ["a", "bye"]);
    assert_eq!(world.code(wave), Some(130));
}
