//! The supervisor's life: it is elected, serves, and leaves once it holds nothing.

mod adopting;
mod drivers;
mod executor;
mod relay;
mod starting;
mod stopping;
mod workers;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::error::Error;
use std::io;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{Mutex, Notify};

use super::desk::{self, Answer, Replies};
use super::message::{Caller, Origin, Reply, Request};
use super::socket::{Listener, connection_to_parent};
use super::state::{State, StateFile};
use super::wire::Connection;
use crate::diagnostic::Problems;
use crate::orchestrator::{Core, Handle, Setup};
use crate::store::FileId;
use crate::sys;
use crate::taskfile::{self, Project, Source};
use executor::KeeperExecutor;
use relay::{Audience, Relay};

/// How long the last answers may take to go out.
const LAST_WORDS: Duration = Duration::from_secs(1);

struct Server {
    handle: Handle,
    source: Source,
    state: StateFile,
    executor: KeeperExecutor,
    relay: Relay,
    /// The `cron` tasks and the queues' workers that it stays for.
    schedules: RefCell<BTreeMap<String, Origin>>,
    /// Told when a queue has new items.
    pushes: Notify,
    workers: RefCell<workers::Workers>,
    adopting: Mutex<()>,
}

/// All that a supervisor does.
pub(super) async fn supervise(task_file: PathBuf) -> io::Result<()> {
    let mut parent = connection_to_parent()?;
    match elect(&task_file) {
        Ok(Some((state, listener))) => {
            serve(Source::file(task_file), state, listener, parent).await
        }
        Ok(None) => Ok(()),
        Err(error) => {
            let failed = Reply::Done { exit_code: 1, complaint: Some(error.to_string()) };
            parent.outbox.send(&failed).await.map_err(io::Error::other)
        }
    }
}

/// `None` if another supervisor lives.
fn elect(task_file: &Path) -> Result<Option<(StateFile, Listener)>, Box<dyn Error>> {
    let (state, listener) = (StateFile::of(task_file)?, Listener::bind()?);
    let is_elected = state.update(|state| state.elect(&listener.endpoint))?;
    Ok(is_elected.then_some((state, listener)))
}

async fn serve(
    source: Source,
    state: StateFile,
    mut listener: Listener,
    first: Connection,
) -> io::Result<()> {
    let (mut terminated, mut interrupted) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    sys::adopt_orphans();
    // Paths in messages are shown from here.
    let has_folder = std::env::set_current_dir(&source.root).is_ok();
    let (server, core) = Server::new(source, state);
    sys::raise_open_file_limit();
    let core = tokio::spawn(core.run());
    server.adopt().await;

    let converse = |connection| {
        desk::converse(connection, async |request, replies| server.answer(request, replies).await)
    };
    let mut conversations = FuturesUnordered::from_iter([converse(first)]);
    let mut drivers = Box::pin(server.drive());
    while !(conversations.is_empty() && server.holds_nothing().await) {
        // No command line could reach it any more, to stop it.
        if has_folder && has_left_its_place(&server.source.root) {
            break;
        }
        tokio::select! {
            connection = listener.accept() => conversations.push(converse(connection)),
            Some(()) = conversations.next() => {}
            () = server.relay.may_be_done() => {}
            () = &mut drivers => break,
            () = server.handle.stopping() => break,
            _ = terminated.recv() => break,
            _ = interrupted.recv() => break,
        }
    }
    drop(drivers);
    server.handle.shut_down();
    let ended = async {
        let _ = core.await;
        server.update(|state| {
            if state.is_ours() {
                (state.supervisor, state.schedules) = Default::default();
            }
        });
    };
    let (mut ended, mut answered) = (pin!(ended), pin!(conversations.count()));
    tokio::select! {
        () = &mut ended => drop(tokio::time::timeout(LAST_WORDS, answered).await),
        _ = &mut answered => ended.await,
    }
    Ok(())
}

/// Whether the current folder, which was `root`, has been deleted or renamed.
fn has_left_its_place(root: &Path) -> bool {
    match (std::fs::metadata("."), root.metadata()) {
        (_, Err(error)) => error.kind() == io::ErrorKind::NotFound,
        (here, Ok(there)) => here.is_ok_and(|here| FileId::of(&here) != FileId::of(&there)),
    }
}

impl Server {
    fn new(source: Source, state: StateFile) -> (Self, Core) {
        // With a broken file it can still stop what an earlier supervisor left.
        let project = taskfile::load(&source)
            .or_else(|_| taskfile::load(&Source { file: None, ..source.clone() }));
        let project = Arc::new(project.unwrap_or_default());
        let relay = Relay::new(state.clone());
        let executor = KeeperExecutor::new(state.clone(), relay.clone());
        let first_caller = Caller::current(source.root.clone(), BTreeMap::new(), false);
        let mut lifecycle = first_caller.order(&project, Vec::new());
        lifecycle.request.adopt = state.read().is_ok_and(|state| !state.services.is_empty());
        let (core, handle) = Core::new(Setup {
            executor: Arc::new(executor.clone()),
            observers: vec![Box::new(relay.clone())],
            lifecycle: Some(lifecycle),
            ..Setup::new(project)
        });
        executor.serve(handle.clone());
        let (schedules, pushes, adopting) = Default::default();
        let workers = RefCell::new(workers::Workers::new(first_caller));
        (
            Self { handle, source, state, executor, relay, schedules, pushes, workers, adopting },
            core,
        )
    }

    async fn holds_nothing(&self) -> bool {
        let has_schedules = !self.schedules.borrow().is_empty();
        !has_schedules
            && self.handle.live_runs().await.is_empty()
            && !self.workers.borrow().are_busy
    }

    async fn answer(&self, request: Request, replies: Replies) -> Answer {
        match request {
            Request::Start { caller, goals, force, look } => {
                self.start(&caller, goals, force, Audience { replies, look }).await
            }
            Request::Restart { caller, names, look } => {
                self.restart(&caller, &names, Audience { replies, look }).await
            }
            Request::Trigger { caller, event, wait, look } => {
                self.trigger(&caller, event, wait, Audience { replies, look }).await
            }
            Request::Stop { names } => self.stop(&names, &replies).await,
            Request::Shutdown => self.shut_down(&replies).await,
            Request::Cancel { task } => desk::cancel(&self.handle, task).await,
            Request::Send { task, text } => self.send(task, text).await,
            Request::AwaitService { label } => Ok(i32::from(!self.await_service(&label).await)),
            Request::WakeQueues => {
                // With a broken task file, the last good one serves.
                let _ = self.reload();
                self.pushes.notify_one();
                Ok(0)
            }
        }
    }

    /// Picks up an edit of the task file. After an error the last good one stays.
    fn reload(&self) -> Result<Arc<Project>, Problems> {
        let project = Arc::new(taskfile::load(&self.source)?);
        let known = self.handle.project();
        if project.files == known.files {
            // Every wave keeps its project alive, so equal ones are shared.
            return Ok(known);
        }
        self.handle.set_project(project.clone());
        Ok(project)
    }

    /// For a change that only informs `--status`, and so is no reason to fail.
    fn update(&self, change: impl FnOnce(&mut State)) {
        let _ = self.state.update(change);
    }

    async fn send(&self, task: String, text: String) -> Answer {
        let runs = self.handle.live_runs().await;
        let Some(run) = runs.iter().find(|run| run.record.task == task) else {
            return Err(format!("`{task}` is not running in the background"));
        };
        if !run.is_service && !run.instance.task.interactive {
            return Err(format!(
                "`{task}` takes no input: only a service or an `interactive` task does"
            ));
        }
        match self.handle.send_input(task.clone(), (text + "\n").into_bytes()).await {
            true => Ok(0),
            false => Err(format!("`{task}` is {}, and runs no command just now", run.record.state)),
        }
    }

    async fn await_service(&self, label: &str) -> bool {
        let mut events = self.handle.events();
        loop {
            let runs = self.handle.live_runs().await;
            match runs.iter().rfind(|run| run.record.label == label) {
                Some(run) if run.is_up => return true,
                // One that is cancelled before it starts fires no event.
                Some(_) => drop(tokio::time::timeout(Duration::from_secs(1), events.recv()).await),
                None => return self.strays().iter().any(|it| it.label == label && it.ready),
            }
        }
    }
}
