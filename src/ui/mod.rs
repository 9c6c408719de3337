//! Observers that render an orchestrator's notices: the console, and reports in files.

mod bars;
mod ci;
mod console;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod lines;
mod paint;
mod reports;
mod screen;
mod spool;
mod streams;
mod summary;

pub(crate) use self::console::{Console, ConsoleOptions, OutputMode};
pub(crate) use lines::Tail;
pub(crate) use reports::{EventLog, Junit, Trace};
pub(crate) use screen::StatusLine;
pub(crate) use summary::draw_failure;
