//! What the user asked for and where the output leads, and all that follows from those two.

use super::lane::Route;
use crate::diagnostic::Look;
use crate::exec::{Io, Stream};
use crate::store::StateDir;
use crate::ui::paint::{Label, Paint, YELLOW};
use crate::ui::screen::Screen;
use crate::ui::streams::{Destinations, terminal_size};

const NARROWEST_PTY: usize = 20;

/// How tasks' output is shown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum OutputMode {
    #[default]
    Auto,
    Prefix,
    Group,
    Raw,
    Failures,
}

pub(crate) struct ConsoleOptions {
    pub mode: OutputMode,
    /// No echoes, bars, notes or summary. Warnings and failures are still shown.
    pub silent: bool,
    pub verbose: bool,
    /// For stderr. The width is used when it is no terminal.
    pub look: Look,
    /// Whether the labelled lines on stdout have colours.
    pub stdout_colour: bool,
    /// Where past durations are read from.
    pub state: StateDir,
}

pub(super) struct Style {
    pub options: ConsoleOptions,
    pub to: Destinations,
    /// Of the terminal, as last measured.
    pub columns: usize,
    pub rows: usize,
    pub widest_label: usize,
}

impl Style {
    pub fn new(options: ConsoleOptions, to: Destinations) -> Self {
        Self { columns: options.look.width.max(1), rows: 24, widest_label: 0, options, to }
    }

    fn size(&self) -> (usize, usize) {
        let terminal =
            [Stream::Stderr, Stream::Stdout].into_iter().find(|&it| self.to.is_terminal(it));
        terminal.and_then(terminal_size).unwrap_or((self.columns, self.rows))
    }

    pub fn measure(&mut self) {
        (self.columns, self.rows) = self.size();
    }

    pub fn look(&self) -> Look {
        match self.to.is_terminal(Stream::Stderr) {
            true => Look { width: self.size().0, ..self.options.look },
            false => self.options.look,
        }
    }

    pub fn paint(&self, stream: Stream) -> Paint {
        Paint(match stream {
            Stream::Stdout => self.options.stdout_colour,
            Stream::Stderr => self.options.look.colour,
        })
    }

    pub fn has_footer(&self, stream: Stream) -> bool {
        self.to.live && self.to.is_terminal(stream) && !self.options.silent
    }

    pub fn label_width(&self) -> usize {
        Label::column_width(self.widest_label, self.columns)
    }

    pub fn prefix(&self, label: &Label, stream: Stream) -> String {
        let width = self.to.is_terminal(stream).then(|| self.label_width());
        label.prefix(width, self.paint(stream))
    }

    pub fn warn(&self, screen: &mut Screen, prefix: &str, text: &str) {
        let word = self.paint(Stream::Stderr).with(YELLOW, "warning:");
        screen.say(prefix, &format!("{word} {text}"));
    }

    /// A service has no end to wait for, so its output is not grouped.
    pub fn route(&self, alone: bool, interactive: bool, service: bool) -> Route {
        match self.options.mode {
            _ if interactive => Route::Direct,
            OutputMode::Raw => Route::Direct,
            OutputMode::Auto if alone => Route::Direct,
            OutputMode::Auto if self.to.ci.is_some() && !service => Route::Held,
            OutputMode::Group if !service => Route::Held,
            OutputMode::Failures => Route::Held,
            OutputMode::Auto | OutputMode::Prefix | OutputMode::Group => Route::Labelled,
        }
    }

    pub fn io(&self, route: Route) -> Io {
        if route == Route::Direct {
            return Io::INHERITED;
        }
        let on_terminal =
            self.to.is_terminal(Stream::Stdout) && self.to.is_terminal(Stream::Stderr);
        let pty_columns = on_terminal.then(|| {
            let taken = if route == Route::Labelled { self.label_width() + 3 } else { 0 };
            let left = self.size().0.saturating_sub(taken).max(NARROWEST_PTY);
            u16::try_from(left).unwrap_or(u16::MAX)
        });
        Io { merged: self.to.same, pty_columns, ..Io::CAPTURED }
    }
}
