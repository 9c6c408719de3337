//! An orchestrator behind a Unix socket.
