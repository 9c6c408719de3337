//! One conversation with a client, and the requests that watchers and supervisors both take.

use tokio::sync::mpsc;
use tokio::time::timeout;

use super::message::{Caller, Reply, Request};
use super::socket::PATIENCE;
use super::wire::{Connection, WireError};
use crate::orchestrator::{Handle, Order};

/// Replies that may wait for a slow client. Past them, output is left out.
const BACKLOG: usize = 512;

/// The exit code for the client, or a complaint, which gives 1.
pub(super) type Answer = Result<i32, String>;

/// The way to the client while its request is being worked on.
#[derive(Clone)]
pub(super) struct Replies(mpsc::Sender<Reply>);

impl Replies {
    pub async fn say(&self, line: String) {
        let _ = self.0.send(Reply::Say(line)).await;
    }

    /// Says whether there was room.
    pub fn offer(&self, reply: Reply) -> bool {
        self.0.try_send(reply).is_ok()
    }
}

/// The work goes on to its end even if the client leaves.
pub(super) async fn converse(
    Connection { mut inbox, mut outbox }: Connection,
    answer: impl AsyncFnOnce(Request, Replies) -> Answer,
) {
    let _ = outbox.send(&Reply::Hello).await;
    let request = match timeout(PATIENCE, inbox.receive()).await {
        Ok(Err(WireError::Closed)) | Err(_) => return,
        Ok(request) => request,
    };
    let (sender, mut replies) = mpsc::channel(BACKLOG);
    let work = async move {
        let answer = match request {
            Ok(request) => answer(request, Replies(sender.clone())).await,
            Err(error) => Err(error.to_string()),
        };
        let exit_code = *answer.as_ref().unwrap_or(&1);
        let _ = sender.send(Reply::Done { exit_code, complaint: answer.err() }).await;
    };
    let forward = async move {
        while let Some(reply) = replies.recv().await {
            let is_lost = matches!(outbox.send(&reply).await, Err(WireError::Closed));
            if is_lost || matches!(reply, Reply::Done { .. }) {
                break;
            }
        }
    };
    tokio::join!(work, forward);
}

pub(super) fn trigger_order(handle: &Handle, caller: &Caller, event: String) -> Order {
    let project = handle.project();
    let mut order = caller.order(&project, Vec::new());
    // A service that the event starts would otherwise keep the client waiting for ever.
    let mut started = project.triggers_for(&event).into_iter().filter(|it| !it.cancels);
    order.request.detach_services = started.any(|it| project.task(it.task).is_service());
    order.request.events = vec![event];
    order
}

pub(super) async fn cancel(handle: &Handle, task: String) -> Answer {
    Ok(i32::from(handle.cancel_tasks(vec![task]).await == 0))
}
