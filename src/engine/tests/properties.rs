//! What holds for random graphs, whatever order their commands end in.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;

#[derive(Clone, Debug)]
struct Shape {
    needs: Vec<usize>,
    calls: Vec<usize>,
    on: Vec<(usize, usize)>,
    settings: Vec<usize>,
    is_service: bool,
}

const EVENTS: [&str; 5] = ["success", "success", "failed", "started", "cancelled"];
const OF_ANY: [&str; 9] = [
    "retry 1 delay=\"1s\"",
    "finally last",
    "timeout \"3s\" attempt=\"2s\"",
    "stuck \"1s\" restarts=1",
    "debounce \"1s\"",
    "cancel-on command_finished:t0",
    "on go",
    "os windows",
    "interactive",
];
const OF_TASKS: [&str; 5] =
    ["each 1 2", "lock one", "lock two", "concurrency 2 retrigger=wait", "sources unchanged"];

fn shape() -> impl Strategy<Value = Shape> {
    let some = |most| prop::collection::vec(0..100_usize, 0..=most);
    let on = prop::collection::vec((0..100_usize, 0..EVENTS.len()), 0..=1);
    (some(3), some(1), on, some(3), prop::bool::weighted(0.15)).prop_map(
        |(needs, calls, on, settings, is_service)| Shape { needs, calls, on, settings, is_service },
    )
}

/// Needs and calls lead to earlier tasks only; triggers lead anywhere.
fn task_file(shapes: &[Shape]) -> String {
    let define =
        |(number, shape): (usize, &Shape)| {
            let earlier = |picks: &[usize]| {
                picks.iter().filter_map(|it| it.checked_rem(number)).collect::<Vec<_>>()
            };
            let mut lines: Vec<_> =
                earlier(&shape.needs).iter().map(|it| format!("needs t{it}")).collect();
            let called = earlier(&shape.calls).into_iter().filter(|it| !shapes[*it].is_service);
            lines.extend(called.map(|it| format!("call t{it}")));
            lines.extend(shape.on.iter().map(|(task, kind)| {
                format!("on command_{}:t{}", EVENTS[*kind], task % shapes.len())
            }));
            let known =
                [&OF_ANY[..], if shape.is_service { &["ready delay=\"1s\""] } else { &OF_TASKS }]
                    .concat();
            let settings: std::collections::BTreeSet<_> =
                shape.settings.iter().map(|it| known[it % known.len()]).collect();
            lines.extend(settings.into_iter().map(String::from));
            format!(
                "{} t{number} {{ {} run t{number} }}\n",
                if shape.is_service { "service" } else { "task" },
                lines.iter().map(|it| format!("{it}; ")).collect::<String>()
            )
        };
    shapes.iter().enumerate().map(define).collect()
}

impl World {
    fn check_limits(&self, jobs: usize) {
        let running: Vec<_> =
            self.running.iter().map(|(ticket, _)| &self.runs[&ticket.run]).collect();
        let tasks: Vec<_> = running.iter().filter(|run| !run.task.is_service()).collect();
        assert!(tasks.len() <= jobs, "over the job limit");
        assert!(
            tasks.len() < 2 || !tasks.iter().any(|run| run.task.interactive),
            "an interactive task has company"
        );
        let lends =
            self.project.tasks().any(|task| !task.locks.is_empty() && task.calls().count() > 0);
        for run in running.iter().filter(|_| !lends) {
            let twins = running.iter().filter(|other| other.label == run.label).count();
            assert!(twins <= run.task.concurrency.limit, "{} is over its concurrency", run.label);
            for lock in &run.task.locks {
                assert_eq!(
                    running.iter().filter(|other| other.task.locks.contains(lock)).count(),
                    1,
                    "{lock} is shared"
                );
            }
        }
    }

    fn check_needs_came_first(&self) {
        for run in self.running.iter().map(|(ticket, _)| &self.runs[&ticket.run]) {
            for need in run.task.needs.iter().map(|need| &self.project.task(need.task).name) {
                let is_met = self.states(need).iter().any(|state| state.is_ok())
                    || self.count(&format!("service_ready:{need}")) > 0;
                assert!(is_met, "{} runs before {need}", run.label);
            }
        }
    }

    fn check_needs_ran_once(&self) {
        let needed = self
            .runs
            .values()
            .filter(|run| run.events.is_empty() && run.parent.is_none() && !run.is_part);
        let mut seen = std::collections::HashSet::new();
        for run in needed.filter(|run| !run.task.is_service() && run.state != RunState::Cancelled) {
            assert!(
                run.wave.is_none() || seen.insert((run.wave, &run.label)),
                "{} ran twice",
                run.label
            );
        }
    }

    /// Ends tasks, and services that were told to stop, until nothing more happens.
    fn come_to_rest(&mut self, jobs: usize) {
        for _ in 0..5000 {
            let can_end = |run: &Known, script: &str| {
                !run.task.is_service() || run.state == RunState::Stopping || script == "last"
            };
            match self
                .running
                .iter()
                .position(|(ticket, script)| can_end(&self.runs[&ticket.run], script))
            {
                Some(index) => self.exit_at(index, 0),
                None if self.engine.deadline().is_some() => self.pass(500),
                None => return,
            }
            self.check_limits(jobs);
        }
        panic!("it never comes to rest");
    }
}

fn play(shapes: &[Shape], jobs: usize, moves: &[(u8, usize)]) {
    println!("{jobs} jobs, moves {moves:?}\n{}", task_file(shapes));
    let mut world = World::new(jobs, &task_file(shapes));
    let name = |pick: usize| format!("t{}", pick % shapes.len());
    let policies = [OnFailure::Stop, OnFailure::KeepGoing, OnFailure::FailFast];
    for &(kind, pick) in [(0, shapes.len() - 1)].iter().chain(moves) {
        match kind {
            0..=1 => {
                _ = world.submit(&format!("{} {}", name(pick), name(pick / 7)), |request| {
                    (request.on_failure, request.parallel) = (policies[pick % 3], pick % 2 == 0);
                    request.detach_services = pick % 5 == 0;
                    request.affected = (pick % 4 == 0)
                        .then(|| request.project.tasks().skip(pick % 6).map(|it| it.id).collect());
                })
            }
            2 => _ = world.fire("go"),
            3 if pick % 2 == 0 => world.cancel(&name(pick / 2)),
            3 => world.feed(Input::Cancel(Target::Wave(WaveId(1 + pick as u64 % world.waves)))),
            4..=6 => world.pass(700),
            _ if world.running.is_empty() => {}
            _ => world.exit_at(pick % world.running.len(), i32::from(kind < 10)),
        }
        world.check_limits(jobs);
        world.check_needs_came_first();
    }
    world.come_to_rest(jobs);
    world.check_needs_ran_once();
    let is_waiting = |run: &&Known| {
        !(run.state.is_final() || (run.task.is_service() && run.state == RunState::Running))
    };
    let stuck: Vec<_> =
        world.runs.values().filter(is_waiting).map(|run| (&run.label, run.state)).collect();
    assert!(stuck.is_empty(), "left waiting: {stuck:?}");
    // Only a service can hold a wave open now.
    assert!(!world.running.is_empty() || world.engine.is_idle());
    world.interrupt();
    world.come_to_rest(jobs);
    assert_eq!(world.ends.len() as u64, world.waves);
    let engine = &world.engine;
    assert!(
        engine.is_idle()
            && engine.runs.is_empty()
            && engine.instances.is_empty()
            && engine.services.is_empty()
    );
    assert_eq!((engine.busy, engine.local_demand().0, engine.deadline()), (0, 0, None));
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Config::default() })]

    #[test]
    fn needs_come_first_and_once_limits_hold_and_every_wave_ends(
        shapes in prop::collection::vec(shape(), 1..8),
        jobs in 1..4_usize,
        moves in prop::collection::vec((0..24_u8, 0..1000_usize), 0..40),
    ) {
        play(&shapes, jobs, &moves);
    }
}
