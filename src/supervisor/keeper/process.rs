//! The keeper's own side.

use std::io;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc::{self, UnboundedSender};
use tokio::task::JoinHandle;

use super::{FromKeeper, Launch};
use crate::exec::local::LocalExecutor;
use crate::exec::{Command, Control, Ending, Executor, Exit, Io, Link, Report, Reporter, Stdin};
use crate::resolve::StreamMask;
use crate::store::StateDir;
use crate::store::service_log::ServiceLog;
use crate::supervisor::socket::{Listener, connection_to_parent};
use crate::supervisor::wire::{Connection, Outbox};
use crate::sys;
use crate::taskfile::Stop;

/// All that a keeper does.
pub(crate) async fn keep() -> io::Result<()> {
    let mut parent = connection_to_parent()?;
    let Ok(launch) = parent.inbox.receive::<Launch>().await else { return Ok(()) };
    match Listener::bind() {
        Ok(listener) => run(launch, parent, listener).await,
        Err(error) => {
            let failed =
                FromKeeper::Exited { ending: Ending::Error, detail: Some(error.to_string()) };
            parent.outbox.send(&failed).await.map_err(io::Error::other)
        }
    }
}

async fn run(launch: Launch, parent: Connection, mut listener: Listener) -> io::Result<()> {
    sys::adopt_orphans();
    let Launch { root, shell, script, cwd, env, open_files, secrets, origin } = launch;
    let _ =
        setrlimit(Resource::Nofile, Rlimit { current: open_files, ..getrlimit(Resource::Nofile) });
    let mut mask = StreamMask::default();
    let mut log = ServiceLog::new(&StateDir::of_project(&root), &origin.goal.task);
    let io = Io { stdin: Stdin::Piped, merged: true, ..Io::CAPTURED };
    let base_env = Some(origin.caller.env.clone());
    let command = Command { shell, env, base_env, io, ..Command::new(script, cwd) };

    let (sender, mut reports) = mpsc::channel(4);
    let reporter = Reporter { token: 0, sender };
    let (link, controls) = Link::new(reporter.clone());
    let terminated = tokio::spawn(pass_on_termination(controls.clone())?);
    let execution = LocalExecutor::new().execute(command, link);
    tokio::spawn(async move { reporter.send(Report::Exited(execution.await)).await });

    let mut supervisor = Supervisor::new(parent, &controls);
    let mut pid = None;
    let exit = loop {
        tokio::select! {
            report = reports.recv() => match report.map(|(_, report)| report) {
                Some(Report::Started { pid: started }) => {
                    pid = started;
                    log.note(&format!("started as process {}", pid.unwrap_or_default()));
                    supervisor.tell(&FromKeeper::Running { pid, origin: origin.clone() }).await;
                }
                Some(Report::Output(_, bytes)) => {
                    log.write(&mask.mask(&secrets, &bytes, false));
                    supervisor.tell(&FromKeeper::Output(bytes)).await;
                }
                Some(Report::Paused) => supervisor.tell(&FromKeeper::Paused).await,
                Some(Report::Exited(exit)) => break exit,
                None => break Exit::error("its keeper lost it"),
            },
            next = listener.accept(), if pid.is_some() => {
                supervisor = Supervisor::new(next, &controls);
                supervisor.tell(&FromKeeper::Running { pid, origin: origin.clone() }).await;
            }
        }
    };

    // With every sender gone, the executor kills what the command left behind, and lets go.
    terminated.abort();
    supervisor.orders.abort();
    drop(controls);
    while let Some((_, report)) = reports.recv().await {
        if let Report::Output(_, bytes) = report {
            log.write(&mask.mask(&secrets, &bytes, false));
        }
    }
    log.write(&mask.mask(&secrets, &[], true));
    log.note(&describe(&exit));
    drop(listener);
    supervisor.tell(&FromKeeper::Exited { ending: exit.ending, detail: exit.detail }).await;
    Ok(())
}

fn describe(exit: &Exit) -> String {
    match exit.ending {
        Ending::Code(code) => format!("exited with code {code}"),
        Ending::Signal(signal) => format!("ended by {}", sys::signal_name(signal)),
        Ending::Error => exit.detail.clone().unwrap_or_default(),
    }
}

/// A TERM to the keeper, as when the machine shuts down, is meant for the service.
fn pass_on_termination(controls: UnboundedSender<Control>) -> io::Result<impl Future<Output = ()>> {
    let mut terminations = signal(SignalKind::terminate())?;
    Ok(async move {
        terminations.recv().await;
        let _ = controls.send(Control::Stop(libc::SIGTERM));
        tokio::time::sleep(Stop::default().grace).await;
        let _ = controls.send(Control::Kill);
    })
}

/// The supervisor that connected last. It may have died since.
struct Supervisor {
    outbox: Option<Outbox>,
    /// Apart from the sending, so that a flood of output never holds up a signal.
    orders: JoinHandle<()>,
}

impl Supervisor {
    fn new(Connection { mut inbox, outbox }: Connection, to: &UnboundedSender<Control>) -> Self {
        let controls = to.clone();
        let orders = tokio::spawn(async move {
            while let Ok(order) = inbox.receive().await {
                let _ = controls.send(order);
            }
        });
        Self { outbox: Some(outbox), orders }
    }

    async fn tell(&mut self, message: &FromKeeper) {
        if let Some(outbox) = &mut self.outbox
            && outbox.send(message).await.is_err()
        {
            self.outbox = None;
        }
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        self.orders.abort();
    }
}
