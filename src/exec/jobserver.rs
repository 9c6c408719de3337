//! The GNU make jobserver.
