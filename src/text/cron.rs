//! Cron expressions and the time zones that they are read in.

use croner::Cron;
use croner::parser::{CronParser, FixedTimeRule, Seconds, Year};
use jiff::tz::TimeZone;

/// Five fields, six with leading seconds, or `@daily` and its kin.
pub(crate) fn parse(expression: &str) -> Result<Cron, String> {
    let parser = CronParser::builder().seconds(Seconds::Optional).year(Year::Disallowed);
    // `30 1,2 * * *` names times of day too, so a change of the clocks neither skips nor repeats it.
    let parsed = parser.fixed_time_rule(FixedTimeRule::NoWildcard).build().parse(expression);
    let cron = parsed.map_err(|error| format!("this is not a cron expression: {error}"))?;
    match cron.find_next_occurrence(&jiff::civil::datetime(2000, 1, 1, 0, 0, 0, 0), true) {
        Ok(_) => Ok(cron),
        Err(_) => Err("this schedule names a day that never comes".into()),
    }
}

/// The named zone, or else the system's.
pub(crate) fn zone(name: Option<&str>) -> Result<TimeZone, String> {
    let Some(name) = name else { return Ok(TimeZone::system()) };
    TimeZone::get(name).map_err(|_| format!("no time zone is named `{name}`"))
}
