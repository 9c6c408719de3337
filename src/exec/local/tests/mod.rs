mod ending;
mod output;
mod starting;
mod whole_process;

use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::LocalExecutor;
use crate::exec::{Command, Control, Executor, Exit, Io, Link, Report, Reporter, Stdin, Stream};
use crate::sys::ProcessId;

const PATIENCE: Duration = Duration::from_secs(60);

fn sh(script: &str) -> Command {
    Command::new(script, "/")
}

struct Run {
    task: JoinHandle<()>,
    controls: Option<mpsc::UnboundedSender<Control>>,
    reports: mpsc::Receiver<(u64, Report)>,
    stdout: String,
    stderr: String,
}

impl Run {
    fn start(command: Command) -> Self {
        let (sender, reports) = mpsc::channel(4);
        let reporter = Reporter { token: 0, sender };
        let (link, controls) = Link::new(reporter.clone());
        let execution = LocalExecutor::new().execute(command, link);
        let task =
            tokio::spawn(async move { reporter.send(Report::Exited(execution.await)).await });
        Self {
            task,
            controls: Some(controls),
            reports,
            stdout: String::new(),
            stderr: String::new(),
        }
    }

    fn order(&self, control: Control) {
        self.controls.as_ref().unwrap().send(control).unwrap();
    }

    async fn next(&mut self) -> Report {
        let (_, report) =
            tokio::time::timeout(PATIENCE, self.reports.recv()).await.unwrap().unwrap();
        if let Report::Output(stream, bytes) = &report {
            let text = if *stream == Stream::Stdout { &mut self.stdout } else { &mut self.stderr };
            text.push_str(&String::from_utf8_lossy(bytes));
        }
        report
    }

    /// Takes the next line off stdout.
    async fn line(&mut self) -> String {
        loop {
            if let Some(end) = self.stdout.find('\n') {
                return self.stdout.drain(..=end).collect::<String>().trim().into();
            }
            self.next().await;
        }
    }

    /// The process whose pid is the next line.
    async fn process(&mut self) -> ProcessId {
        ProcessId::of(self.line().await.parse().unwrap()).unwrap()
    }

    async fn exit(&mut self) -> Exit {
        loop {
            if let Report::Exited(exit) = self.next().await {
                return exit;
            }
        }
    }
}

async fn finish(command: Command) -> (Exit, String, String) {
    let mut run = Run::start(command);
    (run.exit().await, run.stdout, run.stderr)
}

async fn until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "the condition never held");
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}
