//! Globs over the file system.
