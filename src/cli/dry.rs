//! `-n`, `-q` and `--why`: a wave through the real engine, in which nothing runs.

use std::fmt::Write;
use std::process::ExitCode;
use std::sync::{Arc, Mutex};

use serde_json::json;

use super::{Failure, Invocation, Outcome, run, screen};
use crate::notice::{Explanation, Level, Notice, Observer, RunId};
use crate::orchestrator::Order;
use crate::record::RunState;
use crate::sync::lock;

/// What would become of one run.
struct Foreseen {
    id: RunId,
    label: String,
    state: RunState,
    reasons: Vec<Explanation>,
    has_commands: bool,
}

#[derive(Default)]
struct Forecast {
    /// In the order of their first commands, or else of their ends.
    runs: Vec<Foreseen>,
    /// Each command, with its run's label.
    commands: Vec<(String, String)>,
}

#[derive(Clone, Default)]
struct Forecaster(Arc<Mutex<Forecast>>);

impl Observer for Forecaster {
    fn notice(&mut self, notice: Notice<'_>) {
        let mut forecast = lock(&self.0);
        let run = match notice {
            Notice::Judged { run, .. }
            | Notice::Command { run, .. }
            | Notice::Finished { run, .. } => run,
            Notice::Note { level: Level::Warning, text, .. } => {
                return screen::say(&format!("warning: {text}"));
            }
            _ => return,
        };
        let label = &run.record.label;
        if let Notice::Command { text, .. } = notice {
            forecast.commands.push((label.clone(), text.to_owned()));
        }
        // A run's notices come together, but for those of what it calls.
        let known = forecast.runs.iter().rev().take(1000).position(|it| it.id == run.id);
        if known.is_none() {
            let (id, state) = (run.id, run.record.state);
            forecast.runs.push(Foreseen {
                id,
                label: label.clone(),
                state,
                reasons: Vec::new(),
                has_commands: false,
            });
        }
        let Some(foreseen) = forecast.runs.iter_mut().nth_back(known.unwrap_or(0)) else { return };
        foreseen.state = run.record.state;
        match notice {
            Notice::Judged { reasons, .. } => foreseen.reasons = reasons.to_vec(),
            Notice::Command { .. }
                if !std::mem::replace(&mut foreseen.has_commands, true)
                    && run.task.files.sources.is_empty() =>
            {
                let text = "it declares no `sources`, so it always runs".to_owned();
                foreseen.reasons.push(Explanation { kind: "always", subject: None, text });
            }
            _ => {}
        }
    }
}

impl Foreseen {
    fn would_run(&self) -> bool {
        !self.reasons.is_empty()
    }
}

/// Has `report` say what was foreseen, unless a template or an `sh=` failed on the way.
fn foresee(
    invocation: &Invocation,
    mut order: Order,
    report: impl FnOnce(&Forecast) -> Outcome,
) -> Outcome {
    let forecaster = Forecaster::default();
    let mut setup = run::setup(invocation, forecaster.clone())?;
    (setup.jobs, order.request.dry) = (Some(1), true);
    run::serve(invocation, setup, async |handle| {
        let result = handle.submit(order).await;
        match result.problem.map(|problem| invocation.project.with_files(problem)) {
            Some(problems) if result.exit_code == 2 => Err(Failure::Invalid(problems)),
            Some(problems) => Err(Failure::Other(problems)),
            None if result.exit_code != 0 => Ok(run::exit_code(result.exit_code)),
            None => report(&lock(&forecaster.0)),
        }
    })
}

/// The commands go to standard output, so that a manifest can be piped on.
pub(super) fn print_commands(invocation: &Invocation, order: Order) -> Outcome {
    foresee(invocation, order, |Forecast { commands, .. }| {
        let is_one_task = commands.windows(2).all(|pair| pair[0].0 == pair[1].0);
        let mut text = String::new();
        let mut last = None;
        for (label, command) in commands {
            if last.replace(label) != Some(label) && !is_one_task && !invocation.options.silent {
                let _ = writeln!(text, "# {}", screen::one_line(label));
            }
            let _ = writeln!(text, "{command}");
        }
        if commands.is_empty() && !invocation.options.silent {
            screen::say("nothing would run");
        }
        screen::print(&text)
    })
}

/// What a task triggers is no part of whether it is up to date.
fn without_triggers(invocation: &Invocation) -> Result<Order, Failure> {
    let mut order = run::order(invocation)?;
    order.request.no_triggers = true;
    Ok(order)
}

pub(super) fn question(invocation: Invocation) -> Outcome {
    foresee(&invocation, without_triggers(&invocation)?, |forecast| {
        Ok(ExitCode::from(u8::from(forecast.runs.iter().any(Foreseen::would_run))))
    })
}

pub(super) fn why(invocation: Invocation) -> Outcome {
    foresee(&invocation, without_triggers(&invocation)?, |Forecast { runs, .. }| {
        // The rest only wait for others.
        let judged = runs.iter().filter(|run| run.would_run() || run.state != RunState::Success);
        if invocation.options.json {
            let entry = |run: &Foreseen| json!({ "label": run.label, "would_run": run.would_run(), "reasons": run.reasons });
            return screen::print_json(&judged.map(entry).collect());
        }
        let mut text = String::new();
        for run in judged {
            let verdict = match run.state {
                _ if run.would_run() => "would run:",
                RunState::Skipped => "would be skipped",
                _ => "is up to date",
            };
            let _ = writeln!(text, "{} {verdict}", screen::one_line(&run.label));
            run.reasons.iter().for_each(|reason| _ = writeln!(text, "  {}", reason.text));
        }
        screen::print(if text.is_empty() { "nothing would run\n" } else { &text })
    })
}
