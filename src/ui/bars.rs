//! The rows of the progress display. indicatif draws each one; the screen places them.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle, TermLike};

use super::paint::{BOLD, DIM, GREEN, Label, Paint, RED, fit};
use crate::sync::lock;
use crate::text::duration::human;

/// Wider bars are no easier to read.
const WIDEST: usize = 78;
/// Room for `59.9s / ~9.9s`, so that all bars end in one column.
const TIME_WIDTH: usize = 13;
const SHORTEST_BAR: usize = 4;
const STEPS: u64 = 1000;
const SWEEP: Duration = Duration::from_secs(2);

pub(super) enum Activity {
    Working {
        elapsed: Duration,
        expected: Option<Duration>,
    },
    /// In a state that is worth a word, such as `retrying`.
    Waiting {
        elapsed: Duration,
        word: &'static str,
    },
    Up,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Overall {
    pub done: usize,
    pub failed: usize,
    pub total: usize,
    pub elapsed: Duration,
}

pub(super) struct Bars {
    bar: ProgressBar,
    canvas: Canvas,
    paint: Paint,
}

/// The widths of one frame's columns.
#[derive(Clone, Copy)]
pub(super) struct Columns {
    label: usize,
    bar: usize,
}

impl Columns {
    pub fn new(label: usize, screen: usize) -> Self {
        let bar = (screen - 1).min(WIDEST).saturating_sub(label + TIME_WIDTH + 4);
        Self { label, bar: bar.max(SHORTEST_BAR) }
    }
}

impl Bars {
    pub fn new(paint: Paint) -> Self {
        let canvas = Canvas::default();
        let target = ProgressDrawTarget::term_like(Box::new(canvas.clone()));
        Self { bar: ProgressBar::with_draw_target(Some(STEPS), target), canvas, paint }
    }

    pub fn task(&self, label: &Label, activity: &Activity, columns: Columns) -> String {
        let (name, paint) = (label.cell(columns.label, self.paint), self.paint);
        let (middle, time) = match *activity {
            Activity::Up => return format!("{name} {} up", paint.with(GREEN, "●")),
            Activity::Waiting { elapsed, word } => {
                (paint.with(DIM, &fit(word, columns.bar)), clock(elapsed))
            }
            Activity::Working { elapsed, expected: None } => {
                (self.sweep(elapsed, label.colour, columns.bar), clock(elapsed))
            }
            Activity::Working { elapsed, expected: Some(expected) } => {
                // Never full: the task is not done until it is.
                let share = elapsed.div_duration_f64(expected).min(0.99);
                let end = paint.with(DIM, &format!(" / ~{}", rough(expected)));
                (self.filled(share, label.colour, columns.bar), clock(elapsed) + &end)
            }
        };
        format!("{name}   {middle} {time}")
    }

    pub fn overall(&self, all: Overall, columns: Columns) -> String {
        let count = self.paint.with(BOLD, &fit(&all.count(), columns.label + 2));
        let bar = self.filled(all.done as f64 / all.total.max(1) as f64, BOLD, columns.bar);
        let failed = match all.failed {
            0 => String::new(),
            failed => self.paint.with(RED, &format!(" ✗ {failed}")),
        };
        format!("{count} {bar} {}{failed}", clock(all.elapsed))
    }

    fn filled(&self, share: f64, style: &str, width: usize) -> String {
        let template = format!("{{bar:{width}}}");
        let Ok(shape) = ProgressStyle::with_template(&template) else { return String::new() };
        self.bar.set_style(shape.progress_chars("━╸─"));
        self.bar.update(|state| state.set_pos((share * STEPS as f64) as u64));
        let drawn = self.canvas.take();
        let (done, track) = drawn.split_at(drawn.find('─').unwrap_or(drawn.len()));
        self.paint.with(style, done) + &self.paint.with(DIM, track)
    }

    /// For a task with no history: a mark that moves to and fro.
    fn sweep(&self, elapsed: Duration, style: &str, width: usize) -> String {
        let phase = elapsed.div_duration_f64(SWEEP) % 2.0;
        let room = width - SHORTEST_BAR / 2;
        let before = (phase.min(2.0 - phase) * room as f64).round() as usize;
        let track = |length| self.paint.with(DIM, &"─".repeat(length));
        track(before) + &self.paint.with(style, &"━".repeat(width - room)) + &track(room - before)
    }
}

impl Overall {
    pub fn count(&self) -> String {
        format!("{}/{}", self.done, self.total)
    }
}

/// A running time whose width and unit hold still.
fn clock(elapsed: Duration) -> String {
    match elapsed.as_secs() {
        seconds @ ..60 => format!("{seconds:>2}.{}s", elapsed.subsec_millis() / 100),
        _ => human(elapsed),
    }
}

/// An estimate, with no more digits than it deserves.
fn rough(expected: Duration) -> String {
    match expected.as_secs() {
        ..10 => clock(expected.max(Duration::from_millis(100))).trim_start().to_owned(),
        seconds => human(Duration::from_secs(seconds)),
    }
}

/// Keeps the last thing that indicatif drew.
#[derive(Clone, Debug, Default)]
struct Canvas(Arc<Mutex<String>>);

impl Canvas {
    fn take(&self) -> String {
        std::mem::take(&mut lock(&self.0))
    }
}

impl TermLike for Canvas {
    fn width(&self) -> u16 {
        WIDEST as u16
    }

    fn write_str(&self, text: &str) -> io::Result<()> {
        if !text.trim().is_empty() {
            text.clone_into(&mut lock(&self.0));
        }
        Ok(())
    }

    fn write_line(&self, text: &str) -> io::Result<()> {
        self.write_str(text)
    }

    fn move_cursor_up(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn move_cursor_down(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn move_cursor_right(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn move_cursor_left(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn clear_line(&self) -> io::Result<()> {
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bars_line_up_and_fit_forty_columns() {
        let (bars, columns) = (Bars::new(Paint(false)), Columns::new(4, 40));
        let (label, elapsed) = (Label::new("test", 0), Duration::from_secs(21));
        let working =
            |expected| bars.task(&label, &Activity::Working { elapsed, expected }, columns);
        let rows = [
            working(Some(elapsed * 2)),
            working(Some(Duration::ZERO)),
            working(None),
            bars.overall(Overall { done: 0, failed: 1, total: 3, elapsed }, columns),
        ];
        let expected = [
            "test   ━━━━━━━━━╸──────── 21.0s / ~42s",
            "test   ━━━━━━━━━━━━━━━━━╸ 21.0s / ~0.1s",
            "test   ────────━━──────── 21.0s",
            "0/3    ────────────────── 21.0s ✗ 1",
        ];
        assert_eq!(rows, expected);
    }
}
