//! A program on a real pseudo-terminal, and the screen that a user would see.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::process::Command;

use rustix::pty;
use rustix::termios::{self, Winsize};

use super::capture::Capture;
use super::running::Process;
use super::{Output, wait_until};

const ROWS: u16 = 50;

pub struct Terminal {
    process: Process,
    keyboard: File,
    /// Held open, so that the modes outlast the program.
    device: File,
    written: Capture,
    modes_at_start: String,
}

impl Terminal {
    pub(super) fn start(mut command: Command, columns: u16) -> Self {
        let mut options = File::options();
        options.read(true).write(true).custom_flags(libc::O_NOCTTY);
        let keyboard = options.open("/dev/ptmx").unwrap();
        pty::grantpt(&keyboard).unwrap();
        pty::unlockpt(&keyboard).unwrap();
        let name = pty::ptsname(&keyboard, Vec::new()).unwrap();
        let device = options.open(name.to_str().unwrap()).unwrap();
        set_size(&device, columns);
        let modes_at_start = modes(&device);
        let end = || device.try_clone().unwrap();
        let child = command.stdin(end()).stdout(end()).stderr(end()).spawn().unwrap();
        let written = Capture::new(keyboard.try_clone().unwrap());
        Self { process: Process::new(child), keyboard, device, written, modes_at_start }
    }

    pub fn pid(&self) -> i32 {
        self.process.pid()
    }

    /// Types keys: `"\r"` is Enter, `"\x03"` Ctrl-C, `"\x1a"` Ctrl-Z.
    pub fn send(&self, keys: &str) {
        let mut left = keys.as_bytes();
        wait_until("the terminal takes the keys", || {
            match (&self.keyboard).write(left) {
                Ok(count) => left = &left[count..],
                Err(error) => assert_eq!(error.kind(), ErrorKind::WouldBlock),
            }
            left.is_empty()
        });
    }

    pub fn resize(&self, columns: u16) {
        set_size(&self.device, columns);
    }

    /// All that was written, escape codes included.
    pub fn raw(&self) -> String {
        self.written.text()
    }

    /// For colours and the cursor.
    pub fn emulated(&self) -> vt100::Screen {
        let columns = termios::tcgetwinsize(&self.device).unwrap().ws_col;
        let mut parser =
            vt100::Parser::new(ROWS.try_into().unwrap(), columns.try_into().unwrap(), 0);
        parser.process(&self.written.bytes());
        parser.screen().clone()
    }

    /// The text in view, a line for each row, without space at the ends.
    pub fn screen(&self) -> String {
        let screen = self.emulated();
        let rows = screen.rows(0, u16::MAX).map(|row| row.trim_end().to_owned());
        rows.collect::<Vec<_>>().join("\n").trim_end().to_owned()
    }

    #[track_caller]
    pub fn wait_for(&self, text: &str) {
        self.wait_until(&format!("the screen shows {text:?}"), |screen| screen.contains(text));
    }

    /// `condition` is given the screen.
    #[track_caller]
    pub fn wait_until(&self, what: &str, mut condition: impl FnMut(&str) -> bool) {
        let reached = self.process.reaches(|| condition(&self.screen()));
        assert!(reached, "gave up waiting until {what}\n--- screen\n{}", self.screen());
    }

    /// Whether echo, line editing and the other modes are as they were before the program began.
    pub fn modes_are_restored(&self) -> bool {
        modes(&self.device) == self.modes_at_start
    }

    /// Waits for the end. The last screen is given as `stdout`.
    #[track_caller]
    pub fn wait(&self) -> Output {
        match self.process.output(|| (self.screen() + "\n", String::new())) {
            Some(output) => output,
            None => panic!("it did not end\n--- screen\n{}", self.screen()),
        }
    }
}

fn set_size(device: &File, columns: u16) {
    let size = Winsize { ws_row: ROWS, ws_col: columns, ws_xpixel: 0, ws_ypixel: 0 };
    termios::tcsetwinsize(device, size).unwrap();
}

fn modes(device: &File) -> String {
    format!("{:?}", termios::tcgetattr(device).unwrap())
}
