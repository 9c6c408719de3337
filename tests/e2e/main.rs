//! Tests that run the real binary.

mod architecture;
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
mod status;
mod supervision;
mod supervisor;
mod support;
mod task_file;
mod terminal;
mod watch;
