//! Small text formats.
