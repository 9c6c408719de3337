//! The real client against the stand-in for a cluster.

mod cancel;
mod faults;
mod manifest;
mod running;
#[path = "../../../../tests/e2e/kubernetes/standin/mod.rs"]
mod standin;

use std::path::Path;
use std::time::{Duration, SystemTime};

use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::KubernetesExecutor;
use crate::exec::{Command, Control, Executor, Exit, Link, RemoteSpec, Report, Reporter, Stream};
use standin::{Fault, StandIn};

const PATIENCE: Duration = Duration::from_secs(60);
/// Prints `one`, and `two` once the file `go` exists.
const GATED: &str = "echo one; until [ -e go ]; do sleep 0.02; done; echo two";

/// A command that sees no environment but `KUBECONFIG`, and so no cluster but that one.
fn command_for(kubeconfig: &Path, script: &str) -> Command {
    let mut command = Command::new(script, "/project");
    command.task = "build".into();
    command.run_id = "run-1".into();
    command.base_env = Some([("KUBECONFIG".into(), kubeconfig.into())].into());
    command.remote = Some(RemoteSpec {
        image: Some("busybox".into()),
        namespace: None,
        context: None,
        cpu: None,
        memory: None,
        pod: None,
        start_timeout: PATIENCE,
        grace: Duration::from_secs(600),
        sequence: 0,
        scheduled_at: SystemTime::UNIX_EPOCH + Duration::from_secs(1_900_000_000),
    });
    command
}

fn command(cluster: &StandIn, script: &str) -> Command {
    command_for(&cluster.kubeconfig(), script)
}

fn remote(command: &mut Command) -> &mut RemoteSpec {
    command.remote.as_mut().unwrap()
}

fn inherit(command: &mut Command, name: &str, value: &str) {
    let before = command.base_env.take().unwrap();
    command.base_env = Some(before.iter().cloned().chain([(name.into(), value.into())]).collect());
}

/// A command under way, and what it has reported so far.
struct Running {
    controls: Option<mpsc::UnboundedSender<Control>>,
    reports: mpsc::Receiver<(u64, Report)>,
    stdout: String,
    stderr: String,
    started: bool,
    paused: bool,
    exit: Option<Exit>,
}

impl Running {
    fn on(executor: &KubernetesExecutor, command: Command) -> Self {
        let (sender, reports) = mpsc::channel(4);
        let reporter = Reporter { token: 0, sender };
        let (link, controls) = Link::new(reporter.clone());
        let execution = executor.execute(command, link);
        tokio::spawn(async move { reporter.send(Report::Exited(execution.await)).await });
        Self {
            controls: Some(controls),
            reports,
            stdout: String::new(),
            stderr: String::new(),
            started: false,
            paused: false,
            exit: None,
        }
    }

    fn order(&self, control: Control) {
        self.controls.as_ref().unwrap().send(control).unwrap();
    }

    async fn until(&mut self, reached: impl Fn(&Self) -> bool) {
        while !reached(self) {
            assert_eq!(self.exit, None, "ended early: {}{}", self.stdout, self.stderr);
            match timeout(PATIENCE, self.reports.recv()).await.expect("no report").unwrap().1 {
                Report::Started { .. } => assert!(!std::mem::replace(&mut self.started, true)),
                Report::Output(Stream::Stdout, bytes) => {
                    assert!(self.started);
                    self.stdout += &String::from_utf8_lossy(&bytes);
                }
                Report::Output(_, bytes) => self.stderr += &String::from_utf8_lossy(&bytes),
                Report::Paused => self.paused = true,
                Report::Exited(exit) => self.exit = Some(exit),
            }
        }
    }

    async fn printed(mut self, text: &str) -> Self {
        self.until(|run| run.stdout.contains(text)).await;
        self
    }

    async fn finish(mut self) -> Self {
        self.until(|run| run.exit.is_some()).await;
        self
    }

    fn status(&self) -> i32 {
        self.exit.as_ref().unwrap().status()
    }

    fn detail(&self) -> &str {
        self.exit.as_ref().unwrap().detail.as_deref().unwrap_or_default()
    }

    #[track_caller]
    fn assert_printed(&self, stdout: &str) {
        assert_eq!((self.status(), self.detail(), &*self.stderr), (0, "", ""));
        assert_eq!(self.stdout, stdout);
    }

    #[track_caller]
    fn assert_failed(&self, status: i32, words: &[&str]) {
        assert_eq!(self.status(), status, "{}", self.detail());
        assert!(words.iter().all(|word| self.detail().contains(word)), "{}", self.detail());
    }
}

fn start(command: Command) -> Running {
    Running::on(&KubernetesExecutor::new(), command)
}

async fn run(command: Command) -> Running {
    start(command).finish().await
}

async fn wait_until(reached: impl Fn() -> bool) {
    let polling = async {
        while !reached() {
            sleep(Duration::from_millis(5)).await;
        }
    };
    timeout(PATIENCE, polling).await.expect("the condition never held");
}
