//! Timeouts, retries, silence, fallbacks and requirements.

use super::*;
use crate::diagnostic::Problem;
use RunState::*;

fn running(body: &str) -> (World, WaveId) {
    let mut world = World::new(2, &format!("task a {{ {body} }}"));
    let wave = world.run("a");
    (world, wave)
}

#[test]
fn retries_back_off_up_to_their_cap() {
    let (mut world, wave) =
        running("retry 3 delay=\"1s\" backoff=3 max-delay=\"5s\"; run a; finally last");
    for delay in [1000, 3000, 5000] {
        world.exit("a", 9);
        world.pass(delay - 1);
        assert_eq!((world.states("a"), world.scripts().len()), (vec![Retrying], 0));
        world.pass(1);
    }
    world.exit("a", 9);
    world.exit("last", 0);
    assert_eq!((world.started.len(), world.code(wave)), (5, Some(9)));
    assert_eq!((world.count("command_retrying:a"), world.count("command_started:a")), (3, 1));
}

#[test]
fn a_retry_needs_its_code_and_its_pattern() {
    for (code, matches, attempts) in [(75, true, 2), (75, false, 1), (1, true, 1)] {
        let (mut world, _) = running("retry 1 on=\"75 timeout\" matching=busy; run a");
        if matches {
            world.hear("a", Heard::RetryPattern);
        }
        world.exit("a", code);
        assert_eq!(world.started.len(), attempts);
    }
}

#[test]
fn an_attempt_s_timeout_is_retried_and_the_total_is_not() {
    let (mut world, wave) =
        running("timeout \"15s\" attempt=\"10s\"; retry 5; stop signal=INT grace=\"1s\"; run a");
    world.pass(11_000);
    let sent: Vec<_> = world.controls.iter().map(|(_, control)| control.clone()).collect();
    assert_eq!(sent, [Control::Stop(libc::SIGINT), Control::Kill]);
    world.exit("a", 137);
    world.pass(4000);
    world.exit("a", 0);
    assert_eq!((world.started.len(), world.code(wave)), (2, Some(124)));
}

#[test]
fn output_puts_off_an_idle_timeout_and_expect_only_warns() {
    let (mut world, _) = running("timeout idle=\"1s\"; expect \"2s\"; run a");
    for _ in 0..5 {
        world.pass(999);
        world.hear("a", Heard::Output);
    }
    assert_eq!((world.states("a"), world.count("command_slow:a")), (vec![Running], 1));
    world.pass(1000);
    assert_eq!(world.states("a"), [Stopping]);
}

#[test]
fn silence_climbs_from_nudge_through_restart_to_escalation() {
    let (mut world, wave) = running("stuck \"1s\" nudge=go restarts=1; retry 3; run a");
    world.pass(1000);
    assert_eq!(world.controls, [("a".to_owned(), Control::Input(b"go\n".to_vec()))]);
    world.hear("a", Heard::Output);
    assert_eq!((world.states("a"), world.count("task_recovered:a")), (vec![Running], 1));
    for escalations in [0, 1] {
        world.pass(2000);
        assert_eq!((world.states("a"), world.count("escalate:a")), (vec![Stopping], escalations));
        world.exit("a", 143);
    }
    assert_eq!((world.count("task_stuck:a"), world.code(wave)), (3, Some(1)));
}

#[test]
fn a_strategy_falls_through_failures_and_timeouts() {
    let (mut world, wave) =
        running("strategy { try one on=conflict; try two timeout=\"1s\"; try three }");
    world.hear("one", Heard::TryPattern);
    world.exit("one", 1);
    world.pass(1000);
    world.exit("two", 143);
    world.exit("three", 4);
    assert_eq!((world.count("strategy_fallback:a"), world.count("strategy_exhausted:a")), (2, 1));
    assert_eq!(world.code(wave), Some(4));

    let (mut world, wave) = running("strategy { try one on=conflict; try two }");
    world.exit("one", 1);
    assert_eq!(world.code(wave), Some(1));
}

#[test]
fn an_unmet_requirement_fails_skips_or_is_checked_again() {
    for (action, state) in [("fail", Failed), ("skip", Skipped), ("retry-later", Scheduled)] {
        let (mut world, _) = running(&format!("require sh=check else={action}; run a"));
        world.answer_held(Answer::Unmet(Problem::new("no")));
        assert_eq!((world.states("a"), world.count("constraint_violated:a")), (vec![state], 1));
        world.pass(5000);
        assert_eq!(world.held.len(), usize::from(state == Scheduled));
    }
}

#[test]
fn a_failing_finally_fails_a_success_and_does_not_hide_a_failure() {
    for (code, expected) in [(0, 7), (3, 3)] {
        let (mut world, wave) = running("run a; finally fail; finally last");
        world.exit("a", code);
        world.finish_all();
        assert_eq!((world.started.len(), world.code(wave)), (3, Some(expected)));
    }
}

#[test]
fn a_pipeline_s_retry_goes_on_from_the_failed_phase() {
    let mut world = World::new(
        2,
        "task check check; pipeline p { needs check; retry 1; phase one one; phase two two }",
    );
    let wave = world.run("p");
    [("check", 0), ("one", 0), ("two", 1), ("two", 0)]
        .iter()
        .for_each(|(script, code)| world.exit(script, *code));
    let counts =
        ["pipeline_blocked:p", "pipeline_phase:p:one", "pipeline_phase:p:two", "pipeline_retry:p"];
    assert_eq!((counts.map(|event| world.count(event)), world.code(wave)), ([1, 1, 2, 1], Some(0)));
}
