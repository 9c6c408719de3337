//! A process that a test started, which is killed if the test ends first.

use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Mutex;

use rustix::process::{Pid, Signal, kill_process_group};

use super::capture::Capture;
use super::{Output, eventually};

pub(super) struct Process(Mutex<Child>);

impl Process {
    pub fn new(child: Child) -> Self {
        Self(Mutex::new(child))
    }

    pub fn pid(&self) -> i32 {
        self.0.lock().unwrap().id() as i32
    }

    pub fn status(&self) -> Option<ExitStatus> {
        self.0.lock().unwrap().try_wait().unwrap()
    }

    /// Waits for `condition`, but not past the end of the process.
    pub fn reaches(&self, mut condition: impl FnMut() -> bool) -> bool {
        let mut reached = false;
        eventually(|| {
            let ended = self.status().is_some();
            reached = condition();
            reached || ended
        });
        reached
    }

    /// `None` if the process does not end.
    pub fn output(&self, streams: impl FnOnce() -> (String, String)) -> Option<Output> {
        eventually(|| self.status().is_some());
        let status = self.status()?;
        let code = status.code().or(status.signal().map(|signal| 128 + signal))?;
        let (stdout, stderr) = streams();
        Some(Output { stdout, stderr, code, signal: status.signal() })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let Ok(child) = self.0.get_mut() else { return };
        if let Ok(None) = child.try_wait() {
            let _ = kill_process_group(Pid::from_child(child), Signal::KILL);
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

pub struct Running {
    process: Process,
    stdout: Capture,
    stderr: Capture,
}

impl Running {
    /// For a command from `Project::command`.
    pub fn start(command: &mut Command, stdin: Option<String>) -> Self {
        command.stdin(if stdin.is_some() { Stdio::piped() } else { Stdio::null() });
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        if let Some((mut pipe, text)) = child.stdin.take().zip(stdin) {
            std::thread::spawn(move || pipe.write_all(text.as_bytes()));
        }
        let stdout = Capture::new(child.stdout.take().unwrap());
        let stderr = Capture::new(child.stderr.take().unwrap());
        Self { process: Process::new(child), stdout, stderr }
    }

    pub fn pid(&self) -> i32 {
        self.process.pid()
    }

    pub fn is_running(&self) -> bool {
        self.process.status().is_none()
    }

    /// To the process alone, not its group.
    #[track_caller]
    pub fn signal(&self, signal: i32) {
        assert!(self.is_running(), "it has already ended\n{}", self.so_far());
        super::signal(self.pid(), signal);
    }

    pub fn stdout(&self) -> String {
        self.stdout.text()
    }

    pub fn stderr(&self) -> String {
        self.stderr.text()
    }

    /// Waits for `text` on either stream.
    #[track_caller]
    pub fn wait_for(&self, text: &str) {
        let printed = || self.stdout().contains(text) || self.stderr().contains(text);
        self.wait_until(&format!("{text:?} is printed"), printed);
    }

    /// Fails at once, and shows the output, if the process ends first.
    #[track_caller]
    pub fn wait_until(&self, what: &str, condition: impl FnMut() -> bool) {
        assert!(self.process.reaches(condition), "gave up waiting until {what}\n{}", self.so_far());
    }

    #[track_caller]
    pub fn wait(self) -> Output {
        match self.process.output(|| (self.stdout(), self.stderr())) {
            Some(output) => output,
            None => panic!("it did not end\n{}", self.so_far()),
        }
    }

    fn so_far(&self) -> String {
        let status = self.process.status().map_or("running".to_owned(), |it| it.to_string());
        format!("--- {status}\n--- stdout\n{}--- stderr\n{}", self.stdout(), self.stderr())
    }
}
