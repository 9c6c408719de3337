//! An orchestrator behind a Unix socket.

mod client;
mod keeper;
mod message;
mod shells;
mod socket;
mod state;
mod wire;

use std::io;

pub(crate) use client::wake_queue_workers;

/// The first argument of a supervisor. The task file follows.
const SUPERVISOR: &str = "--as-supervisor";

pub(crate) fn runtime() -> io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}
