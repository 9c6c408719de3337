//! Pseudo-terminals, and pipes that other programs share.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;

use rustix::pty;
use rustix::termios::{self, OptionalActions, OutputModes, Winsize};

/// A pseudo-terminal that passes bytes on unchanged: the end to read, and the end to write.
pub(crate) fn open_pty(columns: u16) -> io::Result<(OwnedFd, OwnedFd)> {
    let mut options = File::options();
    options.write(true).custom_flags(libc::O_NOCTTY);
    let reader = options.clone().read(true).open("/dev/ptmx")?;
    pty::grantpt(&reader)?;
    pty::unlockpt(&reader)?;
    // Write-only, so that a tool that asks it for a key fails and does not wait for ever.
    let writer = options.open(OsStr::from_bytes(pty::ptsname(&reader, Vec::new())?.as_bytes()))?;
    let mut modes = termios::tcgetattr(&writer)?;
    modes.output_modes -= OutputModes::OPOST;
    termios::tcsetattr(&writer, OptionalActions::Now, &modes)?;
    let size = Winsize { ws_row: 24, ws_col: columns, ws_xpixel: 0, ws_ypixel: 0 };
    termios::tcsetwinsize(&writer, size)?;
    Ok((reader.into(), writer.into()))
}

/// A way to read `pipe` without blocking that changes nothing for the others who hold it.
pub(crate) fn reopen_nonblocking(pipe: &OwnedFd) -> io::Result<File> {
    let path = format!("/proc/self/fd/{}", pipe.as_raw_fd());
    File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path).or_else(|error| {
        let blocks = !rustix::fs::fcntl_getfl(pipe)?.contains(rustix::fs::OFlags::NONBLOCK);
        if blocks { Err(error) } else { pipe.try_clone().map(File::from) }
    })
}

/// A pipe that every child inherits.
#[derive(Debug)]
pub(crate) struct SharedPipe {
    pub reader: OwnedFd,
    pub writer: OwnedFd,
    /// This process's own end, which never blocks.
    pub private_reader: File,
}

impl SharedPipe {
    #[cfg(target_os = "linux")]
    pub fn new() -> io::Result<Self> {
        let (reader, writer) = rustix::pipe::pipe()?;
        Ok(Self { private_reader: reopen_nonblocking(&reader)?, reader, writer })
    }

    /// Only a named pipe can be opened twice here. The name is gone once this returns.
    #[cfg(target_os = "macos")]
    pub fn new() -> io::Result<Self> {
        use rustix::fs::{Mode, OFlags, open};
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("pipe");
        super::raw::make_fifo(&std::ffi::CString::new(path.as_os_str().as_bytes())?)?;
        let private_reader =
            File::options().read(true).custom_flags(libc::O_NONBLOCK).open(&path)?;
        let writer = open(&path, OFlags::WRONLY, Mode::empty())?;
        Ok(Self { reader: open(&path, OFlags::RDONLY, Mode::empty())?, writer, private_reader })
    }
}
