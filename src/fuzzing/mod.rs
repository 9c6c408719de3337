//! The entry points of the fuzzer in `fuzz/`. Each panics when a property does not hold.
//!
//! They take the current folder for scratch space, and start no program.

mod formats;
mod templates;

use std::ops::Range;

use crate::{fresh, import, store, supervisor, ui};

/// Checks one input.
pub type Target = fn(&[u8]);

/// Every target, with its name.
pub const TARGETS: &[(&str, Target)] = &[
    ("template", templates::template),
    ("quoting", templates::quoting),
    ("dotenv", formats::dotenv),
    ("duration", formats::duration),
    ("decode", formats::decode),
    ("cron", formats::cron),
    ("glob", formats::glob),
    ("syntax", formats::syntax),
    ("load", formats::load),
    ("format", formats::format),
    ("journal", store::fuzzing::journal),
    ("history", store::fuzzing::history),
    ("checkpoint", store::fuzzing::checkpoint),
    ("fingerprint", fresh::fuzzing::ledger),
    ("message", supervisor::fuzzing::message),
    ("lines", ui::fuzzing::lines),
    ("literal", import::fuzzing::literal),
    ("npm", import::fuzzing::npm),
    ("cmdorc", import::fuzzing::cmdorc),
    ("taskfile", import::fuzzing::taskfile),
    ("just", import::fuzzing::just),
    ("make", import::fuzzing::make),
];

#[track_caller]
fn assert_inside(text: &str, range: Range<usize>) {
    assert!(text.get(range.clone()).is_some(), "{range:?} is no place in the text");
}
