//! The fuzz target for stored fingerprints.

use std::time::SystemTime;

use super::ledger::Ledger;
use crate::store::fuzzing::{pieces, state_with};

/// Each piece is a byte that picks the record's kind and run, then a fingerprint.
pub(crate) fn ledger(bytes: &[u8]) {
    let key = [1; 32];
    let records = pieces(bytes).filter_map(<[u8]>::split_first);
    let records =
        records.map(|(head, rest)| [&[head & 3][..], &key, &[head >> 7; 32], rest].concat());
    let entry = Ledger::new(&state_with("fingerprints", records)).get(&key).unwrap();
    let Some(stored) = entry.and_then(|entry| entry.last_success()) else { return };
    stored.inputs.digest(&key);
    stored.inputs.written_since(&stored.inputs, |_, _| false);
    stored.repeats(&stored, &key);
    assert!(!stored.saves_reading(&stored));
    for file in stored.inputs.sources.iter().chain(&stored.outputs) {
        file.stamp.is_settled(SystemTime::now());
    }
}
