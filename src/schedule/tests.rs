use std::time::Duration;

use jiff::Timestamp;

use super::ticks::Ticks;
use super::timetable::{Timetable, starts};
use crate::record::RunState;
use crate::store::StateDir;
use crate::taskfile::{Cron, CronRetrigger};

const HOUR: i64 = 3600;
const NEW_YORK: &str = "America/New_York";

fn at(time: &str) -> i64 {
    time.parse::<Timestamp>().unwrap().as_second()
}

fn setting(expression: &str, zone: &str, catch_up_hours: Option<u64>) -> Cron {
    Cron {
        expression: expression.into(),
        zone: Some(zone.into()),
        retrigger: CronRetrigger::Finish,
        catch_up: catch_up_hours.map(|hours| Duration::from_secs(hours * 3600)),
    }
}

/// The ticks that run while a clock shows each of `times` in turn.
fn runs(setting: &Cron, times: impl IntoIterator<Item = i64>) -> Vec<i64> {
    let mut times = times.into_iter();
    let mut timetable = Timetable::new(setting, times.next().unwrap(), None).unwrap();
    times.filter_map(|now| timetable.advance_to(now)).collect()
}

fn minutes(from: i64, hours: i64) -> impl Iterator<Item = i64> {
    (from..=from + hours * HOUR).step_by(60)
}

#[test]
fn a_tick_runs_in_its_own_second_and_once() {
    let start = at("2026-05-01T00:00:00Z");
    let clock = (start..start + 25).flat_map(|second| [second, second]);
    assert_eq!(runs(&setting("*/10 * * * * *", "UTC", None), clock), [start + 10, start + 20]);
}

#[test]
fn a_schedule_is_read_in_its_zone() {
    let daily = Timetable::new(&setting("@daily", "Asia/Kolkata", None), 0, None).unwrap();
    assert_eq!(daily.next(), Some(at("1970-01-02T00:00:00+05:30")));
}

#[test]
fn a_time_that_the_spring_change_skips_runs_once() {
    let night = minutes(at("2026-03-08T00:00:00-05:00"), 20);
    let ran = runs(&setting("30 2 * * *", NEW_YORK, None), night);
    assert_eq!(ran, [at("2026-03-08T03:00:00-04:00")]);
}

#[test]
fn a_time_that_the_autumn_change_repeats_runs_once() {
    for expression in ["30 1 * * *", "30 1,23 * * *"] {
        let night = minutes(at("2026-11-01T00:00:00-04:00"), 20);
        let ran = runs(&setting(expression, NEW_YORK, Some(12)), night);
        assert_eq!(ran, [at("2026-11-01T01:30:00-04:00")]);
    }
}

#[test]
fn an_interval_keeps_its_pace_through_both_changes() {
    for midnight in [at("2026-03-08T00:00:00-05:00"), at("2026-11-01T00:00:00-04:00")] {
        let ran = runs(&setting("*/30 * * * *", NEW_YORK, None), minutes(midnight, 4));
        assert_eq!(ran, (1..=8).map(|count| midnight + count * 1800).collect::<Vec<_>>());
    }
}

#[test]
fn eight_hours_of_sleep_give_at_most_one_catch_up_run() {
    let evening = at("2026-05-01T22:10:00Z");
    let clock = [0, 8 * HOUR, 8 * HOUR + 1, 8 * HOUR + 60].map(|offset| evening + offset);
    assert_eq!(runs(&setting("@hourly", "UTC", None), clock), [0; 0]);
    assert_eq!(runs(&setting("@hourly", "UTC", Some(24)), clock), [at("2026-05-02T06:00:00Z")]);
    assert_eq!(runs(&setting("@daily", "UTC", Some(6)), clock), [0; 0]);
}

#[test]
fn a_tick_that_a_busy_machine_delays_still_runs() {
    let midnight = at("2026-05-02T00:00:00Z");
    assert_eq!(runs(&setting("@daily", "UTC", None), [midnight - 5, midnight + 40]), [midnight]);
}

#[test]
fn a_tick_missed_while_nothing_served_runs_only_inside_the_window() {
    let midnight = at("2026-05-02T00:00:00Z");
    let first_run = |hours, served_until, now| {
        let daily = setting("@daily", "UTC", hours);
        Timetable::new(&daily, now, served_until).unwrap().advance_to(now)
    };
    let long_ago = Some(midnight - 100 * HOUR);
    assert_eq!(first_run(Some(3), long_ago, midnight + 2 * HOUR), Some(midnight));
    assert_eq!(first_run(Some(1), long_ago, midnight + 2 * HOUR), None);
    assert_eq!(first_run(Some(3), Some(midnight), midnight + 2 * HOUR), None);
    assert_eq!(first_run(Some(3), None, midnight + 2 * HOUR), None);
    assert_eq!(first_run(None, long_ago, midnight + 5), None);
}

#[test]
fn a_clock_set_back_repeats_no_time_of_day_and_stalls_no_interval() {
    let noon = at("2026-05-01T12:00:00Z");
    let clock = [noon - 1, noon, noon - 601, noon - 600, noon];
    assert_eq!(runs(&setting("0 12 * * *", "UTC", None), clock), [noon]);
    assert_eq!(runs(&setting("*/10 * * * *", "UTC", None), clock), [noon, noon - 600, noon]);
}

#[test]
fn a_clock_that_was_a_year_ahead_silences_nothing() {
    let noon = at("2026-05-01T12:00:00Z");
    let clock = [noon + 365 * 24 * HOUR, noon - 1, noon];
    assert_eq!(runs(&setting("0 12 * * *", "UTC", None), clock), [noon]);
}

#[test]
fn each_retrigger_mode_starts_when_it_says() {
    let cases = [
        (true, Some(RunState::Success)),
        (false, None),
        (false, Some(RunState::UpToDate)),
        (false, Some(RunState::Failed)),
    ];
    let answers = |mode| cases.map(|(is_running, previous)| starts(mode, is_running, previous));
    assert_eq!(answers(CronRetrigger::Finish), [false, true, true, true]);
    assert_eq!(answers(CronRetrigger::Always), [true, true, true, true]);
    assert_eq!(answers(CronRetrigger::Success), [false, true, true, false]);
    assert_eq!(answers(CronRetrigger::Fail), [false, true, false, true]);
}

#[test]
fn ticks_of_version_1_open_and_each_is_claimed_once() {
    let root = tempfile::tempdir().unwrap();
    let dir = StateDir::of_project(root.path());
    let (path, sample) =
        (dir.join("cron.json"), include_str!("../../fixtures/formats/v1/cron.json"));
    dir.create(&path, || std::fs::write(&path, sample)).unwrap();
    let ticks = Ticks::new(dir);
    assert_eq!(ticks.enrol("backup", 1_800_000_000).unwrap(), 1_700_000_000);
    assert_eq!(ticks.enrol("new", 1_800_000_000).unwrap(), 1_800_000_000);
    let claim = |tick: i64, now: i64| {
        ticks.claim("backup", 1_800_000_000 + tick, || 1_800_000_000 + now).unwrap()
    };
    assert_eq!(
        [claim(60, 60), claim(60, 60), claim(59, 61), claim(61, 61)],
        [true, false, false, true]
    );
    assert!(claim(10, 10), "the clock was set back");
}

#[test]
fn ticks_of_a_newer_version_are_refused_and_kept() {
    let root = tempfile::tempdir().unwrap();
    let dir = StateDir::of_project(root.path());
    let (path, newer) = (dir.join("cron.json"), r#"{ "version": 2 }"#);
    dir.create(&path, || std::fs::write(&path, newer)).unwrap();
    let refusal = Ticks::new(dir).claim("backup", 1_800_000_060, || 1_800_000_060).unwrap_err();
    assert!(refusal.to_string().contains("newer runner"));
    assert_eq!(std::fs::read_to_string(path).unwrap(), newer);
}
