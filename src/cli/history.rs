//! `--history`: what `.runner/` remembers, of other processes too.

use std::io;

use console::{Alignment, Style, measure_text_width, pad_str, truncate_str};

use super::options::Options;
use super::records::Records;
use super::{Failure, Outcome, Request, screen};
use crate::record::{RunRecord, RunState};
use crate::store::history::record_json;
use crate::text::duration::human;

pub(super) fn list(request: Request, task: Option<String>) -> Outcome {
    let records = Records::of(request)?;
    let runs = match &task {
        Some(name) => records.runs_of(name)?,
        None => records.history().runs(None).map_err(Failure::other)?,
    };
    if records.options.json {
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
    print_table(&records.options, runs.iter().map(row).collect(), 2)
}

pub(super) fn remarks(run: &RunRecord) -> String {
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

/// Each row's state colours its cell in `state_column`.
pub(super) fn print_table(
    options: &Options,
    rows: Vec<(Vec<String>, Option<RunState>)>,
    state_column: usize,
) -> Outcome {
    const WIDEST_COLUMN: usize = 48;
    let colour = screen::look(options.color, io::stdout()).colour;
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
