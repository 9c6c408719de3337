//! The real stdout and stderr: where they lead, and writing to them.

use std::io::{self, IsTerminal};
use std::os::fd::BorrowedFd;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::FileType;
use rustix::io::Errno;

use super::ci::Ci;
use crate::exec::Stream;
use crate::sys;

/// How long a reader may take once this process has been told to end.
const LAST_WAIT: Timespec = Timespec { tv_sec: 1, tv_nsec: 0 };
/// A pipe with any room takes this much without blocking.
const SURE_TO_FIT: usize = 512;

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

fn descriptor(stream: Stream) -> BorrowedFd<'static> {
    match stream {
        Stream::Stdout => rustix::stdio::stdout(),
        Stream::Stderr => rustix::stdio::stderr(),
    }
}

fn wait_for_room(stream: Stream, patience: &Timespec) -> Result<PollFlags, Errno> {
    let to = descriptor(stream);
    let mut watched = [PollFd::new(&to, PollFlags::OUT)];
    poll(&mut watched, Some(patience)).map(|_| watched[0].revents())
}

/// Whether stdout is a pipe that nobody will read again.
pub(super) fn reader_has_left() -> bool {
    let found = wait_for_room(Stream::Stdout, &Timespec::default());
    found.is_ok_and(|found| found.intersects(PollFlags::ERR | PollFlags::HUP))
}

/// Waits for a slow reader, but fails with `TIMEDOUT` rather than keep a signal waiting for ever.
pub(super) fn write_all(stream: Stream, mut bytes: &[u8]) -> Result<(), Errno> {
    while !bytes.is_empty() {
        // A signal ends this wait, and a write that has begun; one that has not would restart.
        let is_ending = sys::was_told_to_end();
        match wait_for_room(stream, &LAST_WAIT) {
            Ok(found) if found.is_empty() && is_ending => return Err(Errno::TIMEDOUT),
            Ok(found) if found.is_empty() => continue,
            Err(Errno::INTR) => continue,
            _ => {}
        }
        let most = if is_ending { SURE_TO_FIT } else { usize::MAX };
        match rustix::io::write(descriptor(stream), &bytes[..bytes.len().min(most)]) {
            Ok(written) => bytes = &bytes[written..],
            Err(Errno::INTR | Errno::AGAIN) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
