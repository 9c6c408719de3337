//! An executor for tests.
