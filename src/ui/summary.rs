//! Counts a wave's results, and words its ending.

use std::time::{Duration, Instant};

use super::lines::Tail;
use super::paint::{BOLD, DIM, GREEN, Paint, RED, YELLOW, printable};
use crate::diagnostic::{Look, Problem, SourceFile};
use crate::notice::{RunId, RunView};
use crate::record::{RunRecord, RunState};
use crate::text::duration::human;

const MOST_NAMED: usize = 8;
/// Enough to hold the one that sets the exit code, which is among the first.
const MOST_KEPT: usize = 64;
const MOST_CAUSES: usize = 6;
pub(super) const LAST_LINES: usize = 10;
const RESULTS: [(RunState, &str); 5] = [
    (RunState::Success, "succeeded"),
    (RunState::UpToDate, "up to date"),
    (RunState::Skipped, "skipped"),
    (RunState::Failed, "failed"),
    (RunState::Cancelled, "cancelled"),
];

pub(super) struct Failure {
    id: RunId,
    record: RunRecord,
    problem: Problem,
    last_lines: Vec<String>,
}

impl Failure {
    pub fn new(run: RunView, problem: &Problem, last_lines: Vec<String>) -> Self {
        Self { id: run.id, record: run.record.clone(), problem: problem.clone(), last_lines }
    }

    pub fn draw(&self, files: &[SourceFile], look: Look) -> String {
        let paint = Paint(look.colour);
        let mut text = self.problem.draw(files, look);
        let mut fact = |name: &str, value: &str| {
            text += &format!("  {} {value}\n", paint.with(DIM, name));
        };
        let is_news = |code: &i32| !self.problem.message.contains(&format!("exit code {code}"));
        if let Some(code) = self.record.exit_code.filter(is_news) {
            fact("exit code:", &code.to_string());
        }
        if !self.record.cause.is_empty() {
            fact("cause:", &chain(&self.record.cause));
        }
        if !self.last_lines.is_empty() {
            let heading = format!("last lines of {}:", printable(&self.record.label));
            text += &format!("  {}\n", paint.with(DIM, &heading));
            for line in &self.last_lines {
                text += &format!("  {} {line}\n", paint.with(RED, "│"));
            }
        }
        text
    }
}

/// A failure as the console would show it, for a screen that is another process's.
pub(crate) fn draw_failure(run: RunView, problem: &Problem, tail: &Tail, look: Look) -> String {
    Failure::new(run, problem, tail.lines(LAST_LINES, look.colour)).draw(&run.project.files, look)
}

fn chain(events: &[String]) -> String {
    let mut shown: Vec<_> = events.iter().map(|event| printable(event)).collect();
    if shown.len() > MOST_CAUSES {
        let hidden = 1..shown.len() + 2 - MOST_CAUSES;
        shown.splice(hidden.clone(), [format!("({} more)", hidden.len()).into()]);
    }
    shown.join(" → ")
}

/// How a run ended, in a few words, such as `failed with exit code 2`.
pub(super) fn verdict(record: &RunRecord) -> String {
    let word = RESULTS.iter().find(|(state, _)| *state == record.state);
    let word = word.map_or(record.state.name(), |(_, word)| word);
    match record.reason.as_deref().and_then(|reason| reason.lines().next()) {
        Some(reason) if reason.starts_with(word) => printable(reason).into_owned(),
        Some(reason) if record.state != RunState::Success => {
            format!("{word}: {}", printable(reason))
        }
        _ => word.to_owned(),
    }
}

/// The sign of a result, in its colour.
pub(super) fn sign(state: RunState, paint: Paint) -> String {
    match state {
        RunState::Cancelled => paint.with(YELLOW, "■"),
        state if state.is_ok() => paint.with(GREEN, "✓"),
        _ => paint.with(RED, "✗"),
    }
}

pub(super) struct Tally {
    pub started: Instant,
    /// A run that has parts counts as its parts.
    pub total: usize,
    counts: [usize; RESULTS.len()],
    /// Services that were up until they were stopped, which is no mishap.
    stopped: usize,
    slowest: Option<(String, Duration)>,
    /// For a wave of one run that printed nothing of its own.
    lone_result: Option<String>,
    failures: Vec<Failure>,
    problems: usize,
    files: Vec<SourceFile>,
}

impl Tally {
    pub fn new() -> Self {
        Self {
            started: Instant::now(),
            total: 0,
            counts: [0; RESULTS.len()],
            stopped: 0,
            slowest: None,
            lone_result: None,
            failures: Vec::new(),
            problems: 0,
            files: Vec::new(),
        }
    }

    pub fn done(&self) -> usize {
        self.counts.iter().sum::<usize>() + self.stopped
    }

    pub fn failed(&self) -> usize {
        self.problems
    }

    pub fn count(&mut self, run: RunView, was_up: bool, paint: Paint) {
        let record = run.record;
        if was_up && record.state == RunState::Cancelled {
            self.stopped += 1;
        } else if let Some(index) = RESULTS.iter().position(|(state, _)| *state == record.state) {
            self.counts[index] += 1;
        }
        let is_work = run.task.calls().next().is_none() && !run.task.is_service();
        let longest = self.slowest.as_ref().map_or(Duration::from_secs(1), |(_, time)| *time);
        if is_work && record.state == RunState::Success && record.duration > longest {
            self.slowest = Some((record.label.clone(), record.duration));
        }
        if self.total == 1 && matches!(record.state, RunState::UpToDate | RunState::Cancelled) {
            self.lone_result = Some(named(record, paint));
        }
    }

    pub fn add_failure(&mut self, failure: Failure, files: &[SourceFile]) {
        self.problems += 1;
        if self.failures.is_empty() {
            self.files = files.to_vec();
        }
        if self.failures.len() < MOST_KEPT {
            self.failures.push(failure);
        }
    }

    /// The summary, unless `silent`; then the other failures by name, and the `first` in full.
    pub fn ending(mut self, code: i32, first: Option<RunId>, silent: bool, look: Look) -> String {
        let paint = Paint(look.colour);
        let mut text = match self.lone_result.take() {
            _ if silent => String::new(),
            _ if self.total > 1 => self.summary(code, look),
            lone_result => lone_result.unwrap_or_default(),
        };
        if self.failures.is_empty() {
            return text;
        }
        let place = self.failures.iter().position(|failure| Some(failure.id) == first);
        let first = self.failures.remove(place.unwrap_or(0));
        for other in self.failures.iter().take(MOST_NAMED) {
            text += &format!("  {}", named(&other.record, paint));
        }
        if self.problems - 1 > MOST_NAMED {
            text += &format!("  and {} more\n", self.problems - 1 - MOST_NAMED);
        }
        if !text.is_empty() {
            text.push('\n');
        }
        text + &first.draw(&self.files, look)
    }

    fn summary(&self, code: i32, look: Look) -> String {
        let paint = Paint(look.colour);
        let state = match (code, self.problems) {
            (0, _) => RunState::Success,
            (_, 0) => RunState::Cancelled,
            _ => RunState::Failed,
        };
        let heading = format!("{} tasks in {}", self.total, human(self.started.elapsed()));
        let counts = RESULTS.iter().zip(self.counts).filter(|(_, count)| *count > 0);
        let mut details: Vec<_> =
            counts.map(|((_, word), count)| format!("{count} {word}")).collect();
        if self.stopped > 0 {
            details.push(format!("{} stopped", self.stopped));
        }
        if self.total > self.done() {
            details.push(format!("{} still up", self.total - self.done()));
        }
        if let Some((label, time)) = self.slowest.as_ref().filter(|_| code == 0) {
            details.push(format!("slowest {} {}", printable(label), human(*time)));
        }
        let mut text = format!("{} {}:", sign(state, paint), paint.with(BOLD, &heading));
        let mut column = heading.len() + 3;
        for (index, detail) in details.iter().enumerate() {
            let width = console::measure_text_width(detail) + 2;
            if column + width > look.width {
                text += "\n ";
                column = 1;
            }
            text += &format!(" {detail}{}", if index + 1 < details.len() { ',' } else { '\n' });
            column += width;
        }
        text
    }
}

fn named(record: &RunRecord, paint: Paint) -> String {
    let label = paint.with(BOLD, &printable(&record.label));
    format!("{} {label} {}\n", sign(record.state, paint), verdict(record))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_cause_chain_keeps_its_ends() {
        let events: Vec<_> = (1..=100).map(|number| number.to_string()).collect();
        assert_eq!(chain(&events[..3]), "1 → 2 → 3");
        assert_eq!(chain(&events), "1 → (95 more) → 97 → 98 → 99 → 100");
    }
}
