//! The samples in `fixtures/formats/v1`. `src/store`, `src/schedule` and `src/supervisor` open
//! those that need no project.

use std::fs;

use super::build_with;
use crate::support::{Project, in_repository};

/// Returns the bytes as `edit` has left them.
fn install(project: &Project, sample: &str, name: &str, edit: fn(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = fs::read(in_repository("fixtures/formats/v1").join(sample)).unwrap();
    edit(&mut bytes);
    project.write(&format!(".runner/{name}"), &bytes);
    bytes
}

#[test]
fn fingerprints_of_version_1_open() {
    let project = build_with("").file("out", "one\n");
    install(&project, "fingerprints", "fingerprints", |_| ());
    project.run(&["--question", "copy"]).succeeds();
    project.write("in", "two\n");
    project.run(&["--question", "copy"]).exits(1);
}

#[test]
fn a_cache_of_version_1_restores_and_one_of_a_newer_version_is_left_alone() {
    let project = build_with("").file(".runner/cache/v2/entries/new", "unknown");
    let cache = in_repository("fixtures/formats/v1/cache");
    project.run_program("cp", &["-R", cache.to_str().unwrap(), ".runner"]).succeeds();
    project.run(&["copy"]).prints("copied\n").stderr_has("restored from the cache");
    assert_eq!(project.read("out"), "one\n");
    project.write("in", "two\n");
    project.sh("RUNNER_CACHE_SIZE=200 runner copy").succeeds();
    assert_eq!(project.read(".runner/cache/v2/entries/new"), "unknown");
}

/// Keeps the first frame alone: mark, version, length, checksum and payload.
fn newer_frame(bytes: &mut Vec<u8>) {
    bytes.truncate(16 + u32::from_le_bytes(bytes[8..12].try_into().unwrap()) as usize);
    bytes[4] = 2;
    let checksum = crc32fast::hash(&[&bytes[4..12], &bytes[16..]].concat());
    bytes[12..16].copy_from_slice(&checksum.to_le_bytes());
}

#[test]
fn a_newer_version_of_each_file_is_refused_and_kept() {
    let refused = |sample, name, edit, command: &str, code| {
        let project = build_with("");
        let newer = install(&project, sample, name, edit);
        project.sh(command).exits(code).stderr_has("written by a newer runner");
        assert_eq!(fs::read(project.path(".runner").join(name)).unwrap(), newer, "{name}");
    };
    refused("history", "history", newer_frame, "runner all && runner --history", 1);
    refused("fingerprints", "fingerprints", newer_frame, "runner all", 0);
    let checkpoint = "checkpoints/f9be0b9cfc027c59b579b9db23e19607";
    refused("checkpoint", checkpoint, newer_frame, "runner release; runner --resume release", 1);
    // SQLite's `user_version` ends at this byte of the header.
    refused("queues.sqlite", "queues.sqlite", |bytes| bytes[63] = 2, "runner --push q 1", 1);
}
