//! Commands that are no step of a task: `sh=` values, requirements and `ready` probes.

use std::ffi::OsString;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;

use super::state::{RunData, WaveData, blocking};
use crate::diagnostic::{Problem, Span};
use crate::exec::{Command, Ending, Executor, Exit, Link, Report, Reporter, Stream};
use crate::outside::webhook;
use crate::resolve::{Resolved, ShellCall};
use crate::taskfile::{Probe, Text, parse_port};
use crate::template::MAX_BYTES;

/// Of standard error, only the end is ever shown.
const KEPT_OF_ERRORS: usize = 2000;
const FIRST_PROBE: Duration = Duration::from_millis(5);
const SLOWEST_PROBE: Duration = Duration::from_millis(250);
const PROBE_PATIENCE: Duration = Duration::from_secs(5);

struct Finished {
    exit: Exit,
    stdout: Vec<u8>,
    stderr: Vec<u8>,
}

impl Finished {
    /// Why it failed, if it did.
    fn complaint(&self) -> Option<String> {
        let mut complaint = match (self.exit.ending, &self.exit.detail) {
            (Ending::Code(0), _) => return None,
            (Ending::Error, Some(detail)) => detail.clone(),
            _ => format!("the command exited with code {}", self.exit.status()),
        };
        let said = String::from_utf8_lossy(&self.stderr);
        complaint.extend(
            [said.trim()].into_iter().filter(|said| !said.is_empty()).flat_map(|said| [": ", said]),
        );
        Some(complaint)
    }
}

/// Dropping the future kills the command, as does more output than a value may hold.
async fn run(executor: Arc<dyn Executor>, command: Command) -> Finished {
    let (sender, mut reports) = mpsc::channel(4);
    let (link, _controls) = Link::new(Reporter { token: 0, sender });
    let mut execution = executor.execute(command, link);
    let (mut stdout, mut stderr, mut ended) = (Vec::new(), Vec::new(), None);
    let exit = loop {
        let report = match ended.take() {
            Some(exit) => match reports.try_recv() {
                Ok((_, report)) => {
                    ended = Some(exit);
                    report
                }
                Err(_) => break exit,
            },
            None => tokio::select! {
                Some((_, report)) = reports.recv() => report,
                exit = &mut execution => {
                    ended = Some(exit);
                    continue;
                }
            },
        };
        match report {
            Report::Output(Stream::Stdout, bytes) => stdout.extend(bytes),
            Report::Output(Stream::Stderr, bytes) => {
                stderr.extend(bytes);
                stderr.drain(..stderr.len().saturating_sub(KEPT_OF_ERRORS));
            }
            _ => {}
        }
        if stdout.len() > MAX_BYTES {
            break Exit::error("it printed more than the limit of 16 MiB");
        }
    };
    Finished { exit, stdout, stderr }
}

/// What a command printed, as a variable's value.
pub(super) fn as_value(stdout: Vec<u8>) -> Result<String, &'static str> {
    let text = String::from_utf8(stdout).map_err(|_| "its output is not UTF-8")?;
    Ok(text.trim().to_owned())
}

/// With `may_prompt` it can use the terminal, as a password manager does.
pub(crate) fn evaluate_shell(
    executor: Arc<dyn Executor>,
    call: &ShellCall,
    span: Span,
    inherited: Option<Arc<[(OsString, OsString)]>>,
    may_prompt: bool,
) -> impl Future<Output = Result<String, Problem>> + use<> {
    let mut command = Command::new(&call.script, &call.cwd);
    (command.shell, command.env) = (call.shell.clone(), call.env.clone().into_iter().collect());
    (command.base_env, command.io.foreground) = (inherited, may_prompt);
    async move {
        let finished = run(executor, command).await;
        let value = finished
            .complaint()
            .map_or_else(|| as_value(finished.stdout).map_err(String::from), Err);
        value.map_err(|cause| {
            Problem::new(format!("an `sh=` value has no result: {cause}")).at(span, "this command")
        })
    }
}

/// A command in the run's own surroundings.
pub(super) fn beside(run: &mut RunData, wave: &mut WaveData, text: &Text) -> Resolved<Command> {
    let script = wave.resolver.text(&mut run.frame, text)?;
    super::command::in_surroundings(run, wave, script)
}

pub(super) async fn check(executor: Arc<dyn Executor>, command: Command) -> Result<(), String> {
    run(executor, command).await.complaint().map_or(Ok(()), Err)
}

/// A `ready` setting that has to be asked again and again.
#[derive(Clone)]
pub(super) enum Polled {
    Port(u16),
    Http(String),
    Shell(Box<Command>),
}

impl Polled {
    pub fn of(run: &mut RunData, wave: &mut WaveData, probe: &Probe) -> Resolved<Option<Self>> {
        Ok(Some(match probe {
            Probe::Output(_) | Probe::Delay(_) => return Ok(None),
            Probe::Port(text) => {
                let port = parse_port(&wave.resolver.text(&mut run.frame, text)?);
                Self::Port(port.map_err(|problem| problem.at(text.span, "here"))?)
            }
            Probe::Http(text) => {
                let url = wave.resolver.text(&mut run.frame, text)?;
                webhook::check_url(&url)
                    .map_err(|message| Problem::new(message).at(text.span, "here"))?;
                Self::Http(url)
            }
            Probe::Shell(text) => Self::Shell(Box::new(beside(run, wave, text)?)),
        }))
    }

    /// The port on this machine that the service is about to take, if someone else has it.
    pub fn taken_port(&self) -> Option<u16> {
        let port = match self {
            Self::Port(port) => *port,
            Self::Http(url) => {
                let uri: http::Uri = url.parse().ok()?;
                let is_here = matches!(uri.host()?, "localhost" | "127.0.0.1" | "[::1]");
                // The usual ports may be those of a proxy in front of it.
                uri.port_u16().filter(|_| is_here)?
            }
            Self::Shell(_) => return None,
        };
        is_listening(port).then_some(port)
    }

    pub async fn until_ready(self, executor: Arc<dyn Executor>) {
        let mut pause = FIRST_PROBE;
        loop {
            tokio::time::sleep(pause).await;
            let passed = match self.clone() {
                Self::Port(port) => blocking(move || is_listening(port)).await,
                Self::Http(url) => blocking(move || webhook::probe(&url, PROBE_PATIENCE)).await,
                Self::Shell(command) => Some(check(executor.clone(), *command).await.is_ok()),
            };
            if passed == Some(true) {
                return;
            }
            pause = SLOWEST_PROBE.min(pause * 3 / 2);
        }
    }
}

fn is_listening(port: u16) -> bool {
    let addresses = [
        SocketAddr::from((Ipv4Addr::LOCALHOST, port)),
        SocketAddr::from((Ipv6Addr::LOCALHOST, port)),
    ];
    let mut connections = addresses
        .iter()
        .filter_map(|address| TcpStream::connect_timeout(address, SLOWEST_PROBE).ok());
    // With no listener, a connection can be given the very port that it asks for, and reach itself.
    connections.any(|connection| connection.local_addr().is_ok_and(|own| own.port() != port))
}
