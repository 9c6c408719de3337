//! Cron ticks as inputs.

#[cfg(test)]
mod tests;
mod ticks;
mod timetable;

pub(crate) use timetable::Timetable;
