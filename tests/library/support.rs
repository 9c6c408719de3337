use std::fs;
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use runner::exec::mock::{MockExecutor, Reply};
use runner::{CallbackResult, Event, Orchestrator, OrchestratorBuilder, RunHandle, RunState};
use tempfile::TempDir;

/// Prints the pid of a grandchild, and stays up.
pub const WITH_GRANDCHILD: &str = "sleep 600 & echo $!; wait";

pub fn project(kdl: &str) -> (TempDir, OrchestratorBuilder) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("runner.kdl");
    fs::write(&file, kdl).unwrap();
    (folder, Orchestrator::builder().file(file).jobs(4))
}

pub fn real(kdl: &str) -> (TempDir, Orchestrator) {
    let (folder, builder) = project(kdl);
    (folder, builder.start().unwrap())
}

/// The command `hang` prints and stays up, `fail` exits with 3, and every other succeeds.
pub fn mock() -> MockExecutor {
    MockExecutor::new().on("hang", Reply::hang().stdout("up\n")).on("fail", Reply::exit(3))
}

pub fn mocked(kdl: &str) -> (TempDir, Orchestrator, MockExecutor) {
    let ((folder, builder), mock) = (project(kdl), mock());
    (folder, builder.executor(mock.clone()).start().unwrap(), mock)
}

pub fn scripts(mock: &MockExecutor) -> Vec<String> {
    mock.commands().into_iter().map(|command| command.script).collect()
}

pub fn text(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).unwrap()
}

pub async fn until(mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !condition() {
        assert!(Instant::now() < deadline, "waited in vain");
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}

/// Waits until it runs and has printed a line, and returns that.
pub async fn first_line(run: &RunHandle) -> String {
    until(|| run.state() == RunState::Running && run.stdout().ends_with(b"\n")).await;
    text(run.stdout()).trim().to_owned()
}

pub fn is_alive(pid: &str) -> bool {
    let listed = std::process::Command::new("ps").args(["-o", "stat=", "-p", pid]).output();
    listed.unwrap().stdout.trim_ascii().first().is_some_and(|state| *state != b'Z')
}

pub fn is_empty(folder: &Path) -> bool {
    fs::read_dir(folder).unwrap().next().is_none()
}

/// Collects what callbacks and writers are given.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    pub fn push(&self, entry: impl Into<String>) {
        self.0.lock().unwrap().push(entry.into());
    }

    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }

    pub fn noting(&self, tag: &'static str) -> impl Fn(&Event<'_>) -> CallbackResult + use<> {
        let log = self.clone();
        move |event| {
            log.push(format!("{tag}{}", event.name));
            Ok(())
        }
    }

    pub fn warnings(&self) -> impl Fn(&str) + use<> {
        let log = self.clone();
        move |text| log.push(text)
    }
}

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.push(String::from_utf8_lossy(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
