//! One run's output, on its way to the screen.

use std::io;
use std::time::{Duration, Instant};

use super::Style;
use crate::exec::Stream;
use crate::notice::RunId;
use crate::ui::lines::{Emit, Lines, Tail};
use crate::ui::paint::{DIM, Label, printable};
use crate::ui::screen::{Author, Screen};
use crate::ui::spool::{Origin, Spool};

const STREAMS: [Stream; 2] = [Stream::Stdout, Stream::Stderr];
/// A line that rests unfinished for this long is a prompt or a progress report.
const PROMPT_WAIT: Duration = Duration::from_millis(250);
/// Output that stops at a round size is only a full buffer: the rest of its line will follow.
const BUFFER_WAIT: Duration = Duration::from_secs(5);
const BUFFER_UNIT: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Route {
    /// Unchanged, and at once.
    Direct,
    /// Line by line, behind a label.
    Labelled,
    /// All together, when the run has ended.
    Held,
}

pub(super) struct Lane {
    id: RunId,
    pub label: Label,
    pub route: Route,
    pub tail: Tail,
    lines: [Lines; 2],
    /// When to show a line that is still unfinished.
    pub due: Option<Instant>,
    /// Whether that time has been acted on.
    pub is_overdue: bool,
    spool: Spool,
}

impl Lane {
    pub fn new(id: RunId, label: Label, route: Route, style: &Style) -> Self {
        let lines = STREAMS.map(|stream| Lines::new(style.paint(stream).0));
        Self {
            id,
            label,
            route,
            lines,
            tail: Tail::default(),
            due: None,
            is_overdue: false,
            spool: Spool::default(),
        }
    }

    pub fn echo(&mut self, command: &str, labelled: bool, style: &Style, screen: &mut Screen) {
        let mut text = String::new();
        for (index, line) in command.trim_end().lines().enumerate() {
            let line = format!("{} {}", if index == 0 { '$' } else { ' ' }, printable(line));
            text += &style.paint(Stream::Stderr).with(DIM, line.trim_end());
            text.push('\n');
        }
        match self.route {
            Route::Held => self.hold(Origin::Echo, text.as_bytes(), style, screen),
            _ if labelled => screen.say(&style.prefix(&self.label, Stream::Stderr), &text),
            _ => screen.say("", &text),
        }
    }

    pub fn output(&mut self, stream: Stream, bytes: &[u8], style: &Style, screen: &mut Screen) {
        self.tail.push(bytes);
        match self.route {
            Route::Direct => screen.pass(stream, Author::Direct, bytes),
            Route::Held => self.hold(Origin::Task(stream), bytes, style, screen),
            Route::Labelled => self.label_lines(stream, bytes, style, screen),
        }
    }

    fn label_lines(&mut self, stream: Stream, bytes: &[u8], style: &Style, screen: &mut Screen) {
        let prefix = style.prefix(&self.label, stream);
        let lines = &mut self.lines[stream as usize];
        lines.push(bytes, &mut writer(self.id, stream, &prefix, style, screen));
        let wait = if bytes.len().is_multiple_of(BUFFER_UNIT) { BUFFER_WAIT } else { PROMPT_WAIT };
        let earlier = self.due.filter(|_| memchr::memrchr(b'\n', bytes).is_none());
        self.is_overdue = false;
        let is_unfinished = self.lines.iter().any(Lines::is_unfinished);
        self.due = is_unfinished.then(|| {
            let due = Instant::now() + wait;
            earlier.map_or(due, |earlier| earlier.min(due))
        });
    }

    /// The unfinished lines that are due and can be shown in the footer.
    pub fn unfinished_rows(&self, now: Instant, style: &Style) -> impl Iterator<Item = String> {
        let is_due = self.due.is_some_and(|due| due <= now);
        let shown = STREAMS.into_iter().filter(move |stream| is_due && style.has_footer(*stream));
        shown.filter_map(|stream| {
            let text = self.lines[stream as usize].unfinished()?;
            let text = text.replace(|c: char| c.is_control() && c != '\x1b', " ");
            Some(style.prefix(&self.label, Stream::Stderr) + &text)
        })
    }

    /// Writes the unfinished lines that have no footer to be shown in.
    pub fn spill(&mut self, style: &Style, screen: &mut Screen) {
        self.is_overdue = true;
        for stream in STREAMS.into_iter().filter(|stream| !style.has_footer(*stream)) {
            let prefix = style.prefix(&self.label, stream);
            self.lines[stream as usize].spill(&mut writer(self.id, stream, &prefix, style, screen));
        }
        if !STREAMS
            .iter()
            .any(|&to| style.has_footer(to) && self.lines[to as usize].is_unfinished())
        {
            self.due = None;
        }
    }

    pub fn end_lines(&mut self, style: &Style, screen: &mut Screen) {
        self.due = None;
        for stream in STREAMS {
            self.lines[stream as usize].end(&mut |text: &[u8], ends| {
                let prefix = style.prefix(&self.label, stream);
                writer(self.id, stream, &prefix, style, screen)(text, ends);
            });
        }
    }

    fn hold(&mut self, origin: Origin, bytes: &[u8], style: &Style, screen: &mut Screen) {
        let Err(error) = self.spool.push(origin, bytes) else { return };
        let label = &self.label.text;
        style.warn(
            screen,
            "",
            &format!("cannot hold the output of {label}, so it is shown now: {error}"),
        );
        self.route = Route::Labelled;
        let replayed = std::mem::take(&mut self.spool).replay(|origin, bytes| match origin {
            Origin::Task(stream) => self.label_lines(stream, bytes, style, screen),
            Origin::Echo => {
                let prefix = style.prefix(&self.label, Stream::Stderr);
                screen.say(&prefix, &String::from_utf8_lossy(bytes));
            }
        });
        self.report_loss(replayed, style, screen);
    }

    pub fn holds_output(&self) -> bool {
        !self.spool.is_empty()
    }

    /// Writes what is held, with no labels. A file or a plain pipe gets the bytes unchanged.
    pub fn release(&mut self, style: &Style, screen: &mut Screen) {
        let (id, lines) = (self.id, &mut self.lines);
        let end_lines = |lines: &mut [Lines; 2], screen: &mut Screen| {
            for stream in STREAMS {
                lines[stream as usize].end(&mut writer(id, stream, "", style, screen));
            }
        };
        let replayed = std::mem::take(&mut self.spool).replay(|origin, bytes| match origin {
            Origin::Echo => {
                end_lines(lines, screen);
                screen.say("", &String::from_utf8_lossy(bytes));
            }
            Origin::Task(stream) if style.to.is_terminal(stream) || style.to.ci.is_some() => {
                lines[stream as usize].push(bytes, &mut writer(id, stream, "", style, screen));
            }
            Origin::Task(stream) => screen.pass(stream, Author::Run(id.0, stream), bytes),
        });
        end_lines(lines, screen);
        self.report_loss(replayed, style, screen);
    }

    fn report_loss(&self, replayed: io::Result<()>, style: &Style, screen: &mut Screen) {
        if let Err(error) = replayed {
            style.warn(
                screen,
                "",
                &format!("some output of {} was lost: {error}", self.label.text),
            );
        }
    }
}

fn writer(
    id: RunId,
    stream: Stream,
    prefix: &str,
    style: &Style,
    screen: &mut Screen,
) -> impl Emit {
    let (author, ci) = (Author::Run(id.0, stream), style.to.ci);
    move |text: &[u8], ends: bool| match ci {
        Some(ci) => screen.put(stream, author, prefix.as_bytes(), &ci.confine(text), ends),
        None => screen.put(stream, author, prefix.as_bytes(), text, ends),
    }
}
