//! One command, with no task file.

use std::time::Duration;

use runner::exec::mock::{MockExecutor, Reply};
use runner::{Error, RunHandle, Script};

use crate::support::*;

const SHORT: Duration = Duration::from_millis(20);

async fn finished(script: &Script) -> RunHandle {
    let run = script.start().unwrap();
    let _ = run.wait().await;
    run
}

fn codes(run: &RunHandle) -> Vec<i32> {
    run.attempts().iter().filter_map(|attempt| attempt.exit_code).collect()
}

#[tokio::test]
async fn a_script_is_no_template_and_writes_no_state() {
    let folder = tempfile::tempdir().unwrap();
    let base = Script::new("echo \"<< os >> <% if %> $V\" # it's\nls -A").cwd(folder.path());
    let changed = base.env("V", "old").env("V", "<< os >>");
    assert_eq!(text(finished(&changed).await.output()), "<< os >> <% if %> << os >>\n");
    assert_eq!(text(finished(&base).await.output()), "<< os >> <% if %> \n");
    assert!(is_empty(folder.path()));
    let own_interpreter = finished(&Script::new("#!/bin/cat\n'")).await;
    assert!(text(own_interpreter.stdout()).starts_with("#!/bin/cat\n'"));
}

#[tokio::test]
async fn a_programs_arguments_arrive_as_given() {
    let script = Script::program("printf", ["%s|", "", "a b", "$(id)", "it's", "*", "a\\n\n"]);
    assert_eq!(text(finished(&script).await.stdout()), "|a b|$(id)|it's|*|a\\n\n|");
    assert_eq!(finished(&Script::program("no such program", [""; 0])).await.exit_code(), Some(127));
}

#[tokio::test]
async fn each_attempt_reads_all_input_and_writers_get_every_attempt() {
    let (out, copy, err) = (Log::default(), Log::default(), Log::default());
    let input = "x".repeat(300_000);
    let script = Script::new("cat; echo no >&2; exit 7").stdin(&*input).retries(1);
    let script = script.stdout_to(out.clone()).stdout_to(copy.clone()).stderr_to(err.clone());
    let run = finished(&script).await;
    assert_eq!(codes(&run), [7, 7]);
    assert!(text(run.stdout()) == input && out.take().concat() == input.repeat(2));
    assert_eq!((copy.take().concat().len(), &*err.take().concat()), (600_000, "no\nno\n"));
    for script in [Script::new("cat"), Script::new("cat").stdin(""), Script::new(":").stdin(input)]
    {
        assert_eq!(finished(&script).await.exit_code(), Some(0));
    }
}

#[tokio::test]
async fn a_writers_error_is_not_lost_and_stops_nothing() {
    let full = std::io::Cursor::new([0; 2]);
    let run = finished(&Script::new("echo too long").stdout_to(full)).await;
    assert!(matches!(run.wait().await, Err(Error::Io { .. })));
    assert_eq!((run.exit_code(), text(run.stdout())), (Some(0), "too long\n".into()));
}

#[tokio::test]
async fn each_timeout_gives_124_and_only_the_total_one_is_final() {
    let script = Script::new("hang").executor(mock()).retries(1);
    for (script, expected, cause) in [
        (script.timeout(SHORT), vec![124], "`hang`: timed out after 20ms"),
        (script.attempt_timeout(SHORT), vec![124, 124], "in one attempt"),
        (script.idle_timeout(SHORT), vec![124, 124], "with no output"),
    ] {
        let run = finished(&script).await;
        let error = run.wait().await.unwrap_err();
        assert!(matches!(error, Error::Failed { exit_code: 124, .. }), "{error}");
        assert!(error.to_string().contains(cause), "{error}");
        assert_eq!(codes(&run), expected);
    }
}

#[tokio::test]
async fn retries_back_off() {
    let mock = MockExecutor::new().on_each("x", [Reply::exit(1), Reply::exit(2), Reply::success()]);
    let script = Script::new("x").executor(mock).retries(5).backoff(SHORT, 2.0, Duration::MAX);
    let run = finished(&script).await;
    assert_eq!(codes(&run), [1, 2, 0]);
    assert!(run.duration() >= SHORT * 3);
}

#[tokio::test]
async fn the_predicate_sees_each_failed_attempt_and_decides() {
    let replies = [Reply::exit(75).stderr("busy"), Reply::hang(), Reply::exit(9).stdout("no")];
    let (log, mock) = (Log::default(), MockExecutor::new().on_each("x", replies));
    let seen = log.clone();
    let script = Script::new("x").executor(mock).idle_timeout(SHORT * 25).retries(5);
    let script = script.retry_if(move |it| {
        let output = text([&it.stdout[..], &it.stderr].concat());
        seen.push(format!("{} {} {} {output}", it.number, it.exit_code, it.timed_out));
        it.exit_code != 9
    });
    assert_eq!(codes(&finished(&script).await), [75, 124, 9]);
    assert_eq!(log.take(), ["1 75 false busy", "2 124 true ", "3 9 false no"]);
    assert_eq!(codes(&finished(&script.retry_if(|_| panic!("on purpose"))).await), [9]);
    assert_eq!(codes(&finished(&script.retries(1).retry_if(|_| true)).await), [9, 9]);
    assert_eq!(codes(&finished(&script.retries(0).retry_if(|_| true)).await), [9]);
}

#[tokio::test]
async fn cancelling_kills_what_ignores_the_signal_and_asks_no_predicate() {
    let log = Log::default();
    let asked = log.clone();
    let script = Script::new(format!("trap '' TERM; {WITH_GRANDCHILD}")).grace(SHORT).retries(1);
    let script = script.retry_if(move |_| {
        asked.push("asked");
        true
    });
    let run = script.start().unwrap();
    let pid = first_line(&run).await;
    run.cancel();
    assert!(matches!(run.wait().await, Err(Error::Cancelled { .. })));
    assert!(!is_alive(&pid) && log.take().is_empty());
}

#[tokio::test]
async fn dropping_the_handle_stops_the_script() {
    let pid = first_line(&Script::new(WITH_GRANDCHILD).start().unwrap()).await;
    until(|| !is_alive(&pid)).await;
}

#[tokio::test]
async fn errors_name_the_cause_and_never_the_environment() {
    let script = Script::new("exit 3").env("TOKEN", "hunter22");
    let failure = finished(&script).await.wait().await.unwrap_err();
    assert_eq!(failure.to_string(), "`exit 3`: failed with exit code 3");
    let lost = finished(&script.cwd("/no/such/folder")).await.wait().await.unwrap_err();
    assert!(lost.to_string().contains("/no/such/folder"), "{lost}");
    for (script, cause) in [
        (script.env("A=B", "c"), "environment variable"),
        (script.env("A", "\0"), "NUL"),
        (Script::new("\0"), "NUL"),
        (script.retries(1).backoff(SHORT, f64::NAN, SHORT), "factor"),
        (script.retry_if(|_| true), "without `retries`"),
    ] {
        let error = script.start().unwrap_err().to_string();
        assert!(error.contains(cause) && !error.contains("hunter22"), "{error}");
    }
}
