//! Files that format version 1 wrote have to stay readable. The samples are never written again.

use std::fs;
use std::time::{Duration, UNIX_EPOCH};

use serde_json::json;

use super::checkpoints::{Checkpoints, FinishedPhase};
use super::history::{History, record_json};
use super::queue::{Counts, QueueRules, Queues};
use super::*;

fn project_with(name: &str, sample: &str) -> (tempfile::TempDir, StateDir) {
    let root = tempfile::tempdir().unwrap();
    let dir = StateDir::of_project(root.path());
    let sample = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/formats/v1").join(sample);
    dir.create(&dir.join(name), || fs::write(dir.join(name), fs::read(&sample)?)).unwrap();
    (root, dir)
}

#[test]
fn history_of_version_1_opens() {
    let (_root, dir) = project_with("history", "history");
    let runs = History::new(&dir).runs(None).unwrap();
    let expected = json!({
        "id": "r1", "task": "deploy", "label": "deploy eu", "state": "failed", "exit_code": 3,
        "reason": "exit code 3", "started_at": "2023-11-14T22:13:20.250Z", "duration_ms": 1500,
        "cause": ["cron:deploy"], "commands": ["./deploy \"é\""],
        "attempts": [{ "exit_code": 3, "duration_ms": 1200 }],
        "time_in_state_ms": { "running": 1200 }, "warnings": ["webhook not delivered"],
        "phase": "publish", "remote": { "start_latency_ms": 40, "api_calls": 4 },
    });
    assert_eq!(record_json(&runs[0]), expected);
    assert_eq!((runs[1].task.as_str(), runs[1].state.name()), ("build", "orphaned"));
}

#[test]
fn a_checkpoint_of_version_1_opens() {
    let name = "checkpoints/f9be0b9cfc027c59b579b9db23e19607";
    let (_root, dir) = project_with(name, "checkpoint");
    let checkpoint = Checkpoints::new(&dir).load("release").unwrap().unwrap();
    let variables = vec![("tag".into(), "v1".into())];
    let phase = FinishedPhase { name: "version".into(), digest: [7; 32], variables };
    assert_eq!((checkpoint.arguments.as_str(), checkpoint.owner.pid), ("{}", 4321));
    assert_eq!(checkpoint.finished, [phase]);
}

#[test]
fn queues_of_version_1_open() {
    let (_root, dir) = project_with("queues.sqlite", "queues.sqlite");
    let mut queues = Queues::open(&dir).unwrap();
    let counts = Counts { ready: 1, leased: 1, dead: 1, dead_lettered: 0, completed: 1 };
    assert_eq!(queues.counts("q").unwrap(), counts);
    let visibility = Duration::from_secs(10);
    let rules = QueueRules { name: "q".into(), attempts: 2, visibility, dead_letter: None };
    let taken = queues.exchange(&rules, &[], 9, UNIX_EPOCH + visibility).unwrap().taken;
    let taken: Vec<_> = taken.iter().map(|taken| (taken.body.as_str(), taken.attempt)).collect();
    assert_eq!(taken, [("leased", 2), ("ready", 1)]);
}
