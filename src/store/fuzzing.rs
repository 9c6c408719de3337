//! Fuzz targets for stored records.

use std::fs;
use std::path::Path;

use super::StateDir;
use super::checkpoints::Checkpoints;
use super::dir::hashed_name;
use super::frame::push_frame;
use super::history::{History, record_json};
use super::journal::Journal;

/// The input in pieces, between bytes that neither text nor a small number holds.
pub(crate) fn pieces(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split(|byte| *byte == 0xFE)
}

/// A state folder in which the file `name` holds these records, each with a right checksum.
pub(crate) fn state_with(name: &str, payloads: impl Iterator<Item: AsRef<[u8]>>) -> StateDir {
    let mut frames = Vec::new();
    payloads.for_each(|payload| push_frame(&mut frames, 1, payload.as_ref()));
    state_with_bytes(name, &frames)
}

fn state_with_bytes(name: &str, bytes: &[u8]) -> StateDir {
    let state = StateDir::of_project(Path::new("."));
    let path = state.join(name);
    state.create(&path, || fs::write(&path, bytes)).unwrap();
    state
}

/// Pieces become whole records, torn ones or garbage. No whole one may be lost.
pub(crate) fn journal(bytes: &[u8]) {
    let (mut file, mut whole) = (Vec::new(), Vec::new());
    for (&kind, payload) in pieces(bytes).filter_map(<[u8]>::split_first) {
        match kind % 3 {
            0 => file.extend(payload),
            1 => {
                push_frame(&mut file, 1, payload);
                file.truncate(file.len() - 1 - usize::from(kind / 3) % (payload.len() + 15));
            }
            _ => {
                push_frame(&mut file, 1, payload);
                whole.push(payload);
            }
        }
    }
    let mut journal = Journal::new(&state_with_bytes("journal", &file), "journal", 1);
    journal.append(&[b"last"]).unwrap();
    whole.push(b"last");
    let records = journal.read().unwrap();
    let mut found = records.iter();
    assert!(whole.iter().all(|payload| found.any(|record| record == *payload)));
}

pub(crate) fn history(bytes: &[u8]) {
    let history = History::new(&state_with("history", pieces(bytes)));
    history.estimates();
    for run in history.runs(None).unwrap() {
        record_json(&run);
        history.previous_result(&run.task);
        assert_eq!(history.log_path(&run.id).parent(), history.log_path("a").parent());
    }
}

pub(crate) fn checkpoint(bytes: &[u8]) {
    let name = format!("checkpoints/{}", hashed_name(b"p"));
    if let Ok(loaded) = Checkpoints::new(&state_with(&name, [bytes].iter())).load("p") {
        let checkpoint = loaded.unwrap();
        let stored = postcard::to_stdvec(&checkpoint).unwrap();
        assert_eq!(postcard::from_bytes(&stored), Ok(checkpoint));
    }
}
