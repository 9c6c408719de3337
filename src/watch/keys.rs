//! The keys of a watch. The terminal is given back for as long as a task or a question reads it.

use std::collections::HashSet;
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::sync::Arc;

use tokio::net::unix::pipe::Receiver;
use tokio::sync::watch;

use crate::notice::{Notice, Observer, RunId};
use crate::sys::{self, TerminalGuard};

pub(super) enum Key {
    Rerun,
    Quit,
}

pub(super) struct Keys {
    terminal: Arc<TerminalGuard>,
    /// Only to wait on, as its reads would block. It needs the runtime, and so is made late.
    input: Option<Receiver>,
    is_lent: watch::Receiver<bool>,
}

/// The half of [`Keys`] that hears who else wants the terminal.
pub(super) struct Lender {
    terminal: Arc<TerminalGuard>,
    readers: HashSet<RunId>,
    screen_is_lent: bool,
    is_lent: watch::Sender<bool>,
}

impl Keys {
    /// `None` unless standard input is the terminal, and this process is in its foreground.
    pub fn open() -> Option<(Self, Lender)> {
        let terminal = Arc::new(io::stdin().is_terminal().then(TerminalGuard::save)??);
        terminal.read_keys();
        let (sender, is_lent) = watch::channel(false);
        let lender = Lender {
            terminal: terminal.clone(),
            readers: HashSet::new(),
            screen_is_lent: false,
            is_lent: sender,
        };
        Some((Self { terminal, input: None, is_lent }, lender))
    }

    /// `None` once the terminal has hung up. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Option<Key> {
        if self.input.is_none() {
            let stdin = io::stdin().as_fd().try_clone_to_owned().ok()?;
            self.input = Receiver::from_owned_fd_unchecked(stdin).ok();
        }
        let input = self.input.as_ref()?;
        loop {
            self.is_lent.wait_for(|is_lent| !is_lent).await.ok()?;
            input.readable().await.ok()?;
            if *self.is_lent.borrow() {
                continue;
            }
            match input.try_io(|| self.read()) {
                Ok(b'r') => return Some(Key::Rerun),
                Ok(b'q') => return Some(Key::Quit),
                Err(error) if error.kind() != io::ErrorKind::WouldBlock => return None,
                _ => {}
            }
        }
    }

    fn read(&self) -> io::Result<u8> {
        let mut byte = [0];
        if rustix::io::ioctl_fionread(io::stdin())? == 0 || !sys::in_foreground() {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        // After `bg` and `fg`, the modes are the shell's.
        self.terminal.read_keys();
        rustix::io::retry_on_intr(|| rustix::io::read(io::stdin(), &mut byte))?;
        Ok(byte[0])
    }
}

impl Observer for Lender {
    fn notice(&mut self, notice: Notice<'_>) {
        match notice {
            Notice::Command { run, interactive: true, .. } => drop(self.readers.insert(run.id)),
            Notice::CommandEnded { run } | Notice::Finished { run, .. }
                if self.readers.remove(&run.id) => {}
            Notice::ScreenLent => self.screen_is_lent = true,
            Notice::ScreenReturned => self.screen_is_lent = false,
            _ => return,
        }
        let is_lent = self.screen_is_lent || !self.readers.is_empty();
        match (self.is_lent.send_replace(is_lent), is_lent) {
            (false, true) => self.terminal.restore(),
            (true, false) => self.terminal.read_keys(),
            _ => {}
        }
    }
}
