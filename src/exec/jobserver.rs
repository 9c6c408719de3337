//! The GNU make jobserver: a pipe of one-byte tokens, by which nested tools share one job limit.
//!
//! Every process may run one job without a token. Each further job takes a byte from the pipe,
//! and the same byte goes back afterwards.

mod flags;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::sync::{Mutex, MutexGuard, OnceLock};

use rustix::fs::{FileType, OFlags};
use tokio::net::unix::pipe::Receiver;

use crate::sync::lock;
use crate::sys;
use flags::Address;

/// The tokens have to fit the smallest pipe, which is one page.
const MOST_SLOTS: usize = 4096;

#[derive(Debug)]
pub(crate) struct Jobserver {
    /// Never blocks.
    reader: File,
    writer: File,
    /// A copy of `reader`, known to tokio from the first time that a token is waited for.
    watched: OnceLock<Option<Receiver>>,
    held: Mutex<Vec<u8>>,
    served: Option<Served>,
}

#[derive(Debug)]
struct Served {
    slots: usize,
    inherited_reader: OwnedFd,
}

impl Jobserver {
    /// Joins the jobserver that the environment names, if it can be reached.
    pub fn from_env() -> Option<Self> {
        // Cargo hands its own to build scripts under the first name.
        let mut values = ["CARGO_MAKEFLAGS", "MAKEFLAGS"].into_iter().filter_map(std::env::var_os);
        values.find_map(|value| Self::join(&value.to_string_lossy()))
    }

    fn join(makeflags: &str) -> Option<Self> {
        let (reader, writer) = match flags::address(makeflags)? {
            Address::Fifo(path) => {
                std::fs::metadata(&path).ok().filter(|found| found.file_type().is_fifo())?;
                let mut options = File::options();
                let fifo = options
                    .read(true)
                    .write(true)
                    .custom_flags(libc::O_NONBLOCK)
                    .open(path)
                    .ok()?;
                (fifo.try_clone().ok()?, fifo)
            }
            Address::Pipe(reader, writer) => {
                // For a recipe without `+`, make closes the pipe and still names its numbers.
                let (reader, read_from) = inherited_pipe(reader, OFlags::WRONLY)?;
                let (writer, written_to) = inherited_pipe(writer, OFlags::RDONLY)?;
                if cfg!(target_os = "linux") && read_from.st_ino != written_to.st_ino {
                    return None;
                }
                (sys::reopen_nonblocking(&reader).ok()?, writer.into())
            }
        };
        Some(Self::new(reader, writer, None))
    }

    /// Starts a jobserver for `slots` jobs at once, one of which needs no token.
    pub fn serve(slots: usize) -> io::Result<Self> {
        let slots = slots.clamp(1, MOST_SLOTS);
        let pipe = sys::SharedPipe::new()?;
        let served = Served { slots, inherited_reader: pipe.reader };
        let server = Self::new(pipe.private_reader, pipe.writer.into(), Some(served));
        (&server.writer).write_all(&vec![b'+'; slots - 1])?;
        Ok(server)
    }

    fn new(reader: File, writer: File, served: Option<Served>) -> Self {
        Self { reader, writer, watched: OnceLock::new(), held: Mutex::default(), served }
    }

    /// The variables that lead children here. A client has none, as they inherit its own.
    pub fn env(&self) -> Vec<(String, String)> {
        let Some(Served { slots, inherited_reader }) = &self.served else { return Vec::new() };
        let pipe = (inherited_reader.as_raw_fd(), self.writer.as_raw_fd());
        let serving = |name: &str, old: &str| (name.into(), flags::serving(old, *slots, pipe));
        let mut env = vec![serving("MAKEFLAGS", &std::env::var("MAKEFLAGS").unwrap_or_default())];
        // Cargo would take this one first.
        env.extend(std::env::var("CARGO_MAKEFLAGS").map(|old| serving("CARGO_MAKEFLAGS", &old)));
        env
    }

    /// Takes a token if one is free.
    pub fn try_acquire(&self) -> bool {
        let mut token = [0];
        let taken = matches!((&self.reader).read(&mut token), Ok(1));
        if taken {
            self.held().extend(token);
        }
        taken
    }

    /// Waits until a token is free. Another process may still take it first. Safe in `select!`.
    pub async fn readable(&self) {
        let watch = || self.reader.try_clone().and_then(Receiver::from_file_unchecked).ok();
        let has_token = || match rustix::io::ioctl_fionread(&self.reader) {
            Ok(1..) => Ok(()),
            _ => Err(io::ErrorKind::WouldBlock.into()),
        };
        if let Some(pipe) = self.watched.get_or_init(watch) {
            while pipe.readable().await.is_ok() {
                if pipe.try_io(has_token).is_ok() {
                    return;
                }
            }
        }
        // The pipe cannot be watched, so the caller has to try now and then.
        tokio::time::sleep(std::time::Duration::from_millis(50)).await;
    }

    /// Gives back one token, if any is held.
    pub fn release(&self) {
        if let Some(token) = self.held().pop() {
            self.put(&[token]);
        }
    }

    /// Makes up for tokens that killed children took with them. Only for when no command runs.
    pub fn reclaim(&self) {
        let Some(served) = &self.served else { return };
        let Ok(free) = rustix::io::ioctl_fionread(&self.reader) else { return };
        let known = self.held().len().saturating_add(usize::try_from(free).unwrap_or(usize::MAX));
        self.put(&vec![b'+'; (served.slots - 1).saturating_sub(known)]);
    }

    fn put(&self, tokens: &[u8]) {
        // We hold a reader, and the pipe had room for these, so this has no way to fail.
        let _ = (&self.writer).write_all(tokens);
    }

    fn held(&self) -> MutexGuard<'_, Vec<u8>> {
        lock(&self.held)
    }
}

impl Drop for Jobserver {
    fn drop(&mut self) {
        self.put(&self.held());
    }
}

fn inherited_pipe(number: i32, wrong_way: OFlags) -> Option<(OwnedFd, rustix::fs::Stat)> {
    let end = sys::duplicate_inherited(number)?;
    let stat = rustix::fs::fstat(&end).ok()?;
    let way = rustix::fs::fcntl_getfl(&end).ok()? & OFlags::RWMODE;
    (FileType::from_raw_mode(stat.st_mode) == FileType::Fifo && way != wrong_way)
        .then_some((end, stat))
}
