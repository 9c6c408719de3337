//! Writers of several kinds, on a clock that counts milliseconds.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use crate::watch::loops::{Loops, Sighting};

/// A service that is always up, and restarts with each wave.
#[derive(Default)]
struct World {
    loops: Loops,
    waves: Vec<(u64, BTreeSet<PathBuf>)>,
    looping: Vec<PathBuf>,
    restless: Vec<PathBuf>,
}

impl World {
    /// `writer` is given the time, the time since the last wave, and the number of waves.
    fn run(millis: u64, writer: impl Fn(u64, u64, usize) -> Option<String>) -> Self {
        let mut world = Self { waves: vec![(0, BTreeSet::new())], ..Self::default() };
        let mut release_at = None;
        for now in 1..millis {
            let since = now - world.waves.last().unwrap().0;
            let mut due = BTreeSet::new();
            if let Some(path) = writer(now, since, world.waves.len()) {
                let offset = Some(Duration::from_millis(since));
                let judged = world.loops.judge(vec![Sighting { path: path.into(), offset }]);
                release_at = judged.pause.map(|it| now + it.as_millis() as u64).or(release_at);
                world.looping.extend(judged.looping);
                world.restless.extend(judged.restless);
                due = judged.due;
            }
            if release_at.take_if(|at| *at <= now).is_some() {
                due.append(&mut world.loops.release());
            }
            if !due.is_empty() {
                world.waves.push((now, due));
            }
        }
        world
    }
}

#[test]
fn a_task_that_always_changes_a_file_is_stopped() {
    for offset in [3, 400, 9000] {
        let world = World::run(90_000, |_, since, _| (since == offset).then(|| "count".into()));
        assert_eq!((world.waves.len(), world.looping), (6, vec!["count".into()]));
    }
}

#[test]
fn two_tasks_that_set_each_other_off_are_stopped() {
    let world = World::run(60_000, |_, since, waves| {
        let (offset, path) = [(5, "ping"), (2000, "pong")][waves % 2];
        (since == offset).then(|| path.into())
    });
    assert!(world.waves.len() < 14 && world.looping.len() == 1, "{:?}", world.waves);
}

#[test]
fn a_task_that_writes_a_new_name_each_time_is_stopped() {
    let world = World::run(60_000, |now, since, _| (since == 20).then(|| format!("{now}.log")));
    assert!(world.waves.len() < 20 && world.looping.len() == 1, "{:?}", world.waves);
}

#[test]
fn a_regular_writer_from_outside_is_never_blamed_and_its_last_change_is_served() {
    for period in (10..3000).step_by(37) {
        let last = 30 * period;
        let writes = |now| now % period == 0 && now <= last;
        let world = World::run(last + 2000, |now, _, _| writes(now).then(|| "a.c".into()));
        assert!(world.looping.is_empty() && world.waves.last().unwrap().0 >= last, "{period}");
    }
}

#[test]
fn a_file_that_each_edit_regenerates_is_no_loop() {
    let edits: Vec<u64> = (1..20).map(|edit| edit * 4000 + edit % 2 * 1500).collect();
    let world = World::run(80_000, |now, _, _| {
        let regenerated = edits.contains(&now.saturating_sub(50)).then(|| "made.c".into());
        edits.contains(&now).then(|| "a.c".into()).or(regenerated)
    });
    assert_eq!((world.waves.len(), world.looping.len()), (1 + 2 * edits.len(), 0));
}

#[test]
fn an_endless_log_is_named_once_and_holds_no_edit_back() {
    let world = World::run(20_000, |now, _, _| match now {
        10_001 => Some("a.c".into()),
        _ => (now % 50 == 0).then(|| "log".into()),
    });
    assert_eq!(world.restless, [PathBuf::from("log")]);
    assert_eq!(
        world.waves.iter().map(|(at, _)| *at).collect::<Vec<_>>(),
        [0, 50, 100, 150, 10_001]
    );
}

#[test]
fn a_blamed_file_counts_again_when_it_changes_with_nothing_running() {
    let mut loops = World::run(5000, |_, since, _| (since == 5).then(|| "a".into())).loops;
    let mut is_due =
        |offset| !loops.judge(vec![Sighting { path: "a".into(), offset }]).due.is_empty();
    let running = Some(Duration::from_secs(9));
    assert_eq!([running, None, running].map(&mut is_due), [false, true, true]);
}
