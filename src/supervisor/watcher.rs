//! What a foreground `runner --watch` shares with a supervisor: a socket, and cron.

use std::path::Path;
use std::pin::pin;
use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::Notify;

use super::client::ClientError;
use super::desk::{self, Answer, Replies};
use super::message::Request;
use super::socket::Listener;
use super::state::{StateFile, Watcher};
use super::upkeep::stay_findable;
use crate::orchestrator::{Handle, Order};
use crate::schedule::Schedules;
use crate::taskfile::{Goal, Project, Task};

/// Clients can find it until it is dropped.
pub(crate) struct WatcherSocket {
    listener: Listener,
    state: StateFile,
}

impl WatcherSocket {
    pub fn open(task_file: &Path, serves_cron: bool) -> Result<Self, ClientError> {
        let (state, listener) = (StateFile::of(task_file)?, Listener::bind()?);
        let watcher = Watcher { endpoint: listener.endpoint.clone(), serves_cron };
        state.update(|state| state.add_watcher(watcher))?;
        Ok(Self { listener, state })
    }

    /// Answers until it is dropped. `pushes` is told when a queue has new items.
    pub async fn serve(mut self, handle: &Handle, pushes: &Notify) {
        let mut conversations = FuturesUnordered::new();
        let state = self.state.clone();
        let mut upkeep = pin!(stay_findable(&state, |_| true));
        loop {
            tokio::select! {
                connection = self.listener.accept() => {
                    let answer = async |request, replies| answer(handle, pushes, request, replies).await;
                    conversations.push(desk::converse(connection, answer));
                }
                Some(()) = conversations.next() => {}
                () = &mut upkeep => return,
            }
        }
    }
}

impl Drop for WatcherSocket {
    fn drop(&mut self) {
        // An entry that stays behind is known for dead by its process.
        let _ = self
            .state
            .update(|state| state.watchers.retain(|it| it.endpoint != self.listener.endpoint));
    }
}

async fn answer(handle: &Handle, pushes: &Notify, request: Request, replies: Replies) -> Answer {
    match request {
        Request::Trigger { caller, event, wait, look } => {
            let pid = std::process::id();
            replies
                .say(format!("{event} goes to the watcher (process {pid}), which shows the output"))
                .await;
            let order = desk::trigger_order(handle, &caller, event);
            let (project, wave) = (order.request.project.clone(), handle.submit(order));
            if !wait {
                return Ok(0);
            }
            let result = wave.await;
            if let Some(problem) = result.problem {
                replies.say(problem.draw(&project.files, look).trim_end().into()).await;
            }
            Ok(result.exit_code)
        }
        Request::Cancel { task } => desk::cancel(handle, task).await,
        Request::WakeQueues => {
            pushes.notify_one();
            Ok(0)
        }
        _ => Err("that is a request for a supervisor, and this is a watcher".into()),
    }
}

/// Every `cron` of the project, with `model` for what the command line said.
pub(crate) struct AllSchedules<'a> {
    pub model: &'a Order,
    pub task_file: &'a Path,
}

impl Schedules for AllSchedules<'_> {
    fn order(&self, project: &Arc<Project>, task: &Task) -> Option<Order> {
        let mut order = self.model.clone();
        order.request.project = project.clone();
        order.request.goals = vec![Goal { task: task.id, arguments: Default::default() }];
        Some(order)
    }

    fn is_disabled(&self, task: &str) -> bool {
        StateFile::of(self.task_file).is_ok_and(|state| state.is_disabled(task))
    }
}
