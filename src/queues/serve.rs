//! Serving every queue for as long as a watcher or supervisor lives. While idle it sleeps, with
//! the database closed.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, sleep_until};

use super::shift::{News, Shift};
use crate::notice::Level;
use crate::orchestrator::{Handle, Order};
use crate::taskfile::{Project, Task};

const AFTER_AN_ERROR: Duration = Duration::from_secs(30);
const WITH_RESULTS_TO_STORE: Duration = Duration::from_millis(500);
const LONGEST_SLEEP: Duration = Duration::from_secs(24 * 3600);

/// Serves until it is dropped. Items that are running then go on until the orchestrator stops.
///
/// `model` gives the order for a worker's waves, if its queues are to be served; it is asked again
/// after each [`Handle::set_project`]. `is_busy` hears whether any queue is being worked on.
pub(crate) async fn serve(
    handle: &Handle,
    pushes: &Notify,
    model: impl Fn(&Arc<Project>, &Task) -> Option<Order>,
    is_busy: impl Fn(bool),
) {
    let (bell, mut rung) = watch::channel(());
    let mut edits = handle.project_changes();
    // When each queue is to be looked at. One that is missing waits for a push.
    let mut due: HashMap<String, Instant> = HashMap::new();
    let mut working: HashMap<String, Arc<AtomicBool>> = HashMap::new();
    let mut shifts = FuturesUnordered::new();
    let model_for = |project: &Arc<Project>, queue: &str| {
        model(project, project.task(project.queue(queue).ok()?.worker?))
    };
    rung.mark_changed();
    loop {
        let project = handle.project();
        let now = Instant::now();
        for (name, _) in
            due.extract_if(|name, at| *at <= now && !working.contains_key(name)).collect::<Vec<_>>()
        {
            let shift = async {
                let (queue, mut model) = (project.queue(&name).ok()?, model_for(&project, &name)?);
                (model.request.project, model.request.has_company) = (project.clone(), true);
                Shift::new(handle, &model, queue, News::Bell(bell.clone())).await
            };
            if let Some(shift) = shift.await.filter(|_| !handle.is_stopping()) {
                working.insert(name.clone(), shift.is_dismissed.clone());
                let leases_are_returned = handle.delay_end();
                let work = work(shift).inspect(|_| drop(leases_are_returned));
                shifts.push(tokio::spawn(work).map(|again| (name, again.ok().flatten())));
            }
        }
        is_busy(!working.is_empty());
        let next =
            due.iter().filter(|(name, _)| !working.contains_key(*name)).map(|(_, at)| *at).min();
        tokio::select! {
            () = pushes.notified() => bell.send_replace(()),
            Ok(()) = edits.changed() => {
                for (name, is_dismissed) in &working {
                    is_dismissed.store(model_for(&handle.project(), name).is_none(), Ordering::Relaxed);
                }
                bell.send_replace(());
            }
            _ = rung.changed() => {
                due.extend(handle.project().queues.iter().map(|queue| (queue.name.clone(), now)));
            }
            Some((name, again)) = shifts.next() => {
                working.remove(&name);
                if let Some(wait) = again {
                    due.entry(name).or_insert(Instant::now() + wait.min(LONGEST_SLEEP));
                }
            }
            () = sleep_until(next.unwrap_or(now)), if next.is_some() => {}
        }
    }
}

/// Says how soon to look again without a push: another process's lease may run out.
async fn work(mut shift: Shift) -> Option<Duration> {
    let mut worked = shift.work().await;
    if let Some(error) = worked.as_ref().err().filter(|_| shift.has_results_to_store()) {
        shift.note(Level::Warning, &format!("{error}; trying again"));
    }
    while worked.is_err() && shift.has_results_to_store() {
        sleep(WITH_RESULTS_TO_STORE).await;
        worked = shift.work().await;
    }
    let expiry = match worked {
        Ok(()) => shift.store.next_expiry().await,
        Err(error) => Err(error),
    };
    if !shift.tally.is_empty() {
        shift.note(Level::Info, &shift.tally.counts(0));
    }
    match expiry {
        Ok(at) => Some(at?.duration_since(SystemTime::now()).unwrap_or_default()),
        Err(error) => {
            shift.note(Level::Warning, &error.to_string());
            Some(AFTER_AN_ERROR)
        }
    }
}
