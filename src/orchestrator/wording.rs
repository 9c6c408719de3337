//! The words for how a run ended.

use super::state::RunData;
use crate::diagnostic::Problem;
use crate::engine::{Fault, Limit, Outcome, Why};
use crate::exec::{Ending, Exit};
use crate::sys::signal_name;
use crate::taskfile::Kind;
use crate::text::duration::human;
use crate::text::quote;

/// The reason for its record, and the problem to draw if the fault is its own.
pub(super) fn explain(outcome: &Outcome, run: &RunData) -> (Option<String>, Option<Problem>) {
    match outcome {
        Outcome::Success | Outcome::UpToDate => (None, None),
        Outcome::Skipped(reason) => (Some(reason.clone()), None),
        Outcome::Cancelled(why) => (Some(cancellation(why, run)), None),
        Outcome::Failed(fault) => {
            let (reason, mut problem) = failure(fault, run);
            if let (Some(problem), Kind::Phase { recoverable: true }) =
                (&mut problem, run.task().kind)
            {
                let resume = format!(
                    "`runner --resume {}` goes on from this phase",
                    quote(&run.task().name)
                );
                problem.help = Some(
                    problem.help.take().map_or(resume.clone(), |help| format!("{help}\n{resume}")),
                );
            }
            (Some(reason), problem)
        }
    }
}

fn cancellation(why: &Why, run: &RunData) -> String {
    match why {
        Why::NeedFailed(blame) => format!("{} failed", blame.label),
        Why::NeedCancelled => "a task that it waited for was cancelled".into(),
        Why::WaveFailed => "another task failed".into(),
        Why::Event(event) => format!("cancelled by {event}"),
        Why::Superseded => "a newer run took its place".into(),
        Why::Asked => "stopped on request".into(),
        Why::Interrupted(it) => it
            .signal
            .map_or("runner shut down".into(), |it| format!("runner got {}", signal_name(it))),
        Why::Unwanted if run.task().is_service() => "no longer needed".into(),
        Why::Unwanted => "the task that waited for it has stopped".into(),
    }
}

fn failure(fault: &Fault, run: &RunData) -> (String, Option<Problem>) {
    let (task, label) = (run.task(), &run.record.label);
    let (reason, place, help) = match fault {
        Fault::Inherited(blame) => return (format!("{} failed", blame.label), None),
        Fault::Problem { problem, .. } => {
            let mut drawn = Problem {
                message: format!("`{label}` failed: {}", problem.message),
                ..(**problem).clone()
            };
            if drawn.labels.is_empty() {
                drawn = drawn.at(task.name_span, "in this task");
            }
            return (problem.message.clone(), Some(drawn));
        }
        Fault::Exit { place, code } => (ending(*code, run), Some(*place), hint(*code)),
        Fault::EarlyExit { place, code } => {
            let reason = match last_exit(*code, run).map(|exit| exit.ending) {
                Some(Ending::Error) => ending(*code, run),
                _ => format!("exited with code {code} before it was ready"),
            };
            (reason, Some(*place), hint(*code))
        }
        Fault::Stuck { place } => {
            ("stayed silent for too long".into(), *place, Some("it went past its `stuck` setting"))
        }
        Fault::Timeout { limit, after, place } => (timeout(*limit, &human(*after)), *place, None),
    };
    let attempts = match run.record.attempts.len() {
        0 | 1 => String::new(),
        count => format!(" ({count} attempts)"),
    };
    let mut problem =
        Problem::new(format!("`{label}` {reason}{attempts}")).maybe_help(help.map(String::from));
    problem = match place.and_then(|place| task.script(place)) {
        Some(script) => problem.at(script.text.span, "this command"),
        None => problem.at(task.name_span, "this task"),
    };
    if let (Fault::Timeout { limit: Limit::Ready, .. }, Some(ready)) = (fault, &task.ready) {
        problem = problem.at(ready.span, "never passed");
    }
    (reason, Some(problem))
}

fn last_exit(code: i32, run: &RunData) -> Option<&Exit> {
    run.extra.as_ref()?.exit.as_ref().filter(|exit| exit.status() == code)
}

fn ending(code: i32, run: &RunData) -> String {
    let exit = last_exit(code, run);
    let detail = exit
        .and_then(|exit| exit.detail.as_ref())
        .map_or(String::new(), |detail| format!(": {detail}"));
    match exit.map(|exit| exit.ending) {
        Some(Ending::Signal(signal)) => format!("was killed by {}{detail}", signal_name(signal)),
        Some(Ending::Error) => format!("failed{detail}"),
        _ => format!("failed with exit code {code}{detail}"),
    }
}

fn hint(code: i32) -> Option<&'static str> {
    match code {
        126 => Some("a shell gives 126 for a file that is not executable"),
        127 => Some("a shell gives 127 for a program that it cannot find"),
        _ => None,
    }
}

fn timeout(limit: Limit, after: &str) -> String {
    match limit {
        Limit::Total | Limit::Try => format!("timed out after {after}"),
        Limit::Attempt => format!("timed out after {after} in one attempt"),
        Limit::Idle => format!("timed out after {after} with no output"),
        Limit::Ready => format!("was not ready after {after}"),
    }
}
