//! Cron ticks as inputs.

mod driver;
#[cfg(test)]
mod tests;
mod ticks;
mod timetable;

pub(crate) use driver::{Schedules, drive, next_tick};
