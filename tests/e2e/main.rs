//! Tests that run the real binary.

pub mod support;

mod arguments;
mod command_line;
mod cron;
mod faults;
mod freshness;
mod inspect;
mod jobserver;
mod kubernetes;
mod output;
mod pipelines;
mod queues;
mod reports;
mod running;
mod services;
mod setup;
mod signals;
mod supervision;
mod supervisor;
mod task_file;
mod terminal;
mod watch;
