//! Commands as local processes.
