//! All that has come out of a pipe or a terminal so far.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

pub struct Capture(Arc<Shared>);

struct Shared {
    source: File,
    bytes: Mutex<Vec<u8>>,
}

impl Shared {
    /// False once the other end is closed.
    fn drain(&self) -> bool {
        let read = (&self.source).take(4 << 20).read_to_end(&mut self.bytes.lock().unwrap());
        read.map_or_else(|error| error.kind() == ErrorKind::WouldBlock, |count| count > 0)
    }
}

impl Capture {
    /// Keeps reading in the background, so that the writer never waits for the test.
    pub fn new(source: impl Into<OwnedFd>) -> Self {
        let source = File::from(source.into());
        rustix::io::ioctl_fionbio(&source, true).unwrap();
        let shared = Arc::new(Shared { source, bytes: Mutex::default() });
        let weak = Arc::downgrade(&shared);
        std::thread::spawn(move || {
            while let Some(shared) = weak.upgrade().filter(|shared| shared.drain()) {
                let a_while = Timespec { tv_sec: 0, tv_nsec: 50_000_000 };
                let _ = poll(&mut [PollFd::new(&shared.source, PollFlags::IN)], Some(&a_while));
            }
        });
        Self(shared)
    }

    /// Does not wait for the end, which a process left behind could put off for ever.
    pub fn bytes(&self) -> Vec<u8> {
        self.0.drain();
        self.0.bytes.lock().unwrap().clone()
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes()).into_owned()
    }
}
