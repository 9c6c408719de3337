//! The pipes to and from a command.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::OnceLock;

use rustix::io::{ioctl_fionbio, retry_on_intr};
use tokio::net::unix::pipe::{Receiver, Sender};

use crate::exec::{Io, Report, Reporter, Stdin, Stream};
use crate::sys;

const CHUNK: usize = 64 * 1024;
/// The most that a pipe can hold. Whatever comes after that was written by a leftover.
const LARGEST_PIPE: usize = 1024 * 1024;

/// This process's ends.
pub(super) struct Streams {
    pub input: Input,
    pub stdout: Output,
    pub stderr: Output,
}

/// The command's ends, to be closed here once it has started.
pub(super) struct ChildEnds<'a> {
    null: Option<&'a File>,
    stdin: Option<OwnedFd>,
    stdout: Option<OwnedFd>,
    stderr: Option<OwnedFd>,
    merged: bool,
    pub pty: bool,
}

impl ChildEnds<'_> {
    pub fn descriptors(&self) -> [Option<BorrowedFd<'_>>; 3] {
        let stderr = if self.merged { &self.stdout } else { &self.stderr };
        let [stdin, stdout, stderr] =
            [&self.stdin, &self.stdout, stderr].map(|end| end.as_ref().map(AsFd::as_fd));
        [stdin.or(self.null.map(AsFd::as_fd)), stdout, stderr]
    }
}

pub(super) fn open(io: Io, null: &OnceLock<File>) -> io::Result<(Streams, ChildEnds<'_>)> {
    let merged = io.merged && io.capture_stdout && io.capture_stderr;
    let mut pty = false;
    let mut output = |stream, captured: bool| -> io::Result<_> {
        if !captured {
            return Ok((Output { stream, pipe: None }, None));
        }
        let terminal = io.pty_columns.and_then(|columns| sys::open_pty(columns).ok());
        pty |= terminal.is_some();
        let (reader, writer) = terminal.map_or_else(pipe, Ok)?;
        ioctl_fionbio(&reader, true)?;
        Ok((
            Output { stream, pipe: Some(Receiver::from_owned_fd_unchecked(reader)?) },
            Some(writer),
        ))
    };
    let (stdout, child_stdout) = output(Stream::Stdout, io.capture_stdout)?;
    let (stderr, child_stderr) = output(Stream::Stderr, io.capture_stderr && !merged)?;
    let mut input = Input::default();
    let (null, stdin) = match io.stdin {
        Stdin::Inherited => (None, None),
        Stdin::Null if null.get().is_some() => (null.get(), None),
        Stdin::Null => {
            let opened = File::open("/dev/null")?;
            (Some(null.get_or_init(|| opened)), None)
        }
        Stdin::Piped => {
            let (reader, writer) = pipe()?;
            ioctl_fionbio(&writer, true)?;
            input.pipe = Some(Sender::from_owned_fd_unchecked(writer)?);
            (None, Some(reader))
        }
    };
    let ends = ChildEnds { null, stdin, stdout: child_stdout, stderr: child_stderr, merged, pty };
    Ok((Streams { input, stdout, stderr }, ends))
}

fn pipe() -> io::Result<(OwnedFd, OwnedFd)> {
    io::pipe().map(|(reader, writer)| (reader.into(), writer.into()))
}

pub(super) struct Output {
    stream: Stream,
    pipe: Option<Receiver>,
}

impl Output {
    pub fn is_open(&self) -> bool {
        self.pipe.is_some()
    }

    /// Reports all that arrives until the pipe closes, or until `end` and then what it holds.
    pub async fn forward(&mut self, reporter: &Reporter, end: impl Future) {
        let mut end = std::pin::pin!(end);
        while let Some(pipe) = &self.pipe {
            let read = tokio::select! {
                biased;
                _ = &mut end => break,
                ready = pipe.readable() => ready.and_then(|()| pipe.try_io(|| read_chunk(pipe))),
            };
            self.hand_on(read, reporter).await;
        }
        let mut drained = 0;
        while let Some(pipe) = self.pipe.as_ref().filter(|_| drained <= LARGEST_PIPE) {
            // Not through tokio, which may not have heard of the last write yet.
            match self.hand_on(read_chunk(pipe), reporter).await {
                0 => break,
                length => drained += length,
            }
        }
    }

    async fn hand_on(&mut self, read: io::Result<Vec<u8>>, reporter: &Reporter) -> usize {
        match read {
            Ok(bytes) if !bytes.is_empty() => {
                let length = bytes.len();
                reporter.send(Report::Output(self.stream, bytes)).await;
                return length;
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            // A pseudo-terminal ends with an error where a pipe ends with no bytes.
            _ => self.pipe = None,
        }
        0
    }
}

/// Reads on the stack, so that only as much is allocated as has arrived.
// Inlined, the buffer would be probed page by page at every poll of its caller.
#[inline(never)]
fn read_chunk(pipe: &Receiver) -> io::Result<Vec<u8>> {
    let mut buffer = [const { MaybeUninit::<u8>::uninit() }; CHUNK];
    Ok(retry_on_intr(|| rustix::io::read(pipe, &mut buffer).map(|(bytes, _)| bytes.to_vec()))?)
}

#[derive(Default)]
pub(super) struct Input {
    pipe: Option<Sender>,
    unwritten: VecDeque<u8>,
    closing: bool,
}

impl Input {
    pub fn push(&mut self, bytes: &[u8]) {
        if self.pipe.is_some() && !self.closing {
            self.unwritten.extend(bytes);
        }
    }

    /// Closes the pipe once all that was pushed is written.
    pub fn close(&mut self) {
        self.closing = true;
    }

    /// Writes some of what is waiting, or never returns if nothing is. Safe to use in `select!`.
    pub async fn write_some(&mut self) {
        if self.closing && self.unwritten.is_empty() {
            self.pipe = None;
        }
        let Some(pipe) = self.pipe.as_ref().filter(|_| !self.unwritten.is_empty()) else {
            return std::future::pending().await;
        };
        match pipe.writable().await.and_then(|()| pipe.try_write(self.unwritten.as_slices().0)) {
            Ok(written) => drop(self.unwritten.drain(..written)),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            // The command has closed its input, which is its right.
            Err(_) => *self = Self::default(),
        }
    }
}
