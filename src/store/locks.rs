//! Locks across processes.
