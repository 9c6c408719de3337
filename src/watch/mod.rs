//! File changes as inputs.
