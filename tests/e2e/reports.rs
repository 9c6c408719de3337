//! The files that `--events`, `--trace` and `--junit` write.

use serde_json::{Value, json};

use crate::support::{Project, require_program};

const MIXED: &str = r#"
task all { needs good bad }
task good "touch up; ./await down"
task bad "./await up; printf '<&]]>\\001\\377\\033[31mred\\n'; touch down; exit 3"
"#;

fn parse_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn events_tell_a_run_from_start_to_end() {
    let project = Project::gated(MIXED);
    project.run(&["--events", "out/events", "all"]).exits(3);
    let lines = parse_lines(&project.read("out/events"));
    for line in &lines {
        assert_eq!(line["version"], 1);
        line["time"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    }
    let of_bad = |kind: &str| -> Vec<&Value> {
        lines.iter().filter(|line| line["task"] == "bad" && line["type"] == kind).collect()
    };
    let states = of_bad("state");
    assert_eq!(states[0]["from"], "scheduled");
    assert_eq!(states.last().unwrap()["to"], "failed");
    assert!(states.windows(2).all(|pair| pair[0]["to"] == pair[1]["from"]));
    assert!(states.iter().all(|state| state["spent_ms"].is_u64()));
    assert!(of_bad("command")[0]["command"].as_str().unwrap().ends_with("exit 3"));
    assert!(lines.iter().any(|line| line["event"] == "command_failed:bad"));
    let finished = of_bad("finished")[0];
    assert_eq!(finished["record"]["exit_code"], 3);
    let end = lines.iter().find(|line| line["type"] == "wave-finished").unwrap();
    assert_eq!([&end["exit_code"], &end["failure"]], [&json!(3), &finished["run"]]);
}

#[test]
fn events_can_be_followed_while_tasks_run() {
    let project = Project::gated(r#"task a "./await go""#);
    let running = project.spawn(&["--events", "events", "a"]);
    running.wait_until("the command is logged", || {
        project.lines("events").concat().contains("./await")
    });
    project.write("go", "");
    running.wait().succeeds();
}

#[test]
fn events_on_a_redirected_stderr_overwrite_nothing() {
    let project = Project::new(r#"task a "echo '{}' >&2""#).file("log", "1\n");
    project.sh("runner -s --events /dev/stderr a 2>> log").succeeds();
    let lines = parse_lines(&project.read("log"));
    assert!(lines[0] == 1 && lines.contains(&json!({})), "{lines:?}");
    assert!(lines.iter().any(|line| line["type"] == "finished"));
}

#[test]
fn a_trace_puts_overlapping_tasks_in_lanes_of_their_own() {
    let project = Project::gated(MIXED);
    project.run(&["--trace", "trace.json", "all"]).exits(3);
    let trace: Value = serde_json::from_str(&project.read("trace.json")).unwrap();
    let events = trace["traceEvents"].as_array().unwrap();
    let find = |name: &str| events.iter().find(|event| event["name"] == name).unwrap();
    let span = |event: &Value| {
        let start = event["ts"].as_u64().unwrap();
        (start, start + event["dur"].as_u64().unwrap())
    };
    let (good, bad, command) = (find("good"), find("bad"), find("touch up; ./await down"));
    assert!(span(good).0 < span(bad).1 && span(bad).0 < span(good).1);
    assert!(span(good).0 <= span(command).0 && span(command).1 <= span(good).1);
    assert!(good["tid"] != bad["tid"] && good["tid"] == command["tid"]);
    assert_eq!([&bad["ph"], &bad["args"]["state"]], ["X", "failed"]);
}

#[test]
fn junit_is_valid_xml_whatever_tasks_print() {
    const READ: &str = "
import xml.etree.ElementTree as tree
suite = tree.parse('junit.xml').find('testsuite')
print(*(suite.get(count) for count in ('tests', 'failures', 'skipped')))
bad = suite.find('testcase[@name=\"bad\"]')
print(bad.get('file'), bad.get('line'), 'exit 3' in bad.findtext('failure'))
print(bad.findtext('system-out'))";
    if !require_program("python3") {
        return;
    }
    let project = Project::gated(MIXED);
    project.run(&["--junit", "junit.xml", "all"]).exits(3);
    let expected = "3 1 1\nrunner.kdl 4 True\n<&]]>\u{fffd}\u{fffd}red\n";
    project.run_program("python3", &["-c", READ]).prints(expected);
}

#[test]
fn reports_are_complete_after_an_interrupt() {
    let project = Project::gated(r#"task a "touch up; ./await never""#);
    let running = project.spawn(&["--trace", "trace", "--junit", "junit", "a"]);
    project.wait_for_file("up");
    running.signal(libc::SIGTERM);
    running.wait().exits(143);
    assert!(serde_json::from_str::<Value>(&project.read("trace")).is_ok());
    assert!(project.read("junit").ends_with("</testsuites>\n"));
}

#[test]
fn a_report_that_cannot_be_made_is_an_error() {
    for option in ["--events", "--trace", "--junit"] {
        let project = Project::new(r#"task a "touch ran""#);
        let output = project.run(&[option, "runner.kdl/x", "a"]);
        assert!(output.stderr_has("cannot create").stderr_has("runner.kdl/x").code != 0);
        assert!(!project.exists("ran"));
        if cfg!(target_os = "linux") {
            project.run(&[option, "/dev/full", "a"]).exits(1).stderr_has("No space left");
        }
    }
}
