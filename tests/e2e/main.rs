//! Tests that run the real binary.

pub mod support;

mod arguments;
mod command_line;
mod cron;
mod freshness;
mod inspect;
mod services;
mod setup;
mod supervisor;
mod task_file;
mod watch;
