//! Has the kernel kill a command when this process dies, however it dies.
//!
//! Both ends of a pipe ask for SIGKILL in place of SIGIO. Whichever the kernel closes first
//! raises the signal through the other. The kernel holds the target itself and not its number, so
//! a wire left aimed at a command that has ended can hit nothing.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Mutex;

use rustix::fs::OFlags;
use rustix::process::{Pid, getpid};

pub(super) use super::process::Target;
use super::raw;

const MOST_SPARES: usize = 16;
static SPARES: Mutex<Vec<[OwnedFd; 2]>> = Mutex::new(Vec::new());

#[derive(Debug)]
pub(super) struct Tripwire {
    ends: Option<[OwnedFd; 2]>,
    target: Target,
}

impl Tripwire {
    pub fn new(target: Target) -> io::Result<Self> {
        let ends = match SPARES.lock().ok().and_then(|mut spares| spares.pop()) {
            Some(ends) => ends,
            None => {
                let (reader, writer) = io::pipe()?;
                let ends = [OwnedFd::from(reader), writer.into()];
                for end in &ends {
                    raw::kill_on_io(end);
                    rustix::fs::fcntl_setfl(end, OFlags::ASYNC)?;
                }
                ends
            }
        };
        let wire = Self { ends: Some(ends), target };
        if target == Target::OurGroup {
            wire.aim(-getpid().as_raw_pid());
        }
        Ok(wire)
    }

    /// Called by the child before it runs its program, so this must not allocate, lock or panic.
    pub fn arm(&self, child: Pid) {
        match self.target {
            Target::Child => self.aim(child.as_raw_pid()),
            Target::ChildGroup => self.aim(child.as_raw_pid().wrapping_neg()),
            Target::OurGroup => {}
        }
    }

    fn aim(&self, owner: i32) {
        for end in self.ends.iter().flatten() {
            raw::set_signal_owner(end, owner);
        }
    }
}

impl Drop for Tripwire {
    fn drop(&mut self) {
        if self.target == Target::OurGroup {
            self.aim(0);
        }
        if let Ok(mut spares) = SPARES.lock()
            && spares.len() < MOST_SPARES
        {
            spares.extend(self.ends.take());
        }
    }
}
