//! Tests that run the real binary.

pub mod support;

mod arguments;
mod command_line;
mod freshness;
mod cron;
mod inspect;
mod services;
mod setup;
mod supervisor;
mod task_file;
mod watch;
