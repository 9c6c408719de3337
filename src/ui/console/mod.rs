//! Shows runs on stdout and stderr.

mod groups;
mod lane;
mod progress;
mod show;
mod style;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Instant;

use rustix::io::Errno;

use super::bars::Overall;
use super::screen::{Screen, StatusLine};
use super::streams::Destinations;
use super::summary::Tally;
use crate::diagnostic::Problem;
use crate::exec::{Io, Stream};
use crate::notice::{Notice, Observer, RunId, WaveId};
use crate::record::RunState;
use groups::Groups;
use lane::{Lane, Route};
use progress::Progress;
use style::Style;
pub(crate) use style::{ConsoleOptions, OutputMode};

pub(crate) struct Console {
    status: StatusLine,
    state: State,
}

/// All that is known of the waves and runs that have not finished.
struct State {
    style: Style,
    waves: HashMap<WaveId, Tally>,
    /// The runs that have started a command or printed.
    active: BTreeMap<RunId, Active>,
    /// The runs that have parts.
    wholes: HashSet<RunId>,
    /// The runs whose command has the real streams now.
    direct: HashSet<RunId>,
    lent: bool,
    labels_given: usize,
    groups: Groups,
    progress: Progress,
}

struct Active {
    /// The label as history knows it.
    name: String,
    wave: WaveId,
    lane: Lane,
    state: RunState,
    since: Instant,
    is_service: bool,
    is_up: bool,
}

impl State {
    /// Does what is due, and returns when more will be.
    fn refresh(&mut self, screen: &mut Screen) -> Option<Instant> {
        let now = Instant::now();
        let mut next_line = None;
        for lane in self.active.values_mut().map(|active| &mut active.lane) {
            match lane.due {
                Some(due) if due > now => next_line = Some(due.min(next_line.unwrap_or(due))),
                Some(_) if !lane.is_overdue => {
                    lane.spill(&self.style, screen);
                    self.progress.wake();
                }
                _ => {}
            }
        }
        if self.active.is_empty() && self.waves.is_empty() {
            self.progress.stop();
            screen.set_rows(Vec::new());
        }
        if self.lent {
            return next_line;
        }
        if self.progress.next_frame().is_some_and(|due| due <= now) {
            self.style.measure();
            let runs = self.active.values().filter(|run| run.lane.route != Route::Direct);
            let overall = self.overall(now);
            screen.set_rows(self.progress.frame(now, runs, overall, &self.style));
        }
        next_line.into_iter().chain(self.progress.next_frame()).min()
    }

    /// A service that is up has done all that its wave asks of it.
    fn overall(&self, now: Instant) -> Overall {
        let mut all = Overall::default();
        for tally in self.waves.values() {
            all.done += tally.done();
            all.failed += tally.failed();
            all.total += tally.total;
            all.elapsed = all.elapsed.max(now.saturating_duration_since(tally.started));
        }
        let is_counted = |run: &&Active| run.is_up && self.waves.contains_key(&run.wave);
        all.done += self.active.values().filter(is_counted).count();
        all
    }
}

impl Console {
    pub fn new(options: ConsoleOptions) -> Self {
        let to = Destinations::find();
        let state = State {
            style: Style::new(options, to),
            waves: HashMap::new(),
            active: BTreeMap::new(),
            wholes: HashSet::new(),
            direct: HashSet::new(),
            lent: false,
            labels_given: 0,
            groups: Groups::default(),
            progress: Progress::default(),
        };
        Self { status: StatusLine::new(to), state }
    }

    pub fn status_line(&self) -> StatusLine {
        self.status.clone()
    }
}

impl Observer for Console {
    fn notice(&mut self, notice: Notice<'_>) {
        self.state.show(notice, &mut self.status.screen());
    }

    fn flush(&mut self) -> Option<Instant> {
        let mut screen = self.status.screen();
        let next = self.state.refresh(&mut screen);
        screen.flush();
        next
    }

    fn connect(&self, alone: bool, interactive: bool) -> Option<Io> {
        let style = &self.state.style;
        Some(style.io(style.route(alone, interactive, false)))
    }

    fn is_closed(&self) -> bool {
        // After a time-out, the signal that caused it decides how the runs end.
        self.status.screen().error.is_some_and(|(_, error)| error != Errno::TIMEDOUT)
    }

    fn finish(&mut self) -> Result<(), Problem> {
        let mut screen = self.status.screen();
        self.state.groups.close(&self.state.style, &mut screen);
        screen.remove_footer();
        match screen.error {
            // The reader has had enough, or the terminal has hung up.
            None | Some((_, Errno::PIPE | Errno::IO | Errno::TIMEDOUT)) => Ok(()),
            Some((stream, error)) => {
                let name = if stream == Stream::Stdout { "output" } else { "error" };
                Err(Problem::new(format!("cannot write to standard {name}: {error}")))
            }
        }
    }
}
