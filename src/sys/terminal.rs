//! The controlling terminal.

use std::fs::File;
use std::sync::OnceLock;

use rustix::io::Errno;
use rustix::process::{getpgrp, test_kill_process_group};
use rustix::termios::{self, LocalModes, OptionalActions, SpecialCodeIndex, Termios};

use super::raw;

fn terminal() -> Option<&'static File> {
    static TERMINAL: OnceLock<Option<File>> = OnceLock::new();
    TERMINAL.get_or_init(|| File::open("/dev/tty").ok()).as_ref()
}

pub(crate) fn has_terminal() -> bool {
    terminal().is_some()
}

/// Whether this process's group owns the terminal.
pub(crate) fn in_foreground() -> bool {
    terminal().is_some_and(|terminal| termios::tcgetpgrp(terminal) == Ok(getpgrp()))
}

/// Whether stdout and stderr are one file, pipe or terminal.
pub(crate) fn same_destination() -> bool {
    let identity = |fd| rustix::fs::fstat(fd).ok().map(|stat| (stat.st_dev, stat.st_ino));
    let stdout = identity(rustix::stdio::stdout());
    stdout.is_some() && stdout == identity(rustix::stdio::stderr())
}

/// The terminal's modes, which are put back when this is dropped.
#[derive(Debug)]
pub(crate) struct TerminalGuard {
    terminal: &'static File,
    saved: Termios,
}

impl TerminalGuard {
    /// `None` without a terminal, and in the background, where the modes are another program's.
    pub fn save() -> Option<Self> {
        let terminal = terminal().filter(|_| in_foreground())?;
        Some(Self { terminal, saved: termios::tcgetattr(terminal).ok()? })
    }

    pub fn restore(&self) {
        self.apply(&self.saved);
    }

    /// Gives up the guard, and leaves the modes as they are now.
    pub fn leave(self) {
        std::mem::forget(self);
    }

    /// Has keys arrive one by one and unechoed. Ctrl-C and Ctrl-Z still send their signals.
    pub fn read_keys(&self) {
        self.read_keys_without(LocalModes::empty());
    }

    /// As `read_keys`, but Ctrl-C and Ctrl-Z are keys too, so neither leaves the modes changed.
    pub fn read_all_keys(&self) {
        self.read_keys_without(LocalModes::ISIG);
    }

    fn read_keys_without(&self, also_off: LocalModes) {
        let mut modes = self.saved.clone();
        modes.local_modes -= LocalModes::ECHO | LocalModes::ICANON | also_off;
        modes.special_codes[SpecialCodeIndex::VMIN] = 1;
        modes.special_codes[SpecialCodeIndex::VTIME] = 0;
        self.apply(&modes);
    }

    /// Does nothing while another job has the terminal. A terminal that fails has hung up.
    fn apply(&self, modes: &Termios) {
        let Ok(owner) = termios::tcgetpgrp(self.terminal) else { return };
        if owner != getpgrp() {
            if test_kill_process_group(owner) != Err(Errno::SRCH) {
                return;
            }
            // A command, such as a shell, took the terminal and died without handing it back.
            let _ =
                raw::with_blocked(libc::SIGTTOU, || termios::tcsetpgrp(self.terminal, getpgrp()));
        }
        let _ = termios::tcsetattr(self.terminal, OptionalActions::Now, modes);
    }
}

impl Drop for TerminalGuard {
    fn drop(&mut self) {
        self.restore();
    }
}
