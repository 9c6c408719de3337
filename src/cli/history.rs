//! `--history`, `--logs` and `--status`: what `.runner/` remembers, of other processes too.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::process::ExitCode;
use std::time::SystemTime;

use console::{Alignment, Style, measure_text_width, pad_str, truncate_str};
use serde_json::json;

use super::{Failure, Invocation, Outcome, screen};
use crate::record::{RunRecord, RunState};
use crate::store::StateDir;
use crate::store::history::{History, record_json};
use crate::text::duration::human;

fn history(invocation: &Invocation) -> History {
    History::new(&StateDir::of_project(&invocation.project.root))
}

/// The runs of the task with this name or alias, which may have left the task file since.
fn runs_of(invocation: &Invocation, name: &str) -> Result<Vec<RunRecord>, Failure> {
    let task = invocation.project.require(name);
    let runs = history(invocation)
        .runs(Some(task.as_ref().map_or(name, |task| &task.name)))
        .map_err(Failure::other)?;
    match task {
        Err(problem) if runs.is_empty() => Err(problem.into()),
        _ => Ok(runs),
    }
}

pub(super) fn list(invocation: Invocation, task: Option<String>) -> Outcome {
    let runs = match &task {
        Some(name) => runs_of(&invocation, name)?,
        None => history(&invocation).runs(None).map_err(Failure::other)?,
    };
    if invocation.options.json {
        return screen::print_json(&runs.iter().map(record_json).collect());
    }
    if runs.is_empty() {
        screen::say(
            &task.map_or("nothing has run yet".into(), |task| format!("`{task}` has never run")),
        );
    }
    let zone = jiff::tz::TimeZone::system();
    let row = |run: &RunRecord| {
        let started = jiff::Timestamp::try_from(run.started_at)
            .unwrap_or_default()
            .to_zoned_datetime(zone.clone());
        let started = started.strftime("%Y-%m-%d %H:%M:%S").to_string();
        let cells =
            [started, run.label.clone(), run.state.to_string(), human(run.duration), remarks(run)];
        (cells.to_vec(), Some(run.state))
    };
    print_table(&invocation, runs.iter().map(row).collect(), 2)
}

fn remarks(run: &RunRecord) -> String {
    let attempts = (run.attempts.len() > 1).then(|| format!("{} attempts", run.attempts.len()));
    let phase =
        run.phase.iter().filter(|_| !run.state.is_ok()).map(|phase| format!("in phase {phase}"));
    let cause = run.cause.last().map(|event| format!("on {event}"));
    let all = phase
        .chain(run.reason.clone())
        .chain(attempts)
        .chain(cause)
        .chain(run.warnings.iter().cloned());
    all.collect::<Vec<_>>().join("; ")
}

pub(super) fn status(invocation: Invocation) -> Outcome {
    let runs = history(&invocation).runs(None).map_err(Failure::other)?;
    let mut latest: HashMap<&str, &RunRecord> = HashMap::new();
    for run in &runs {
        // One that is still going says more than a later one that has ended.
        if latest
            .get(&*run.task)
            .is_none_or(|before| before.state.is_final() || !run.state.is_final())
        {
            latest.insert(&run.task, run);
        }
    }
    let tasks = invocation.project.tasks().map(|task| (task, latest.get(&*task.name).copied()));
    let tasks: Vec<_> = tasks.filter(|(task, run)| !task.private || run.is_some()).collect();
    if invocation.options.json {
        let entries = tasks.iter().map(|(task, run)| {
            let state = run.map_or("never-run", |run| run.state.name());
            json!({ "name": task.name, "kind": task.kind.name(), "state": state, "run": run.map(record_json) })
        });
        return screen::print_json(&entries.collect());
    }
    let rows = tasks.iter().map(|(task, run)| match run {
        Some(run) => (
            vec![task.name.clone(), run.state.to_string(), when(run), remarks(run)],
            Some(run.state),
        ),
        None => (vec![task.name.clone(), "never run".into()], None),
    });
    print_table(&invocation, rows.collect(), 1)
}

fn when(run: &RunRecord) -> String {
    let since_start = SystemTime::now().duration_since(run.started_at).unwrap_or_default();
    match run.state {
        RunState::Orphaned => format!("started {} ago", human(since_start)),
        state if state.is_final() => format!(
            "{} ago, in {}",
            human(since_start.saturating_sub(run.duration)),
            human(run.duration)
        ),
        _ => format!("for {}", human(since_start)),
    }
}

/// Each row's state colours its cell in `state_column`.
fn print_table(
    invocation: &Invocation,
    rows: Vec<(Vec<String>, Option<RunState>)>,
    state_column: usize,
) -> Outcome {
    const WIDEST_COLUMN: usize = 48;
    let colour = screen::look(invocation.options.color, io::stdout()).colour;
    let columns = screen::columns(io::stdout()).filter(|_| rustix::termios::isatty(io::stdout()));
    let width_of = |column| {
        rows.iter()
            .filter_map(|(cells, _)| cells.get(column))
            .map(|it: &String| measure_text_width(it))
            .max()
    };
    let widths: Vec<usize> = (0..).map_while(width_of).collect();
    let mut text = String::new();
    for (cells, state) in &rows {
        let mut line = String::new();
        for (column, (cell, width)) in cells.iter().zip(&widths).enumerate() {
            let style = if column == state_column { style_of(*state) } else { Style::new() };
            let cell = screen::paint(&screen::one_line(cell), style, colour);
            line.extend([&*pad_str(&cell, WIDEST_COLUMN.min(*width), Alignment::Left, None), "  "]);
        }
        text.extend([&*truncate_str(line.trim_end(), columns.unwrap_or(usize::MAX), "…"), "\n"]);
    }
    screen::print(&text)
}

fn style_of(state: Option<RunState>) -> Style {
    match state {
        Some(RunState::Success | RunState::UpToDate) => Style::new().green(),
        Some(RunState::Failed | RunState::Orphaned) => Style::new().red(),
        Some(RunState::Cancelled | RunState::Stuck | RunState::Retrying) => Style::new().yellow(),
        Some(RunState::Skipped) | None => Style::new().dim(),
        Some(_) => Style::new().cyan(),
    }
}

/// Of the latest run that really ran: one that was up to date or skipped has nothing to show.
pub(super) fn logs(invocation: Invocation, name: &str) -> Outcome {
    if invocation.options.follow {
        return Err(Failure::other("`--follow` is not built yet"));
    }
    let (runs, history) = (runs_of(&invocation, name)?, history(&invocation));
    let has_run = |run: &&RunRecord| !run.commands.is_empty() || history.log_path(&run.id).exists();
    let Some(run) = runs.iter().rfind(has_run) else {
        return Err(Failure::other(format!("history has no run of `{name}` that ran a command")));
    };
    let mut log = Vec::new();
    match File::open(history.log_path(&run.id)).and_then(|mut file| io::copy(&mut file, &mut log)) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            return Err(Failure::other(format!("cannot read the log: {error}")));
        }
        _ if invocation.options.json => {
            return screen::print_json(
                &json!({ "run": record_json(run), "output": String::from_utf8_lossy(&log) }),
            );
        }
        Ok(_) => return screen::print_bytes(&log),
        Err(_) => {}
    }
    screen::say(&format!(
        "no output of `{name}` is kept: it printed none, or ran alone and without `history output=#true`"
    ));
    Ok(ExitCode::SUCCESS)
}
