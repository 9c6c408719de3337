//! The one buffer in front of stdout and stderr, and the footer that stays below the output.
//!
//! The cursor is never hidden and no mode is changed, so even `kill -9` leaves the terminal fit for
//! use. It rests on a blank row above the footer: erasing from there needs no count of rows, which
//! a resize or a typed newline would spoil.

use std::io::{self, IsTerminal};
use std::os::fd::BorrowedFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::FileType;
use rustix::io::Errno;

use super::ci::Ci;
use super::paint::printable;
use crate::exec::Stream;
use crate::sys;

const FULL: usize = 64 * 1024;
const ERASE_BELOW: &[u8] = b"\r\x1b[J";

/// Shared with the panic hook, which cannot take the screen's lock.
static FOOTER_DRAWN: AtomicBool = AtomicBool::new(false);

/// Where stdout and stderr lead.
#[derive(Clone, Copy, Debug)]
pub(super) struct Destinations {
    terminals: [bool; 2],
    pub same: bool,
    /// Whether the cursor can be moved, and nothing else is likely to write to the terminal.
    pub live: bool,
    pub ci: Option<Ci>,
}

impl Destinations {
    pub fn find() -> Self {
        let same = sys::same_destination();
        let stderr = io::stderr().is_terminal();
        let stdout = if same { stderr } else { io::stdout().is_terminal() };
        let ci = Ci::find();
        let is_piped = || {
            let kind = rustix::fs::fstat(rustix::stdio::stdout());
            let kind = kind.map(|stat| FileType::from_raw_mode(stat.st_mode));
            matches!(kind, Ok(FileType::Fifo | FileType::Socket))
        };
        let is_dumb = || std::env::var_os("TERM").is_some_and(|name| name == "dumb");
        let live = stderr && ci.is_none() && !is_dumb() && (stdout || !is_piped());
        Self { terminals: [stdout, stderr], same, live, ci }
    }

    pub fn is_terminal(self, stream: Stream) -> bool {
        self.terminals[stream as usize]
    }
}

/// Columns and rows, if `stream` is a terminal that knows them.
pub(super) fn terminal_size(stream: Stream) -> Option<(usize, usize)> {
    let size = rustix::termios::tcgetwinsize(descriptor(stream)).ok()?;
    (size.ws_col > 0 && size.ws_row > 0).then_some((size.ws_col.into(), size.ws_row.into()))
}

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
        if std::mem::take(&mut self.column_unknown) {
            // A row of blanks wraps unless it starts in the first column.
            self.buffer.extend(std::iter::repeat_n(b' ', columns));
        }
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

fn descriptor(stream: Stream) -> BorrowedFd<'static> {
    match stream {
        Stream::Stdout => rustix::stdio::stdout(),
        Stream::Stderr => rustix::stdio::stderr(),
    }
}

fn write_all(stream: Stream, mut bytes: &[u8]) -> Result<(), Errno> {
    let to = descriptor(stream);
    while !bytes.is_empty() {
        match rustix::io::write(to, bytes) {
            Ok(written) => bytes = &bytes[written..],
            Err(Errno::INTR) => {}
            // Some program that shares the descriptor has made it non-blocking.
            Err(Errno::AGAIN) => drop(poll(&mut [PollFd::new(&to, PollFlags::OUT)], None)),
            Err(error) => return Err(error),
        }
    }
    Ok(())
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
            column_unknown: false,
            error: None,
            broken: [false; 2],
        })))
    }

    pub(super) fn screen(&self) -> MutexGuard<'_, Screen> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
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
