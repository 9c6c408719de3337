//! Decides what the footer shows, and when it is next drawn.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::{Active, Style};
use crate::exec::Stream;
use crate::record::RunState;
use crate::store::history::History;
use crate::ui::bars::{Activity, Bars, Columns, Overall};
use crate::ui::paint::DIM;

const FRAME: Duration = Duration::from_millis(100);
const MOST_ROWS: usize = 12;

#[derive(Default)]
pub(super) struct Progress {
    /// Set while captured commands are about.
    next_frame: Option<Instant>,
    /// Whether nothing on show moves, so that only a notice calls for a frame.
    still: bool,
    loaded: Option<(Bars, HashMap<String, Duration>)>,
}

impl Progress {
    /// The first frame comes only after a wait, so a short run never draws one.
    pub fn start(&mut self) {
        self.next_frame.get_or_insert_with(|| Instant::now() + FRAME);
    }

    pub fn stop(&mut self) {
        self.next_frame = None;
        self.still = false;
    }

    /// So that the next wave sees the durations of this one.
    pub fn forget_estimates(&mut self) {
        self.loaded = None;
    }

    pub fn wake(&mut self) {
        self.still = false;
    }

    pub fn next_frame(&self) -> Option<Instant> {
        self.next_frame.filter(|_| !self.still)
    }

    pub fn frame<'a>(
        &mut self,
        now: Instant,
        runs: impl Iterator<Item = &'a Active> + Clone,
        overall: Overall,
        style: &Style,
    ) -> Vec<String> {
        let paint = style.paint(Stream::Stderr);
        let (bars, estimates) = self.loaded.get_or_insert_with(|| {
            (Bars::new(paint), History::new(&style.options.state).estimates())
        });
        let room = (style.rows / 2).clamp(2, MOST_ROWS);
        let lanes = runs.clone().map(|run| &run.lane);
        let mut rows: Vec<_> =
            lanes.flat_map(|it| it.unfinished_rows(now, style)).take(room / 2).collect();
        let is_busy = runs.clone().any(|run| !run.is_up);
        self.next_frame = Some(now + FRAME);
        self.still = !is_busy;

        let mut runs: Vec<_> = runs.collect();
        runs.sort_by_key(|run| (run.is_up, run.since));
        let room = room - rows.len();
        let shown = if runs.len() > room { room - 1 } else { room };
        let count_width = 2 * overall.total.to_string().len() - 1;
        let columns = Columns::new(style.label_width().max(count_width), style.columns);
        for run in runs.iter().take(shown) {
            let elapsed = now.saturating_duration_since(run.since);
            let activity = match run.state {
                RunState::Running if run.is_up => Activity::Up,
                RunState::Running | RunState::Starting if run.is_service => {
                    Activity::Waiting { elapsed, word: "starting" }
                }
                RunState::Running | RunState::Starting => {
                    Activity::Working { elapsed, expected: estimates.get(&run.name).copied() }
                }
                state => Activity::Waiting { elapsed, word: state.name() },
            };
            rows.push(bars.task(&run.lane.label, &activity, columns));
        }
        if runs.len() > shown {
            rows.push(paint.with(DIM, &format!("and {} more", runs.len() - shown)));
        }
        if is_busy && overall.total > 1 {
            rows.push(bars.overall(overall, columns));
        }
        rows
    }
}
