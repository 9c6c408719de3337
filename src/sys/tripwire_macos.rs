//! Kills commands when this process dies, through one `sh` that waits for a pipe to close.

use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::{Mutex, OnceLock};

use rustix::process::{Pid, getpid};

use crate::sync::lock;

pub(super) use super::process::Target;

const SCRIPT: &str =
    r#"while read -r line; do last=$line; done; for it in $last; do kill -s KILL -- "$it"; done"#;

static WATCHDOG: Mutex<Option<Watchdog>> = Mutex::new(None);

struct Watchdog {
    shell: Child,
    /// As `kill` takes them: a group is negative.
    targets: Vec<i32>,
}

#[derive(Debug)]
pub(super) struct Tripwire {
    target: Target,
    armed: OnceLock<i32>,
}

impl Tripwire {
    pub fn new(target: Target) -> io::Result<Self> {
        let mut watchdog = lock(&WATCHDOG);
        if watchdog.is_none() {
            let mut shell = Command::new("/bin/sh");
            shell.args(["-c", SCRIPT]).current_dir("/").process_group(0);
            shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
            *watchdog = Some(Watchdog { shell: shell.spawn()?, targets: Vec::new() });
        }
        Ok(Self { target, armed: OnceLock::new() })
    }

    pub fn arm(&self, child: Pid) {
        let target = *self.armed.get_or_init(|| match self.target {
            Target::Child => child.as_raw_pid(),
            Target::ChildGroup => -child.as_raw_pid(),
            Target::OurGroup => -getpid().as_raw_pid(),
        });
        update(|targets| targets.push(target));
    }
}

impl Drop for Tripwire {
    fn drop(&mut self) {
        let Some(armed) = self.armed.get() else { return };
        update(|targets| {
            if let Some(place) = targets.iter().position(|target| target == armed) {
                targets.swap_remove(place);
            }
        });
    }
}

fn update(change: impl FnOnce(&mut Vec<i32>)) {
    let mut watchdog = lock(&WATCHDOG);
    let Some(Watchdog { shell, targets }) = watchdog.as_mut() else { return };
    change(targets);
    let line = targets.iter().map(i32::to_string).collect::<Vec<_>>().join(" ") + "\n";
    // Commands still run if someone has killed the watchdog.
    let _ = shell.stdin.as_mut().map(|input| input.write_all(line.as_bytes()));
}
