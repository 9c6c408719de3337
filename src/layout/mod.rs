//! Formats task files.
