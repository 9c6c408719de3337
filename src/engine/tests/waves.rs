//! The rules within one wave.

use super::*;
use RunState::*;

const DIAMOND: &str = "task top top
    task left { on command_success:top; run left }
    task right { on command_success:top; run right }
    task foot { on command_success:left command_success:right; run foot }";

#[test]
fn a_shared_need_runs_once_and_one_job_keeps_the_order_written() {
    let mut world = World::new(1, "task all { needs b e c a }
        task a a; task b { needs a; call d; run b }; task c c; task d d; task e { each 1 2; run e }");
    let wave = world.run("all");
    world.finish_all();
    assert_eq!(world.started, ["a", "d", "b", "e", "e", "c"]);
    assert_eq!(world.alone, world.started);
    assert_eq!(world.code(wave), Some(0));
}

#[test]
fn the_foot_of_a_diamond_of_triggers_runs_once_with_both_events() {
    let mut world = World::new(4, DIAMOND);
    world.run("top");
    world.exit("top", 0);
    world.exit("left", 0);
    assert_eq!(world.scripts(), ["right"]);
    world.finish_all();
    assert_eq!(world.started, ["top", "left", "right", "foot"]);
    let foot = world.runs.values().find(|run| run.label == "foot").unwrap();
    assert_eq!(foot.events, ["command_success:left", "command_success:right"]);
}

#[test]
fn the_order_of_triggers_gives_way_to_a_call_and_to_the_command_line() {
    let mut world =
        World::new(4, "task a { call b; run a }; task b { on command_success:a; run b }");
    world.run("a");
    world.finish_all();
    assert_eq!(world.started, ["b", "a", "b"]);

    for (goals, expected) in [
        ("top left", ["top", "right", "foot", "left", "foot"].as_slice()),
        ("foot left", &["foot", "left", "foot"]),
    ] {
        let mut world = World::new(4, DIAMOND);
        world.run(goals);
        world.finish_all();
        assert_eq!(world.started, expected);
    }
}

#[test]
fn a_loop_of_events_ends_with_a_warning_and_success() {
    let mut world = World::new(
        2,
        "task a { on start command_success:b; run a }; task b { on command_success:a; run b }",
    );
    let wave = world.fire("start");
    world.finish_all();
    assert_eq!(world.started, ["a", "b", "a"]);
    assert_eq!(world.code(wave), Some(0));
    assert!(
        world.warnings[0]
            .ends_with("start → command_success:a → command_success:b → command_success:a")
    );
}

#[test]
fn a_task_exempt_from_loop_detection_goes_round_until_it_fails() {
    let mut world = World::new(2, "task a { on command_success:a; loop-detection #false; run a }");
    let wave = world.run("a");
    (0..50).for_each(|_| world.exit("a", 0));
    world.exit("a", 3);
    assert_eq!((world.started.len(), world.code(wave)), (51, Some(3)));
}

const FAILING: &str = "task all { needs bad slow later; run all }
    task bad fail; task slow { run slow; call inner }; task later later; task inner inner
    task cheer { on command_success:slow; run cheer }
    task report { on \"command_failed:*\"; needs tool; run report }; task tool tool";

#[test]
fn after_a_failure_running_tasks_finish_and_only_handlers_start() {
    let mut world = World::new(2, FAILING);
    world.estimates.insert("later".into(), Duration::ZERO);
    let wave = world.run("all");
    world.finish_all();
    assert_eq!(world.started, ["fail", "slow", "tool", "inner", "report"]);
    assert_eq!(world.code(wave), Some(7));
    assert_eq!(world.count("command_cancelled:later") + world.count("command_cancelled:all"), 0);
}

#[test]
fn keep_going_runs_all_that_does_not_need_the_failed_task() {
    let mut world = World::new(1, FAILING);
    let wave = world.submit("bad all", |request| request.on_failure = OnFailure::KeepGoing);
    world.finish_all();
    assert_eq!(world.started, ["fail", "tool", "report", "slow", "inner", "later", "cheer"]);
    assert_eq!((world.states("all"), world.code(wave)), (vec![Cancelled], Some(7)));
}

#[test]
fn fail_fast_cancels_what_runs_and_still_starts_handlers() {
    let mut world = World::new(2, FAILING);
    let wave = world.submit("all", |request| request.on_failure = OnFailure::FailFast);
    world.exit("fail", 7);
    assert_eq!(world.controls, [("slow".to_owned(), Control::Stop(libc::SIGTERM))]);
    world.finish_all();
    assert_eq!((world.states("slow"), world.states("report")), (vec![Cancelled], vec![Success]));
    assert_eq!(world.code(wave), Some(7));
}

#[test]
fn a_failed_part_fails_its_whole_under_every_policy() {
    for (policy, started) in
        [(OnFailure::Stop, 2), (OnFailure::FailFast, 2), (OnFailure::KeepGoing, 4)]
    {
        let mut world = World::new(2, "task many { each 1 2 3 4; run part }");
        let wave = world.submit("many", |request| request.on_failure = policy);
        world.exit("part", 5);
        world.finish_all();
        assert_eq!((world.started.len(), world.code(wave)), (started, Some(5)));
        assert_eq!(world.count("command_failed:many"), 1);
    }
}

#[test]
fn up_to_date_fires_success_and_skipped_only_satisfies() {
    let mut world = World::new(
        2,
        "task all { needs done other; run all }
        task done { sources unchanged; run done }; task other { os windows; run other }",
    );
    world.run("all");
    assert_eq!(world.scripts(), ["all"]);
    let fired = [
        "command_skipped:other",
        "command_success:done",
        "command_finished:done",
        "command_started:all",
    ];
    assert_eq!(world.events, fired);
}

#[test]
fn a_wildcard_passes_over_own_events_and_comes_after_exact_triggers() {
    let mut world = World::new(1, "task any { on \"command_success:*\"; run any }
        task first { on go; run first }; task wild { on \"g*\"; run wild }; task exact { on go; run exact }");
    world.fire("go");
    world.finish_all();
    assert_eq!(world.started, ["first", "exact", "wild", "any"]);
}

#[test]
fn the_longest_remaining_path_starts_first() {
    let mut world = World::new(
        2,
        "task all { needs a b c tail }
        task a a; task b b; task c c; task head head; task tail { needs head; run tail }",
    );
    let seconds = [("a", 2), ("b", 2), ("c", 3), ("head", 1), ("tail", 9)];
    world.estimates = seconds.map(|(name, it)| (name.to_owned(), Duration::from_secs(it))).into();
    world.run("all");
    assert_eq!(world.scripts(), ["head", "c"]);
}

#[test]
fn a_command_is_alone_only_when_nothing_can_overlap_it() {
    let mut world = World::new(
        4,
        "task first first; task a { needs first; run a }; task b { needs first; run b }
        task link { needs a b; run link }; task goal { needs link; run goal }",
    );
    world.run("goal");
    world.finish_all();
    assert_eq!(world.alone, ["first", "goal"]);
}

#[test]
fn an_interactive_task_runs_with_no_other() {
    let mut world = World::new(4, "task a a; task shell { interactive; run shell }; task b b");
    world.submit("a shell b", |request| request.parallel = true);
    assert_eq!(world.scripts(), ["a"]);
    world.exit("a", 0);
    assert_eq!(world.scripts(), ["shell"]);
}

#[test]
fn a_lock_is_lent_to_what_its_holder_calls() {
    let mut world = World::new(
        4,
        "task outer { lock db; run outer; call middle }; task middle { run middle; call inner }
        task inner { lock db; run inner }",
    );
    let wave = world.submit("outer middle", |request| request.parallel = true);
    // The first `middle` comes to wait for the lock, and must not keep the second from running.
    world.exit("outer", 0);
    world.finish_all();
    assert_eq!(world.started, ["middle", "outer", "middle", "inner", "inner"]);
    assert_eq!(world.code(wave), Some(0));
}

#[test]
fn remote_tasks_fan_out_under_their_own_limit() {
    let mut world = World::new(1, "task far { each 1 2 3 4; kubernetes image=x limit=3; run far }");
    world.run("far");
    assert_eq!(world.scripts(), ["far"; 3]);
}

#[test]
fn chains_of_ten_thousand_need_no_stack() {
    for link in ["needs t#", "call t#", "on command_success:t#"] {
        let links = (1..10_000)
            .map(|n| format!("task t{n} {{ {} }}\n", link.replace('#', &(n - 1).to_string())));
        let mut world = World::new(2, &(links.collect::<String>() + "task t0 first"));
        let wave = world.run(if link.starts_with("on") { "t0" } else { "t9999" });
        world.pass(0);
        world.finish_all();
        world.pass(0);
        assert_eq!((world.runs.len(), world.code(wave)), (10_000, Some(0)));
    }
}
