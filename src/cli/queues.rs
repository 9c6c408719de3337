//! `--push`, `--drain`, `--queue` and `--requeue`.

use std::io::{self, Read};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::SystemTime;

use console::Style;
use serde_json::json;

use super::{Failure, Invocation, Outcome, history, run, screen};
use crate::diagnostic::Problem;
use crate::queues::{self, Drained, Progress, excerpt, item_value};
use crate::record::RunState;
use crate::store::StateDir;
use crate::store::queue::{Counts, ListedItem, QueueError, Queues};
use crate::taskfile::events;
use crate::text::duration::human;
use crate::text::{decode, quote};

/// How many items of each state `--queue` lists without `--json`.
const MOST_LISTED: u32 = 20;
/// A push is all or nothing, so its input is held in memory.
const LARGEST_PUSH: u64 = 256 << 20;

fn state_dir(invocation: &Invocation) -> StateDir {
    StateDir::of_project(&invocation.project.root)
}

pub(super) fn push(invocation: Invocation, name: &str, item: &str) -> Outcome {
    invocation.project.queue(name)?;
    let lines = (item == "-").then(read_standard_input).transpose()?;
    let (numbers, items): (Vec<usize>, Vec<&str>) = match &lines {
        Some(lines) => (1..).zip(lines.lines()).filter(|(_, it)| !it.trim().is_empty()).unzip(),
        None if item.is_empty() => {
            let problem = Problem::new("the item is empty");
            return Err(problem.help(r#"an empty string is pushed as JSON: '""'"#).into());
        }
        None => (Vec::new(), vec![item]),
    };
    if items.is_empty() {
        return Ok(ExitCode::SUCCESS);
    }
    let priority = invocation.options.priority.unwrap_or(0);
    Queues::open(&state_dir(&invocation))
        .and_then(|mut queues| queues.push(name, &items, priority, SystemTime::now()))
        .map_err(|mut error| {
            if let QueueError::TooLarge { number, .. } = &mut error {
                *number = numbers.get(*number - 1).copied().unwrap_or(*number);
            }
            Failure::other(error)
        })?;
    announce_push(invocation, name);
    Ok(ExitCode::SUCCESS)
}

fn read_standard_input() -> Result<String, Failure> {
    let refuse =
        |cause: String| Failure::other(format!("standard input: {cause}; nothing was pushed"));
    if rustix::termios::isatty(io::stdin()) {
        screen::say("type one item a line, and end with Ctrl-D");
    }
    let mut bytes = Vec::new();
    let mut input = io::stdin().take(LARGEST_PUSH + 1);
    input.read_to_end(&mut bytes).map_err(|error| refuse(error.to_string()))?;
    if input.limit() == 0 {
        return Err(refuse(format!("it is past the limit of {} MiB", LARGEST_PUSH >> 20)));
    }
    decode(&bytes).map_err(|error| refuse(error.to_string()))
}

/// The items are on disk, so nothing here may change the exit code: the caller would push again.
fn announce_push(invocation: Invocation, name: &str) {
    wake_workers(&invocation);
    let (event, colour) = (events::name(events::QUEUE_PUSH, name), invocation.options.color);
    if !invocation.project.triggers_for(&event).is_empty()
        && let Err(failure) = run::trigger(invocation, event)
    {
        failure.report(colour);
    }
}

fn wake_workers(invocation: &Invocation) {
    let woken = invocation.source.file.as_deref().map(crate::supervisor::wake_queue_workers);
    if let Some(Err(error)) = woken {
        screen::say(&format!("warning: no worker was woken: {error}"));
    }
}

pub(super) fn drain(invocation: Invocation, name: &str) -> Outcome {
    let project = &invocation.project;
    let queue = project.queue(name)?;
    if queue.worker.is_none() {
        let problem = Problem::new(format!("the queue `{name}` has no worker"))
            .at(queue.span, "has no worker=")
            .help(format!("`runner --queue {0}` shows its items, and `runner --requeue {0}` sends dead letters back", quote(name)));
        return Err(project.with_files(problem).into());
    }
    let (order, console) = (run::order(&invocation)?, run::console(&invocation));
    let line = console.status_line();
    let shows_progress = !invocation.options.silent && rustix::termios::isatty(io::stderr());
    let progress =
        shows_progress.then(|| Arc::new(move |text: &str| line.set(text, "")) as Progress);
    let mut setup = run::setup(&invocation, console)?;
    setup.lifecycle = Some(order.clone());
    run::serve(&invocation, setup, async |handle| {
        let drained = queues::drain(&handle, &order, queue, progress).await;
        // Services say their last words first.
        handle.shut_down();
        handle.ended().await;
        let drained = drained.map_err(Failure::other)?;
        if drained.iter().any(|it| it.left > 0 || it.tally.dead > 0) {
            // On a thread, because it makes a runtime of its own.
            std::thread::scope(|scope| drop(scope.spawn(|| wake_workers(&invocation))));
        }
        Ok(conclude(&invocation, &drained))
    })
}

fn conclude(invocation: &Invocation, drained: &[Drained]) -> ExitCode {
    let code_of = |Drained { tally, left }: &Drained| match tally.other_failure {
        Some(code) if tally.dead == 0 => code,
        _ => i32::from(tally.dead + left > 0),
    };
    for (index, queue @ Drained { tally, left }) in drained.iter().enumerate() {
        let (sign, style) = match code_of(queue) {
            0 => ("✓", Style::new().green()),
            _ => ("✗", Style::new().red()),
        };
        let counts = match tally.is_empty() && *left == 0 {
            _ if invocation.options.silent => continue,
            true if index > 0 => continue,
            true => "nothing to do".into(),
            false => tally.counts(*left),
        };
        let sign = screen::paint(sign, style, invocation.look.colour);
        screen::say(&format!("{sign} {}: {counts}", screen::one_line(&tally.queue)));
    }
    run::exit_code(drained.iter().map(code_of).find(|code| *code != 0).unwrap_or(0))
}

pub(super) fn requeue(invocation: Invocation, name: &str) -> Outcome {
    invocation.project.queue(name)?;
    let count = Queues::open_existing(&state_dir(&invocation))
        .and_then(|queues| queues.map_or(Ok(0), |mut queues| queues.requeue(name)))
        .map_err(Failure::other)?;
    screen::say(&match count {
        0 => format!("{name} has no dead items"),
        1 => "1 item is ready again".into(),
        _ => format!("{count} items are ready again"),
    });
    if count > 0 {
        wake_workers(&invocation);
    }
    Ok(ExitCode::SUCCESS)
}

pub(super) fn show(invocation: Invocation, name: &str) -> Outcome {
    invocation.project.queue(name)?;
    let limit = if invocation.options.json { u32::MAX } else { MOST_LISTED };
    let read = |mut queues: Queues| Ok((queues.counts(name)?, queues.items(name, limit)?));
    let (counts, items) = Queues::open_existing(&state_dir(&invocation))
        .and_then(|queues| queues.map_or(Ok(Default::default()), read))
        .map_err(Failure::other)?;
    if invocation.options.json {
        let items: Vec<_> = items.iter().map(item_json).collect();
        return screen::print_json(&json!({ "name": name, "counts": counts, "items": items }));
    }
    let Counts { ready, leased, dead, dead_lettered, completed } = counts;
    let mut heading = format!("{ready} ready, {leased} leased, {dead} dead, {completed} completed");
    if dead_lettered > 0 {
        heading += &format!(", {dead_lettered} in a dead-letter queue");
    }
    screen::print(&format!("{}: {heading}\n", screen::one_line(name)))?;
    history::print_table(&invocation.options, items.iter().map(row).collect(), 1)?;
    match (ready + leased + dead).saturating_sub(items.len() as u64) {
        0 => Ok(ExitCode::SUCCESS),
        more => screen::print(&format!("and {more} more; --json lists all\n")),
    }
}

fn row(item: &ListedItem) -> (Vec<String>, Option<RunState>) {
    let age = SystemTime::now().duration_since(item.pushed_at).unwrap_or_default();
    let remarks = [
        (item.priority != 0).then(|| format!("priority {}", item.priority)),
        item.origin.as_ref().map(|origin| format!("from {origin}")),
        (item.attempts > 0).then(|| format!("attempt {}", item.attempts)),
        item.error.clone(),
    ];
    let remarks = remarks.into_iter().flatten().collect::<Vec<_>>().join("; ");
    let coloured_as = match &*item.state {
        "dead" => Some(RunState::Failed),
        "leased" => Some(RunState::Running),
        _ => None,
    };
    let age = format!("{} ago", human(age));
    (vec![item.id.to_string(), item.state.clone(), age, excerpt(&item.body), remarks], coloured_as)
}

fn item_json(item: &ListedItem) -> serde_json::Value {
    let time = |time| jiff::Timestamp::try_from(time).ok().map(|time| format!("{time:.3}"));
    json!({
        "id": item.id,
        "state": item.state,
        "item": item_value(&item.body).to_json(),
        "text": item.body,
        "priority": item.priority,
        "attempts": item.attempts,
        "pushed_at": time(item.pushed_at),
        "leased_until": item.lease_until.and_then(time),
        "origin": item.origin,
        "error": item.error,
    })
}
