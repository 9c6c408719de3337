//! Submits a wave for each tick, and sleeps in between.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use jiff::{Timestamp, ZonedDateTime};

use super::ticks::Ticks;
use super::timetable::{self, Timetable};
use crate::notice::Level;
use crate::orchestrator::{Handle, Order};
use crate::store::StateDir;
use crate::store::history::History;
use crate::sys::Alarm;
use crate::taskfile::{Cron, CronRetrigger, Project, Retrigger, Task, events};

const AFTER_AN_EARLY_ALARM: Duration = Duration::from_secs(1);

/// What a watcher or a supervisor wants served. It is asked again after each
/// [`Handle::set_project`].
pub(crate) trait Schedules {
    /// The order for this task's ticks, with the task as its goal, if it is to be served.
    fn order(&self, project: &Arc<Project>, task: &Task) -> Option<Order>;

    /// The ticks of a disabled task pass unused.
    fn is_disabled(&self, task: &str) -> bool;
}

/// When the setting is next due, in its own zone.
pub(crate) fn next_tick(cron: &Cron) -> Option<ZonedDateTime> {
    let timetable = Timetable::new(cron, now(), None).ok()?;
    let next = Timestamp::from_second(timetable.next()?).ok()?;
    Some(next.to_zoned_datetime(timetable.zone().clone()))
}

/// Serves until it is dropped.
pub(crate) async fn drive(handle: &Handle, schedules: &impl Schedules) {
    let mut edits = handle.project_changes();
    let dir = StateDir::of_project(&handle.project().root);
    let mut driver = Driver { handle, ticks: Ticks::new(dir.clone()), dir, served: HashMap::new() };
    let mut alarm = Alarm::new();
    loop {
        let project = edits.borrow_and_update().clone();
        driver.serve(&project, schedules).await;
        let next = driver.served.values().filter_map(|(_, timetable)| timetable.next()).min();
        tokio::select! {
            Ok(()) = edits.changed() => {}
            () = wait_until(&mut alarm, time_of(next.unwrap_or_default())), if next.is_some() => {}
            else => return,
        }
    }
}

/// It may return early. The alarm goes by the kernel's clock, which under `faketime` is not this
/// process's: it may ring years late, or at once every time.
async fn wait_until(alarm: &mut Alarm, time: SystemTime) {
    let left = || time.duration_since(SystemTime::now()).unwrap_or_default();
    let _ = tokio::time::timeout(left(), alarm.wait_until(time)).await;
    tokio::time::sleep(left().min(AFTER_AN_EARLY_ALARM)).await;
}

struct Driver<'a> {
    handle: &'a Handle,
    dir: StateDir,
    ticks: Ticks,
    /// By task, each with the setting that it was made from.
    served: HashMap<String, (Cron, Timetable)>,
}

impl Driver<'_> {
    async fn serve(&mut self, project: &Arc<Project>, schedules: &impl Schedules) {
        let (mut before, now) = (std::mem::take(&mut self.served), now());
        for task in project.tasks() {
            let Some(cron) = &task.cron else { continue };
            let Some(order) = schedules.order(project, task) else { continue };
            let unchanged = before.remove(&task.name).filter(|(old, _)| old == cron);
            let timetable = unchanged.map(|(_, timetable)| timetable);
            let Some(mut timetable) = timetable.or_else(|| self.enrol(task, cron, now)) else {
                continue;
            };
            if let Some(tick) = timetable.advance_to(now)
                && !schedules.is_disabled(&task.name)
            {
                self.fire(task, cron.retrigger, tick, order).await;
            }
            self.served.insert(task.name.clone(), (cron.clone(), timetable));
        }
    }

    fn enrol(&self, task: &Task, cron: &Cron, now: i64) -> Option<Timetable> {
        let warn = |text: String| self.handle.note(Level::Warning, text);
        let served_until = cron.catch_up.and_then(|_| {
            let known = self.ticks.enrol(&task.name, now);
            known.map_err(|error| warn(format!("missed ticks cannot be caught up: {error}"))).ok()
        });
        Timetable::new(cron, now, served_until).map_err(warn).ok()
    }

    async fn fire(&self, task: &Task, mode: CronRetrigger, tick: i64, mut order: Order) {
        // Where `.runner/` cannot be written, tasks still run.
        if !self.ticks.claim(&task.name, tick, now).unwrap_or(true) {
            return;
        }
        // History also knows of the runs of other processes.
        let history = History::new(&self.dir);
        let is_running = self.handle.live_runs().await.iter().any(|it| it.record.task == task.name)
            || history
                .runs(Some(&task.name))
                .is_ok_and(|runs| runs.iter().any(|run| !run.state.is_final()));
        if !timetable::starts(mode, is_running, history.previous_result(&task.name)) {
            let text = format!("a tick of `{}` passes, by its `retrigger`", task.name);
            return self.handle.note(Level::Detail, text);
        }
        order.request.events = vec![events::name(events::CRON, &task.name)];
        order.request.retrigger_roots = Some(Retrigger::Restart);
        order.request.detach_services = task.is_service();
        order.scheduled_at = Some(time_of(tick));
        self.handle.submit(order);
    }
}

fn now() -> i64 {
    Timestamp::now().as_second()
}

fn time_of(second: i64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(second.try_into().unwrap_or_default())
}
