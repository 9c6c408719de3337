//! Runs the real binary in a folder and an environment of its own.

mod capture;
mod gates;
mod jobs;
mod output;
mod project;
mod records;
mod running;
mod terminal;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, thread};

pub use output::Output;
pub use project::Project;
pub use running::Running;
pub use terminal::Terminal;

/// Only a test that fails waits this long.
const PATIENCE: Duration = Duration::from_secs(300);

pub const RUNNER: &str = env!("CARGO_BIN_EXE_runner");

/// A path in the checkout.
pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

#[track_caller]
pub fn wait_until(what: &str, condition: impl FnMut() -> bool) {
    assert!(eventually(condition), "gave up waiting until {what}");
}

fn eventually(mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() > PATIENCE {
            return false;
        }
        let pause = start.elapsed() / 10;
        thread::sleep(pause.clamp(Duration::from_millis(1), Duration::from_millis(20)));
    }
    true
}

/// Whether `name` is on PATH. Without it the test is to return, and under CI it fails.
#[must_use]
#[track_caller]
pub fn require_program(name: &str) -> bool {
    let path = env::var_os("PATH").unwrap_or_default();
    require(name, env::split_paths(&path).any(|folder| folder.join(name).is_file()))
}

/// As `require_program`, for anything else that has to be installed.
#[must_use]
#[track_caller]
pub fn require(name: &str, found: bool) -> bool {
    if !found {
        assert!(env::var_os("CI").is_none(), "`{name}` is not installed");
        // `eprintln!` is hidden when the test passes.
        let test = thread::current().name().unwrap_or_default().to_owned();
        let line = format!("skipped {test}: `{name}` is not installed\n");
        std::io::Write::write_all(&mut std::io::stderr(), line.as_bytes()).unwrap();
    }
    found
}

/// A zombie is not alive.
pub fn is_alive(pid: i32) -> bool {
    process_state(pid).is_some_and(|state| state != 'Z')
}

/// The letter that `ps` shows: `T` for a stopped process.
pub fn process_state(pid: i32) -> Option<char> {
    if cfg!(target_os = "linux") {
        let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
        return stat.rsplit_once(") ")?.1.chars().next();
    }
    let listed = Command::new("ps").args(["-o", "stat=", "-p", &pid.to_string()]).output();
    String::from_utf8_lossy(&listed.unwrap().stdout).trim().chars().next()
}

/// Sends a signal, such as `libc::SIGINT`, to a process that the test started.
#[track_caller]
pub fn signal(pid: i32, signal: i32) {
    use rustix::process::{Pid, Signal, kill_process};
    kill_process(Pid::from_raw(pid).unwrap(), Signal::from_named_raw(signal).unwrap()).unwrap();
}
