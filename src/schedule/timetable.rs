//! When one `cron` setting is due. It is told the time, and reads no clock.

use std::time::Duration;

use croner::JobType;
use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::record::RunState;
use crate::taskfile::{Cron, CronRetrigger};
use crate::text::cron;

/// Seconds by which a tick may be late, on a busy machine, and still count as on time.
const STILL_ON_TIME: i64 = 60;
/// A clock that is set back by more seconds than this was wrong, and what it showed is forgotten.
const LARGEST_ADJUSTMENT: i64 = 3 * 3600;

/// All times are whole seconds since 1970.
pub(crate) struct Timetable {
    cron: croner::Cron,
    zone: TimeZone,
    catch_up: i64,
    /// Every tick up to and including this second has been dealt with.
    handled: i64,
}

impl Timetable {
    /// `served_until` is the last second that an earlier process dealt with.
    pub fn new(setting: &Cron, now: i64, served_until: Option<i64>) -> Result<Self, String> {
        let seconds = |window: Duration| i64::try_from(window.as_secs()).unwrap_or(i64::MAX);
        let catch_up = setting.catch_up.map_or(0, seconds);
        Ok(Self {
            cron: cron::parse(&setting.expression)?,
            zone: cron::zone(setting.zone.as_deref())?,
            catch_up,
            handled: served_until.map_or(now, |last| last.max(now.saturating_sub(catch_up))),
        })
    }

    pub fn zone(&self) -> &TimeZone {
        &self.zone
    }

    /// The first tick that has not been dealt with.
    pub fn next(&self) -> Option<i64> {
        let handled =
            Timestamp::from_second(self.handled).ok()?.to_zoned_datetime(self.zone.clone());
        Some(self.cron.find_next_occurrence(&handled, false).ok()?.timestamp().as_second())
    }

    /// The tick to run now, if there is one. Of several that have passed, only the last counts.
    pub fn advance_to(&mut self, now: i64) -> Option<i64> {
        if now < self.handled {
            // A time of day that has had its run does not get another; an interval just goes on.
            let is_interval = self.cron.determine_job_type() == JobType::IntervalWildcard;
            if is_interval || self.handled - now > LARGEST_ADJUSTMENT {
                self.handled = now;
            }
            return None;
        }
        let first = self.next().filter(|first| *first <= now)?;
        self.handled = now;
        let last = self.last_by(now).map_or(first, |last| last.max(first));
        (now - last <= self.catch_up.max(STILL_ON_TIME)).then_some(last)
    }

    fn last_by(&self, now: i64) -> Option<i64> {
        let now = Timestamp::from_second(now).ok()?.to_zoned_datetime(self.zone.clone());
        Some(self.cron.find_previous_occurrence(&now, true).ok()?.timestamp().as_second())
    }
}

/// Whether a tick starts the task. One that has no result yet starts in every mode.
pub(super) fn starts(mode: CronRetrigger, is_running: bool, previous: Option<RunState>) -> bool {
    match mode {
        CronRetrigger::Always => true,
        _ if is_running => false,
        CronRetrigger::Finish => true,
        CronRetrigger::Success => previous.is_none_or(RunState::is_ok),
        CronRetrigger::Fail => !previous.is_some_and(RunState::is_ok),
    }
}
