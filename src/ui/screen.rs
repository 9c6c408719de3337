//! The one buffer in front of stdout and stderr, and the footer that stays below the output.
//!
//! The cursor is never hidden and no mode is changed, so even `kill -9` leaves the terminal fit for
//! use. It rests on a blank row above the footer: erasing from there needs no count of rows, which
//! a resize or a typed newline would spoil.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, Once};

use rustix::io::Errno;

use super::paint::printable;
use super::streams::{Destinations, terminal_size, write_all};
use crate::exec::Stream;
use crate::sync::lock;
use crate::sys;

const FULL: usize = 64 * 1024;
const MOST_HELD: usize = 4 << 20;
const ERASE_BELOW: &[u8] = b"\r\x1b[J";

/// Shared with the panic hook, which cannot take the screen's lock.
static FOOTER_DRAWN: AtomicBool = AtomicBool::new(false);

/// Who writes. Only the author of an unfinished line may add to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Author {
    Runner,
    /// All commands whose bytes pass through unchanged.
    Direct,
    Run(u64, Stream),
}

pub(super) struct Screen {
    to: Destinations,
    buffer: Vec<u8>,
    buffered: Stream,
    unfinished: [Option<Author>; 2],
    rows: Vec<String>,
    status: String,
    footer_changed: bool,
    footer_drawn: bool,
    lent: bool,
    /// A question is on the screen, which output would scroll away.
    held: bool,
    /// Another program has had the terminal, and may have stopped in the middle of a row.
    column_unknown: bool,
    pub error: Option<(Stream, Errno)>,
    broken: [bool; 2],
}

impl Screen {
    /// Writes part of a line, behind `prefix` unless it goes on with one.
    #[inline]
    pub fn put(&mut self, stream: Stream, author: Author, prefix: &[u8], text: &[u8], ends: bool) {
        if !self.take_line(stream, author) {
            self.buffer.extend_from_slice(prefix);
        }
        self.buffer.extend_from_slice(text);
        match ends {
            true => self.buffer.push(b'\n'),
            false => self.unfinished[self.buffered as usize] = Some(author),
        }
    }

    pub fn pass(&mut self, stream: Stream, author: Author, bytes: &[u8]) {
        match bytes.strip_suffix(b"\n") {
            Some(text) => self.put(stream, author, b"", text, true),
            None if bytes.is_empty() => {}
            None => self.put(stream, author, b"", bytes, false),
        }
    }

    /// Writes `runner`'s own words, which no CI system will take for an order.
    pub fn say(&mut self, prefix: &str, text: &str) {
        for line in text.lines() {
            let line = [prefix, line].concat();
            match self.to.ci {
                Some(ci) => self.mark(&ci.defuse(&line)),
                None => self.mark(&line),
            }
        }
    }

    /// Writes one line to stderr exactly as given.
    pub fn mark(&mut self, line: &str) {
        self.put(Stream::Stderr, Author::Runner, b"", line.as_bytes(), true);
    }

    /// Returns whether `author` has a line to go on with.
    #[inline]
    fn take_line(&mut self, stream: Stream, author: Author) -> bool {
        let stream = if self.to.same { Stream::Stderr } else { stream };
        if stream != self.buffered || self.buffer.len() >= FULL {
            self.write_out();
            self.buffered = stream;
        }
        if self.footer_drawn && self.to.is_terminal(stream) {
            self.erase_footer();
        }
        let Some(earlier) = self.unfinished[stream as usize].take() else { return false };
        if earlier != author {
            self.buffer.push(b'\n');
        }
        earlier == author
    }

    pub fn set_rows(&mut self, rows: Vec<String>) {
        self.footer_changed |= rows != self.rows;
        self.rows = rows;
    }

    /// Takes the footer away for as long as others write to the terminal, or brings it back.
    pub fn lend(&mut self, lent: bool) {
        self.footer_changed |= lent != self.lent;
        self.column_unknown |= lent;
        self.lent = lent;
    }

    /// Keeps a terminal's output back, within a limit, or lets it go again.
    pub fn hold(&mut self, held: bool) {
        self.held = held && self.to.same && self.to.is_terminal(Stream::Stderr);
    }

    /// Goes to a new row if whoever had the terminal left one unfinished.
    pub fn start_row(&mut self) {
        if self.to.live && !self.lent && std::mem::take(&mut self.column_unknown) {
            self.take_line(Stream::Stderr, Author::Runner);
            // A row of blanks wraps unless it starts in the first column.
            let columns = terminal_size(Stream::Stderr).map_or(0, |(columns, _)| columns);
            self.buffer.extend(std::iter::repeat_n(b' ', columns));
            self.buffer.extend_from_slice(ERASE_BELOW);
        }
    }

    pub fn flush(&mut self) {
        if std::mem::take(&mut self.footer_changed) && self.footer_drawn {
            self.erase_footer();
        }
        let has_footer = !self.rows.is_empty() || !self.status.is_empty();
        let is_ours = || !sys::has_terminal() || sys::in_foreground();
        if has_footer && !self.footer_drawn && !self.lent && is_ours() {
            self.draw_footer();
        }
        self.write_out();
    }

    pub fn remove_footer(&mut self) {
        self.set_rows(Vec::new());
        self.status.clear();
        self.held = false;
        self.footer_changed = true;
        self.flush();
    }

    fn erase_footer(&mut self) {
        self.footer_drawn = false;
        if FOOTER_DRAWN.swap(false, Ordering::Relaxed) {
            if !self.to.is_terminal(self.buffered) {
                self.write_out();
                self.buffered = Stream::Stderr;
            }
            self.buffer.extend_from_slice(ERASE_BELOW);
        }
    }

    fn draw_footer(&mut self) {
        let (columns, height) = terminal_size(Stream::Stderr).unwrap_or((80, 24));
        self.take_line(Stream::Stderr, Author::Runner);
        self.start_row();
        let status = Some(&self.status).filter(|status| !status.is_empty());
        let rows: Vec<_> = self.rows.iter().chain(status).collect();
        let rows = &rows[rows.len().saturating_sub(height - 1)..];
        for row in rows {
            self.buffer.extend_from_slice(b"\r\n");
            self.buffer.extend(console::truncate_str(row, columns - 1, "…").bytes());
        }
        if !rows.is_empty() {
            self.buffer.extend(format!("\x1b[{}A\r", rows.len()).bytes());
        }
        erase_footer_on_panic();
        self.footer_drawn = true;
        FOOTER_DRAWN.store(true, Ordering::Relaxed);
    }

    fn write_out(&mut self) {
        if self.held && self.buffer.len() < MOST_HELD {
            return;
        }
        let broken = &mut self.broken[self.buffered as usize];
        if !*broken && let Err(error) = write_all(self.buffered, &self.buffer) {
            *broken = true;
            self.error.get_or_insert((self.buffered, error));
        }
        self.buffer.clear();
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        self.remove_footer();
    }
}

/// Or else the panic's message would be printed over the footer.
fn erase_footer_on_panic() {
    static INSTALLED: Once = Once::new();
    if std::thread::panicking() {
        return;
    }
    INSTALLED.call_once(|| {
        let earlier = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if FOOTER_DRAWN.swap(false, Ordering::Relaxed) {
                let _ = write_all(Stream::Stderr, ERASE_BELOW);
            }
            earlier(panic);
        }));
    });
}

/// A line that stays below all output, such as "waiting for changes".
#[derive(Clone)]
pub(crate) struct StatusLine(Arc<Mutex<Screen>>);

impl StatusLine {
    pub(super) fn new(to: Destinations) -> Self {
        Self(Arc::new(Mutex::new(Screen {
            to,
            buffer: Vec::new(),
            buffered: Stream::Stderr,
            unfinished: [None; 2],
            rows: Vec::new(),
            status: String::new(),
            footer_changed: false,
            footer_drawn: false,
            lent: false,
            held: false,
            column_unknown: false,
            error: None,
            broken: [false; 2],
        })))
    }

    pub(super) fn screen(&self) -> MutexGuard<'_, Screen> {
        lock(&self.0)
    }

    /// Shows `text` at once; an empty one removes the line. A pipe gets `in_a_pipe` as an
    /// ordinary line instead.
    pub fn set(&self, text: &str, in_a_pipe: &str) {
        let mut screen = self.screen();
        if screen.to.live {
            screen.status = printable(text).into_owned();
            screen.footer_changed = true;
        } else {
            screen.say("", &printable(in_a_pipe));
        }
        screen.flush();
    }

    /// Writes above the line.
    pub fn say(&self, text: &str) {
        let mut screen = self.screen();
        screen.say("", text);
        screen.flush();
    }

    /// Empties a terminal's screen. Does nothing in a pipe.
    pub fn clear_screen(&self) {
        let mut screen = self.screen();
        if screen.to.live {
            screen.take_line(Stream::Stderr, Author::Runner);
            screen.buffer.extend_from_slice(b"\x1b[H\x1b[2J\x1b[3J");
            screen.flush();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs::File;
    use std::io::Read;
    use std::process::{Command, Stdio};

    use super::*;

    /// No input makes the binary panic, so this runs itself again, on a terminal.
    #[test]
    fn a_panic_takes_the_footer_away_before_its_message() {
        if std::env::var_os("PANIC_BELOW_FOOTER").is_some() {
            let status = StatusLine::new(Destinations::find());
            status.screen().rows = vec!["a bar".repeat(10); 9];
            status.screen().draw_footer();
            status.screen().write_out();
            panic!("on purpose");
        }
        let (reader, writer) = sys::open_pty(80).unwrap();
        let name = std::thread::current().name().unwrap().to_owned();
        let mut child = Command::new(std::env::current_exe().unwrap())
            .args([&name, "--exact", "--nocapture"])
            .env("PANIC_BELOW_FOOTER", "1")
            .env("RUST_BACKTRACE", "0")
            .stdout(Stdio::null())
            .stderr(writer)
            .spawn()
            .unwrap();
        let mut written = Vec::new();
        // Linux reports a terminal's end as an error.
        let _ = File::from(reader).read_to_end(&mut written);
        child.wait().unwrap();
        let written = String::from_utf8(written).unwrap();
        let (_, after_footer) = written.rsplit_once("a bar").unwrap();
        assert!(after_footer.starts_with("\x1b[9A\r\r\x1b[J"), "{after_footer:?}");
        assert!(after_footer.contains("on purpose") && !written.contains("\x1b[?25l"));
    }
}
