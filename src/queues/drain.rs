//! `--drain`: working until a queue is empty, whoever else works on it.

use std::time::SystemTime;

use super::shift::{GLANCE, News, Progress, Shift};
use super::tally::Tally;
use crate::notice::Level;
use crate::orchestrator::{Handle, Order, QUEUE_VARIABLE};
use crate::store::queue::QueueError;
use crate::taskfile::Queue;
use crate::text::duration::human;

pub(crate) struct Drained {
    pub tally: Tally,
    /// Items that are neither completed nor dead, because the work was cut short.
    pub left: u64,
}

/// Drains `queue`, and then each dead-letter queue after it that has a worker.
pub(crate) async fn drain(
    handle: &Handle,
    model: &Order,
    queue: &Queue,
    progress: Option<Progress>,
) -> Result<Vec<Drained>, QueueError> {
    let _leases_are_returned = handle.delay_end();
    let request = &model.request;
    let dead_letters = |queue: &&Queue| {
        request.project.queue(queue.dead_letter.as_ref().filter(|_| !request.no_triggers)?).ok()
    };
    let mut all = Vec::new();
    for queue in std::iter::successors(Some(queue), dead_letters) {
        let news = News::Glances(progress.clone());
        let Some(mut shift) = Shift::new(handle, model, queue, news).await else { break };
        let left = until_empty(handle, &mut shift).await;
        progress.iter().for_each(|show| show(""));
        all.push(Drained { tally: shift.tally.clone(), left: left? });
        if shift.has_given_up || handle.is_stopping() {
            break;
        }
    }
    Ok(all)
}

async fn until_empty(handle: &Handle, shift: &mut Shift) -> Result<u64, QueueError> {
    // Started by one of this queue's items, it would wait for ever for that item.
    let is_nested = std::env::var_os(QUEUE_VARIABLE).is_some_and(|it| it == *shift.tally.queue);
    let mut glances = 0;
    loop {
        shift.work().await?;
        let counts = shift.store.counts().await?;
        let left = counts.ready + if is_nested { 0 } else { counts.leased };
        if left == 0 || shift.has_given_up || handle.is_stopping() {
            return Ok(left);
        }
        glances += 1;
        // A wait that is over at once is not worth a line.
        if glances == 5
            && let Some(expiry) = shift.store.next_expiry().await?
        {
            let wait = human(expiry.duration_since(SystemTime::now()).unwrap_or_default());
            let text = format!(
                "waiting for {left} that another process took; if that has died, the first \
                 returns in {wait}"
            );
            shift.note(Level::Info, &text);
        }
        let _ = tokio::time::timeout(GLANCE, handle.stopping()).await;
    }
}
