//! What each notice does to the screen.

use std::time::Instant;

use console::measure_text_width;

use super::lane::{Lane, Route};
use super::{Active, OutputMode, State};
use crate::diagnostic::Problem;
use crate::exec::Stream;
use crate::notice::{Level, Notice, RunId, RunView, WaveId};
use crate::record::RunState;
use crate::taskfile::{Each, events};
use crate::ui::paint::{DIM, Label, printable};
use crate::ui::screen::Screen;
use crate::ui::streams::reader_has_left;
use crate::ui::summary::{Failure, LAST_LINES, Tally, sign, verdict};

impl State {
    pub(super) fn show(&mut self, notice: Notice, screen: &mut Screen) {
        match notice {
            Notice::Goal { .. } | Notice::Judged { .. } => {}
            Notice::WaveStarted { wave } => drop(self.waves.insert(wave, Tally::new())),
            Notice::Planned { run } => self.planned(run),
            Notice::State { run, .. } => self.changed(run),
            Notice::Command { run, text, alone, interactive } => {
                let route = self.style.route(alone, interactive, run.task.is_service());
                self.command(run, text, alone, route, screen);
            }
            Notice::CommandEnded { run } => self.command_ended(run.id, screen),
            Notice::Restored { run, alone } => {
                self.activate(run, self.style.route(alone, false, false));
            }
            Notice::Output { run, stream, bytes } => self.output(run, stream, bytes, screen),
            Notice::Event { name, run, .. } => self.event(name, run),
            Notice::Note { level, text, run } => self.note(level, text, run, screen),
            Notice::Finished { run, problem, .. } => self.finished(run, problem, screen),
            Notice::WaveFinished { wave, exit_code, failure } => {
                self.wave_finished(wave, exit_code, failure, screen);
            }
            Notice::ScreenLent | Notice::ScreenReturned => {
                self.lent = matches!(notice, Notice::ScreenLent);
                self.share(screen);
                screen.hold(false);
                screen.flush();
                screen.hold(self.lent);
            }
        }
    }

    fn share(&self, screen: &mut Screen) {
        screen.lend(self.lent || !self.direct.is_empty());
    }

    fn planned(&mut self, run: RunView) {
        if run.is_for_queue {
            // With no tally, it has no share in the overall bar, and no summary.
            self.waves.remove(&run.wave);
        }
        let replaces_whole = run.part_of.is_some_and(|whole| self.wholes.insert(whole));
        if let Some(tally) = self.waves.get_mut(&run.wave).filter(|_| !replaces_whole) {
            tally.total += 1;
        }
        if run.task.scripts().next().is_some() {
            // Room for the instances to come, so that the column does not jump when they do.
            let item = match run.task.each.as_ref().filter(|_| run.part_of.is_none()) {
                Some(Each::Values(items) | Each::Files(items)) => {
                    items.iter().map(|item| measure_text_width(item.source()) + 2).max()
                }
                None => None,
            };
            let width = measure_text_width(&run.record.label) + item.unwrap_or(0);
            self.style.widest_label = self.style.widest_label.max(width);
        }
    }

    fn changed(&mut self, run: RunView) {
        let state = run.record.state;
        if let Some(active) = self.active.get_mut(&run.id) {
            active.state = state;
            active.is_up &= !matches!(state, RunState::Retrying | RunState::Starting);
            self.progress.wake();
        }
    }

    fn event(&mut self, name: &str, run: Option<RunView>) {
        if events::subject(name, events::SERVICE_READY).is_some()
            && let Some(active) = run.and_then(|run| self.active.get_mut(&run.id))
        {
            active.is_up = active.is_service;
            self.progress.wake();
        }
    }

    fn activate(&mut self, run: RunView, route: Route) {
        self.active.entry(run.id).or_insert_with(|| {
            let label = Label::new(&run.record.label, self.labels_given);
            self.labels_given += 1;
            Active {
                name: run.record.label.clone(),
                wave: run.wave,
                lane: Lane::new(run.id, label, route, &self.style),
                state: run.record.state,
                since: Instant::now(),
                is_service: run.task.is_service(),
                is_up: false,
            }
        });
    }

    fn command(
        &mut self,
        run: RunView,
        text: &str,
        alone: bool,
        route: Route,
        screen: &mut Screen,
    ) {
        self.activate(run, route);
        let (style, Some(active)) = (&self.style, self.active.get_mut(&run.id)) else { return };
        let lane = &mut active.lane;
        lane.end_lines(style, screen);
        if route == Route::Direct && lane.holds_output() {
            self.groups.open(run.id, &lane.label, style, screen);
            lane.release(style, screen);
        }
        lane.route = route;
        match route {
            Route::Direct if alone => self.groups.open(run.id, &lane.label, style, screen),
            _ => self.groups.close(style, screen),
        }
        if route != Route::Direct {
            screen.start_row();
        }
        if !style.options.silent && (style.options.verbose || !run.is_for_queue) {
            lane.echo(text, route != Route::Direct || !alone, style, screen);
        }
        if route == Route::Direct {
            self.direct.insert(run.id);
            self.progress.stop();
            screen.set_rows(Vec::new());
            self.share(screen);
            screen.flush();
        } else if style.has_footer(Stream::Stderr) {
            self.progress.start();
            self.progress.wake();
        }
    }

    fn command_ended(&mut self, run: RunId, screen: &mut Screen) {
        if let Some(active) = self.active.get_mut(&run) {
            active.lane.end_lines(&self.style, screen);
        }
        if self.direct.remove(&run) {
            self.share(screen);
        }
    }

    fn output(&mut self, run: RunView, stream: Stream, bytes: &[u8], screen: &mut Screen) {
        if let Some(active) = self.active.get_mut(&run.id) {
            let was_unfinished = active.lane.due.is_some();
            active.lane.output(stream, bytes, &self.style, screen);
            if was_unfinished {
                self.progress.wake();
            }
        }
    }

    fn note(&mut self, level: Level, text: &str, run: Option<RunView>, screen: &mut Screen) {
        let options = &self.style.options;
        let text = text.lines().map(printable).collect::<Vec<_>>().join("\n  ");
        let lane = run.and_then(|run| self.active.get(&run.id)).map(|active| &active.lane);
        let lane = lane.filter(|lane| lane.route == Route::Labelled && self.style.to.live);
        let (prefix, text) = match (lane, run) {
            (Some(lane), _) => (self.style.prefix(&lane.label, Stream::Stderr), text),
            (None, Some(run)) => {
                (String::new(), format!("{}: {text}", printable(&run.record.label)))
            }
            (None, None) => (String::new(), text),
        };
        match level {
            Level::Warning => self.style.warn(screen, &prefix, &text),
            Level::Info if options.silent => {}
            Level::Detail if !options.verbose => {}
            Level::Info | Level::Detail => {
                let paint = self.style.paint(Stream::Stderr);
                text.lines().for_each(|line| screen.say(&prefix, &paint.with(DIM, line)));
            }
        }
    }

    fn finished(&mut self, run: RunView, problem: Option<&Problem>, screen: &mut Screen) {
        self.command_ended(run.id, screen);
        self.groups.close_for(run.id, &self.style, screen);
        self.progress.wake();
        let (style, record) = (&self.style, run.record);
        let paint = style.paint(Stream::Stderr);
        let failed = record.state == RunState::Failed;
        let was_up = self.active.get(&run.id).is_some_and(|active| active.is_up);
        let mut lane = self.active.remove(&run.id).map(|active| active.lane);
        let mut tally = self.waves.get_mut(&run.wave);
        let is_one_of_many = tally.as_ref().is_some_and(|tally| tally.total > 1);
        if let Some(lane) = &mut lane {
            if lane.holds_output() && (failed || style.options.mode != OutputMode::Failures) {
                self.groups.block(run, lane, style, screen);
            } else if failed && lane.route == Route::Labelled && is_one_of_many {
                let text = format!("{} {}", sign(record.state, paint), verdict(record));
                screen.say(&style.prefix(&lane.label, Stream::Stderr), &text);
            }
        }
        if !self.wholes.remove(&run.id)
            && let Some(tally) = &mut tally
        {
            tally.count(run, was_up, paint);
        }
        let Some(problem) = problem else { return };
        let files = &run.project.files;
        let place = problem.labels.first().and_then(|(span, _)| span.location(files));
        if let Some(line) =
            style.to.ci.and_then(|ci| ci.annotation(&record.label, &problem.message, place))
        {
            screen.mark(&line);
        }
        // A lone task's last lines are right above.
        let lane = lane.filter(|_| is_one_of_many || tally.is_none());
        let last_lines = lane.map(|lane| lane.tail.lines(LAST_LINES, paint.0));
        let failure = Failure::new(run, problem, last_lines.unwrap_or_default());
        match tally {
            Some(tally) => tally.add_failure(failure, files),
            None if run.is_for_queue && !run.task.is_service() => {}
            // A service that outlived its wave.
            None => screen.say("", &failure.draw(files, style.look())),
        }
    }

    fn wave_finished(
        &mut self,
        wave: WaveId,
        code: i32,
        first: Option<RunId>,
        screen: &mut Screen,
    ) {
        let Some(tally) = self.waves.remove(&wave) else { return };
        self.groups.close(&self.style, screen);
        if self.waves.is_empty() {
            self.progress.forget_estimates();
            self.progress.wake();
            screen.set_rows(Vec::new());
            if self.active.is_empty() {
                self.progress.stop();
                (self.style.widest_label, self.labels_given) = (0, 0);
            }
        }
        // Whoever closed the pipe has no use for an account of what that stopped.
        if screen.error.is_none() && !(code == 128 + libc::SIGPIPE && reader_has_left()) {
            let ending = tally.ending(code, first, self.style.options.silent, self.style.look());
            if !ending.is_empty() {
                screen.start_row();
            }
            screen.say("", &ending);
        }
    }
}
