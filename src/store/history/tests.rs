use std::fs;
use std::time::UNIX_EPOCH;

use super::*;
use crate::record::RunState::*;
use crate::record::{Attempt, RemoteCost};

fn project() -> (tempfile::TempDir, History) {
    let root = tempfile::tempdir().unwrap();
    let history = History::new(&StateDir::of_project(root.path()));
    (root, history)
}

/// A run of the task that is the label's first word.
fn run(id: impl ToString, label: &str, state: RunState) -> RunRecord {
    let task = label.split(' ').next().unwrap();
    RunRecord { state, ..RunRecord::new(id.to_string(), task.into(), label.into()) }
}

fn ids(history: &History, task: &str) -> Vec<String> {
    history.runs(Some(task)).unwrap().into_iter().map(|run| run.id).collect()
}

fn force_compaction(history: &mut History) {
    let commands = vec!["x".repeat(10_000); 20];
    history.finished(&RunRecord { commands, ..run("pad", "pad", Failed) }, 1).unwrap();
    history.finished(&run("pad", "pad", Failed), 1).unwrap();
    assert!(history.journal.wants_compaction());
    history.tidy().unwrap();
}

fn full_record() -> RunRecord {
    RunRecord {
        cause: vec!["cron:deploy".into()],
        commands: vec!["./deploy \"é\"".into()],
        attempts: vec![Attempt { exit_code: Some(3), duration: Duration::from_millis(1200) }],
        exit_code: Some(3),
        reason: Some("exit code 3".into()),
        started_at: UNIX_EPOCH + Duration::from_millis(1_700_000_000_250),
        duration: Duration::from_millis(1500),
        time_in_state: vec![(Running, Duration::from_millis(1200))],
        warnings: vec!["webhook not delivered".into()],
        phase: Some("publish".into()),
        remote: Some(RemoteCost { start_latency: Duration::from_millis(40), api_calls: 4 }),
        ..run("r1", "deploy eu", Failed)
    }
}

#[test]
fn looking_creates_nothing() {
    let (root, mut history) = project();
    assert!(history.runs(None).unwrap().is_empty() && history.estimates().is_empty());
    history.log_writer("a").write(b"");
    history.tidy().unwrap();
    assert_eq!(fs::read_dir(root.path()).unwrap().count(), 0);
}

#[test]
fn every_field_comes_back() {
    let (_root, mut history) = project();
    history.finished(&full_record(), 10).unwrap();
    assert_eq!(history.runs(None).unwrap(), [full_record()]);
}

#[test]
fn the_json_form_is_stable() {
    let expected = serde_json::json!({
        "id": "r1", "task": "deploy", "label": "deploy eu", "state": "failed", "exit_code": 3,
        "reason": "exit code 3", "started_at": "2023-11-14T22:13:20.250Z", "duration_ms": 1500,
        "cause": ["cron:deploy"], "commands": ["./deploy \"é\""],
        "attempts": [{ "exit_code": 3, "duration_ms": 1200 }],
        "time_in_state_ms": { "running": 1200 }, "warnings": ["webhook not delivered"],
        "phase": "publish", "remote": { "start_latency_ms": 40, "api_calls": 4 },
    });
    assert_eq!(record_json(&full_record()), expected);
}

#[test]
fn a_huge_command_is_clipped_between_characters() {
    let (_root, mut history) = project();
    let commands = vec!["語".repeat(100_000)];
    history.finished(&RunRecord { commands, ..run(1, "a", Success) }, 1).unwrap();
    let stored = &history.runs(None).unwrap()[0].commands[0];
    assert!(stored.len() < 17_000 && stored.ends_with("語… (283617 more bytes)"));
}

#[test]
fn runs_are_ordered_by_their_end_and_the_last_word_wins() {
    let (_root, mut history) = project();
    history.started(&run("slow", "a", Running), 10).unwrap();
    history.finished(&run("quick", "a", Failed), 10).unwrap();
    history.finished(&run("slow", "a", Success), 10).unwrap();
    let warned = RunRecord { warnings: vec!["late".into()], ..run("quick", "a", Failed) };
    history.finished(&warned, 10).unwrap();
    assert_eq!(ids(&history, "a"), ["quick", "slow"]);
    assert_eq!(history.runs(None).unwrap()[0], warned);
}

#[test]
fn each_label_is_bounded_alike_before_and_after_compaction() {
    let (_root, mut history) = project();
    history.started(&run("live", "a", Running), 2).unwrap();
    for round in 0..4 {
        for (label, keep) in [("a x", 2), ("a", 2), ("b", 0)] {
            history.finished(&run(format!("{label}{round}"), label, Success), keep).unwrap();
        }
    }
    for compacted in [false, true] {
        if compacted {
            force_compaction(&mut history);
            assert_eq!(history.journal.read().unwrap().iter().count(), 7);
        }
        assert_eq!(ids(&history, "a"), ["live", "a x2", "a2", "a x3", "a3"]);
        assert_eq!(ids(&history, "b"), ["b3"]);
    }
}

#[test]
fn many_instances_are_capped_and_leave_their_parent() {
    let (_root, mut history) = project();
    history.finished(&run("parent", "a", Success), 10).unwrap();
    for item in 0..retention::LABELS_PER_TASK + 5 {
        history.finished(&run(item, &format!("a {item}"), Success), 10).unwrap();
    }
    let ids = ids(&history, "a");
    assert_eq!(ids.len(), retention::LABELS_PER_TASK + 1);
    assert_eq!(ids[..2], ["parent", "5"]);
}

#[test]
fn a_run_whose_runner_died_is_orphaned() {
    let (_root, mut history) = project();
    let mut child = std::process::Command::new("sleep").arg("600").spawn().unwrap();
    let record = RunRecord { started_at: UNIX_EPOCH, ..run(1, "a", Running) };
    history.journal.append(&[&stored::encode(&record, 10, ProcessId::of(child.id()))]).unwrap();
    let (live, previous) = (history.runs(None), history.previous_result("a"));
    child.kill().unwrap();
    child.wait().unwrap();
    let live = &live.unwrap()[0];
    assert_eq!((live.state, live.duration.is_zero(), previous), (Running, false, None));
    assert_eq!(history.runs(None).unwrap()[0].state, Orphaned);
    assert_eq!(history.previous_result("a"), Some(Orphaned));
}

#[test]
fn skipped_runs_erase_neither_a_failure_nor_an_estimate() {
    let (_root, mut history) = project();
    let ends = [(Success, 2), (Success, 4), (Failed, 90), (Skipped, 0), (Cancelled, 0)];
    for (id, (state, seconds)) in ends.into_iter().enumerate() {
        let duration = Duration::from_secs(seconds);
        history.finished(&RunRecord { duration, ..run(id, "a", state) }, 1).unwrap();
    }
    assert_eq!(history.estimates()["a"], Duration::from_secs(3));
    force_compaction(&mut history);
    assert_eq!(ids(&history, "a"), ["4"]);
    assert_eq!(history.previous_result("a"), Some(Failed));
    assert_eq!(history.estimates()["a"], Duration::from_secs(4));
}

#[test]
fn a_long_log_keeps_its_start_and_its_end() {
    let (_root, history) = project();
    let output: Vec<u8> = (0..=250).collect::<Vec<u8>>().repeat(60_000);
    for chunk_size in [4097, output.len()] {
        let id = chunk_size.to_string();
        let mut writer = history.log_writer(&id);
        writer.write(&output[..5]);
        assert_eq!(fs::read(history.log_path(&id)).unwrap(), output[..5]);
        for chunk in output[5..].chunks(chunk_size) {
            writer.write(chunk);
            assert!(fs::metadata(history.log_path(&id)).unwrap().len() <= log::LIMIT as u64);
        }
        drop(writer);
        let kept = fs::read(history.log_path(&id)).unwrap();
        assert!(kept[..log::HEAD] == output[..log::HEAD]);
        let parts: Vec<_> = kept[log::HEAD + 1..].splitn(2, |&byte| byte == b'\n').collect();
        let left_out = output.len() - log::HEAD - parts[1].len();
        assert_eq!(parts[0], format!("[runner: {left_out} bytes left out]").as_bytes());
        assert!(parts[1].len() >= log::TAIL && output.ends_with(parts[1]));
    }
}

#[test]
fn large_logs_of_dropped_runs_go_without_a_compaction() {
    let (_root, mut history) = project();
    history.started(&run("live", "a", Running), 1).unwrap();
    history.log_writer("live").write(b"so far");
    for id in ["old", "new"] {
        history.started(&run(id, "a", Running), 1).unwrap();
        history.log_writer(id).write(&[b'x'; 100_000]);
        history.finished(&run(id, "a", Success), 1).unwrap();
        history.tidy().unwrap();
    }
    assert_eq!(["live", "old", "new"].map(|id| history.log_path(id).exists()), [true, false, true]);
}

#[test]
fn no_id_leads_out_of_the_folder_of_logs() {
    let (root, history) = project();
    for id in ["../../x", "/abs", "", "..", "a\0b", &"x".repeat(999)] {
        history.log_writer(id).write(b"kept");
        assert_eq!(history.log_path(id).parent().unwrap(), root.path().join(".runner/logs"));
        assert_eq!(fs::read(history.log_path(id)).unwrap(), b"kept");
    }
}

#[test]
fn an_unusable_folder_is_an_error_for_records_and_silent_for_logs() {
    let (root, mut history) = project();
    fs::write(root.path().join(".runner"), "a file").unwrap();
    history.log_writer("a").write(b"lost");
    let error = history.finished(&run(1, "a", Success), 1).unwrap_err();
    assert!(error.to_string().contains(".runner/history"), "{error}");
}
