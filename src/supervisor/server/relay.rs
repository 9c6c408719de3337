//! The supervisor's one observer. It has no screen: what happens goes to the clients that wait for
//! a wave, to the services' logs and to the state file.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::Notify;

use crate::diagnostic::{Look, Problem};
use crate::exec::{Io, Stdin, Stream};
use crate::notice::{Level, Notice, Observer, RunView, WaveId};
use crate::record::RunState;
use crate::store::StateDir;
use crate::store::service_log::ServiceLog;
use crate::supervisor::desk::Replies;
use crate::supervisor::message::Reply;
use crate::supervisor::state::StateFile;
use crate::sync::lock;
use crate::taskfile::events;
use crate::ui::{Tail, draw_failure};

/// A client that waits for waves.
#[derive(Clone)]
pub(super) struct Audience {
    pub replies: Replies,
    pub look: Look,
}

#[derive(Clone)]
pub(super) struct Relay(Arc<Shared>);

struct Shared {
    state: StateFile,
    books: Mutex<Books>,
    may_be_done: Notify,
    autostop_started: Notify,
}

#[derive(Default)]
struct Books {
    listeners: HashMap<WaveId, Listener>,
    /// The unfinished runs of services, by their record's id.
    services: HashMap<String, ServiceRun>,
}

struct Listener {
    audience: Audience,
    heard: Heard,
}

/// What a client has been told of its wave.
#[derive(Default)]
pub(super) struct Heard {
    pub failures: Vec<Problem>,
    pub bytes_left_out: usize,
}

struct ServiceRun {
    log: ServiceLog,
    tail: Tail,
    /// Its keeper writes the present command's output to the log.
    is_kept: bool,
}

impl Relay {
    pub fn new(state: StateFile) -> Self {
        let (books, may_be_done, autostop_started) = Default::default();
        Self(Arc::new(Shared { state, books, may_be_done, autostop_started }))
    }

    pub fn listen(&self, wave: WaveId, audience: Audience) {
        self.books().listeners.insert(wave, Listener { audience, heard: Heard::default() });
    }

    pub fn stop_listening(&self, wave: WaveId) -> Heard {
        self.books().listeners.remove(&wave).map(|listener| listener.heard).unwrap_or_default()
    }

    pub fn leave_log_to_keeper(&self, run_id: &str) {
        self.books().services.get_mut(run_id).into_iter().for_each(|run| run.is_kept = true);
    }

    /// Whether the engine runs the service with this id.
    pub fn knows(&self, run_id: &str) -> bool {
        self.books().services.contains_key(run_id)
    }

    /// Has the supervisor check whether it still has a reason to stay.
    pub fn ask_if_done(&self) {
        self.0.may_be_done.notify_one();
    }

    pub async fn may_be_done(&self) {
        self.0.may_be_done.notified().await;
    }

    pub async fn autostop_started(&self) {
        self.0.autostop_started.notified().await;
    }

    fn books(&self) -> MutexGuard<'_, Books> {
        lock(&self.0.books)
    }

    fn planned(&self, run: RunView<'_>) {
        if run.task.is_service() {
            let log = ServiceLog::new(&StateDir::of_project(&run.project.root), &run.task.name);
            let service = ServiceRun { log, tail: Tail::default(), is_kept: false };
            self.books().services.insert(run.record.id.clone(), service);
        }
        if run.task.autostop {
            self.0.autostop_started.notify_one();
        }
    }

    fn ready(&self, run: RunView<'_>) {
        let pid = self.0.state.update(|state| {
            let service = state.services.iter_mut().rfind(|it| it.run_id == run.record.id)?;
            service.ready = true;
            service.pid
        });
        let process = pid.ok().flatten().map(|pid| format!(" (process {pid})"));
        let line = format!("{} is ready{}", run.record.label, process.unwrap_or_default());
        self.books().say(run.wave, line);
    }
}

impl Books {
    fn say(&self, wave: WaveId, line: String) {
        if let Some(listener) = self.listeners.get(&wave) {
            listener.audience.replies.offer(Reply::Say(line));
        }
    }

    fn log(&mut self, run: RunView<'_>, text: &str) {
        self.services.get_mut(&run.record.id).into_iter().for_each(|it| it.log.note(text));
    }

    fn output(&mut self, run: RunView<'_>, stream: Stream, bytes: &[u8]) {
        if let Some(service) = self.services.get_mut(&run.record.id) {
            service.tail.push(bytes);
            if !service.is_kept {
                service.log.write(bytes);
            }
        } else if let Some(Listener { audience, heard }) = self.listeners.get_mut(&run.wave) {
            for piece in bytes.chunks(64 * 1024) {
                if !audience.replies.offer(Reply::Output { stream, bytes: piece.to_vec() }) {
                    heard.bytes_left_out += piece.len();
                }
            }
        }
    }

    fn finished(&mut self, run: RunView<'_>, problem: Option<&Problem>) {
        if let Some(reason) = run.record.reason.as_ref().filter(|_| !run.record.attempts.is_empty())
        {
            self.log(run, reason);
        }
        let tail = self.services.remove(&run.record.id).map(|service| service.tail);
        let Some(listener) = self.listeners.get_mut(&run.wave) else { return };
        let (label, Audience { replies, look }) = (&run.record.label, &listener.audience);
        let text = match (problem, &run.record.reason) {
            (Some(problem), _) => draw_failure(run, problem, &tail.unwrap_or_default(), *look),
            (None, Some(reason)) if run.record.state != RunState::Failed => {
                format!("{label} was {}: {reason}", run.record.state)
            }
            _ => return,
        };
        if replies.offer(Reply::Say(text.trim_end().into())) {
            listener.heard.failures.extend(problem.cloned());
        }
    }
}

impl Observer for Relay {
    fn notice(&mut self, notice: Notice<'_>) {
        match notice {
            Notice::Planned { run } => self.planned(run),
            Notice::Command { run, .. } => {
                self.books()
                    .services
                    .entry(run.record.id.clone())
                    .and_modify(|it| it.is_kept = false);
            }
            Notice::Output { run, stream, bytes } => self.books().output(run, stream, bytes),
            Notice::Event { name, run: Some(run), .. }
                if name.starts_with(events::SERVICE_READY) =>
            {
                self.ready(run);
            }
            Notice::Note { level: Level::Info | Level::Warning, text, run: Some(run) } => {
                let mut books = self.books();
                books.log(run, text);
                books.say(run.wave, format!("{}: {text}", run.record.label));
            }
            Notice::Finished { run, problem, .. } => {
                self.books().finished(run, problem);
                self.ask_if_done();
            }
            _ => {}
        }
    }

    /// There is no terminal, so `--send` is the keyboard.
    fn connect(&self, _alone: bool, interactive: bool) -> Option<Io> {
        interactive.then_some(Io { stdin: Stdin::Piped, ..Io::CAPTURED })
    }
}
