//! Tests that run the real binary.

pub mod support;

mod arguments;
mod command_line;
mod freshness;
mod inspect;
mod setup;
mod task_file;
mod watch;
