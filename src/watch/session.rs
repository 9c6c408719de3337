//! One `--watch`, from its first wave to its end.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use futures_util::StreamExt;
use futures_util::future::{BoxFuture, FutureExt, OptionFuture};
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, sleep_until};

use super::activity::Activity;
use super::keys::{Key, Keys};
use super::loops::{Loops, Sighting};
use super::plan::Plan;
use super::status::{self, Display, Status};
use super::survey::{Survey, survey};
use super::{Batch, Interest, Watcher};
use crate::diagnostic::Problems;
use crate::graph::TaskId;
use crate::notice::{Level, WaveId};
use crate::orchestrator::{Handle, Order, Setup, WaveResult};
use crate::resolve::Resolver;
use crate::taskfile::{self, Goal, Source, events};

pub(crate) struct Settings {
    pub source: Source,
    /// The model for every wave.
    pub order: Order,
    pub poll: bool,
    pub display: Box<dyn Display>,
}

pub(crate) struct Session {
    source: Source,
    order: Order,
    display: Box<dyn Display>,
    status: Status,
    watcher: Watcher,
    keys: Option<Keys>,
    activity: Activity,
    /// Keeps the `sh=` values of the last wave's patterns.
    resolver: Resolver,
    survey: Survey,
    plan: Plan,
    /// The files of a version of the task file that did not load.
    rejected: Option<Vec<PathBuf>>,
    loops: Loops,
    release_at: Option<Instant>,
    /// The tasks that read what has changed since the last wave.
    readers: HashSet<TaskId>,
    waves: FuturesUnordered<BoxFuture<'static, Ended>>,
    unfinished: BTreeSet<WaveId>,
    /// The changes that the goals have not been through yet, each with the last wave to carry it.
    unserved: BTreeMap<String, WaveId>,
    last_changed: BTreeSet<PathBuf>,
    last_start: SystemTime,
}

struct Ended {
    wave: WaveId,
    had_goals: bool,
    had_events: bool,
    result: WaveResult,
}

impl Session {
    /// Adds its observers to `setup`.
    pub fn new(settings: Settings, setup: &mut Setup) -> io::Result<Self> {
        let Settings { source, mut order, poll, display } = settings;
        order.request.detach_services = true;
        let (activity, (keys, lender)) = (Activity::default(), Keys::open().unzip());
        setup.observers.push(Box::new(activity.clone()));
        setup.observers.extend(lender.map(|lender| Box::new(lender) as _));
        setup.reads_keys = keys.is_some();
        Ok(Self {
            watcher: Watcher::start(&order.request.project.root, Interest::default(), poll)?,
            status: Status { has_keys: keys.is_some(), ..Status::default() },
            resolver: resolver_for(&order),
            survey: Survey::default(),
            plan: Plan::default(),
            rejected: None,
            loops: Loops::default(),
            release_at: None,
            readers: HashSet::new(),
            waves: FuturesUnordered::new(),
            unfinished: BTreeSet::new(),
            unserved: BTreeMap::new(),
            last_changed: BTreeSet::new(),
            last_start: SystemTime::now(),
            source,
            order,
            display,
            keys,
            activity,
        })
    }

    /// Returns when the user quits. Drop it once the orchestrator is stopping.
    pub async fn run(mut self, handle: &Handle) {
        let mut events = handle.events();
        self.update_plan(true).await;
        if self.is_outdated() {
            self.reload(handle).await;
        }
        self.readers.extend(self.plan.tasks().map(|task| task.id));
        self.submit(handle, BTreeSet::new(), false);
        loop {
            let key = OptionFuture::from(self.keys.as_mut().map(Keys::next));
            tokio::select! {
                batch = self.watcher.next() => {
                    let due = self.judge(handle, batch);
                    self.serve(handle, due).await;
                }
                Some(()) = OptionFuture::from(self.release_at.map(sleep_until)) => {
                    let due = self.loops.release();
                    self.release_at = None;
                    self.serve(handle, due).await;
                }
                Some(ended) = self.waves.next() => self.finished(ended).await,
                Some(event) = events.recv() => self.hear(&event),
                Some(key) = key => match key {
                    Some(Key::Quit) => return,
                    Some(Key::Rerun) => self.rerun(handle),
                    None => self.keys = None,
                },
            }
        }
    }

    /// The changes that start a wave now.
    fn judge(&mut self, handle: &Handle, batch: Batch) -> BTreeSet<PathBuf> {
        batch.notices.into_iter().for_each(|notice| handle.note(Level::Warning, notice));
        let (mut sightings, mut readers) = (Vec::new(), BTreeMap::new());
        for (path, changed) in batch.changed {
            let is_during_run = self.activity.any_ran_at(changed.at);
            if changed.is_rewrite && (is_during_run || self.plan.is_definition(&path)) {
                continue;
            }
            let was_running = |task: &str| self.activity.ran_at(task, changed.at);
            let Some(tasks) = self.plan.readers_of(&path, was_running) else { continue };
            let offset = changed.at.duration_since(self.last_start).unwrap_or_default();
            readers.insert(path.clone(), tasks);
            sightings.push(Sighting { path, offset: is_during_run.then_some(offset) });
        }
        let judged = self.loops.judge(sightings);
        let kept = judged.due.iter().chain(self.loops.held());
        self.readers.extend(kept.filter_map(|path| readers.get(path)).flatten());
        self.release_at = judged.pause.map(|pause| Instant::now() + pause).or(self.release_at);
        if !judged.looping.is_empty() {
            handle.note(Level::Warning, status::looping(&self.names(&judged.looping)));
        }
        if !judged.restless.is_empty() {
            handle.note(Level::Warning, status::restless(&self.names(&judged.restless)));
        }
        judged.due
    }

    async fn serve(&mut self, handle: &Handle, changed: BTreeSet<PathBuf>) {
        if changed.is_empty() {
            return;
        }
        self.display.new_wave();
        self.status.cause = format!("{} changed", status::some_of(&self.names(&changed)));
        self.status.running(&*self.display);
        if changed.iter().any(|path| self.plan.is_definition(path)) {
            self.reload(handle).await;
        } else if self.plan.can_go_stale() {
            // Before the wave, so that what it reads is watched by then.
            self.resolver = resolver_for(&self.order);
            self.update_plan(false).await;
        }
        self.submit(handle, changed, false);
    }

    fn rerun(&mut self, handle: &Handle) {
        self.loops = Loops::default();
        self.display.new_wave();
        self.status.cause = "rerun by key".into();
        self.status.running(&*self.display);
        self.readers.extend(self.plan.tasks().map(|task| task.id));
        let has_goals = !self.order.request.goals.is_empty();
        self.submit(
            handle,
            if has_goals { BTreeSet::new() } else { self.last_changed.clone() },
            true,
        );
    }

    fn submit(&mut self, handle: &Handle, changed: BTreeSet<PathBuf>, force: bool) {
        let mut order = self.order.clone();
        order.force |= force;
        order.request.events = changed.iter().map(|path| self.plan.event(path)).collect();
        let mut names = BTreeSet::from_iter(self.names(&changed));
        let has_goals = !self.readers.is_empty();
        match has_goals {
            true => names.extend(self.unserved.keys().cloned()),
            false => order.request.goals.clear(),
        }
        order.caller.changed = names.iter().cloned().collect();
        order.request.affected = Some(self.plan.affected(self.readers.drain()));
        (self.last_start, self.last_changed) = (SystemTime::now(), changed);
        self.status.lost_service &= !has_goals;
        let had_events = !order.request.events.is_empty();
        let wave = handle.submit(order);
        let id = wave.id;
        self.unserved.extend(names.into_iter().filter(|_| has_goals).map(|name| (name, id)));
        self.unfinished.insert(id);
        self.waves.push(
            wave.map(move |result| Ended { wave: id, had_goals: has_goals, had_events, result })
                .boxed(),
        );
    }

    async fn finished(&mut self, Ended { wave, had_goals, had_events, result }: Ended) {
        self.unfinished.remove(&wave);
        if !result.cancelled {
            self.unserved.retain(|_, carrier| *carrier != wave);
        }
        let (status, passed) =
            (&mut self.status, (!result.cancelled).then_some(result.exit_code == 0));
        if had_goals {
            (status.goals_passed, status.triggers_passed) = (passed, None);
        } else if had_events {
            status.triggers_passed = passed;
        }
        if !self.unfinished.is_empty() {
            return;
        }
        // The wave may have made files for an `each`.
        if self.plan.can_go_stale() {
            self.update_plan(false).await;
        }
        self.status.waiting(&*self.display, &self.plan.shown);
    }

    /// A service outlives its wave, and so can fail after it.
    fn hear(&mut self, event: &str) {
        let Some(name) = events::subject(event, events::FAILED) else { return };
        if self.plan.tasks().any(|task| task.is_service() && task.name == name) {
            self.status.lost_service = true;
            if self.unfinished.is_empty() {
                self.status.waiting(&*self.display, &self.plan.shown);
            }
        }
    }

    async fn update_plan(&mut self, is_new_project: bool) {
        let survey = survey(&mut self.resolver, &self.order.request).await;
        if is_new_project || survey != self.survey {
            self.plan = Plan::new(&self.order.request, &survey, self.rejected.as_deref());
            self.survey = survey;
            self.watcher.set_interest(self.plan.interest(self.source.file.clone()));
        }
    }

    /// Takes up the task file as it is now and stops the old one's work, or shows its errors.
    async fn reload(&mut self, handle: &Handle) {
        loop {
            if let Err(problems) = self.load() {
                self.display.problems(&problems);
                self.rejected = Some(problems.files.into_iter().map(|file| file.path).collect());
                self.status.task_file_is_broken = true;
                return self.update_plan(true).await;
            }
            (self.rejected, self.status.task_file_is_broken) = (None, false);
            handle.set_project(self.order.request.project.clone());
            self.unfinished.iter().for_each(|wave| handle.cancel_wave(*wave));
            let services = self.plan.tasks().filter(|task| task.is_service());
            handle.cancel_tasks(services.map(|task| task.name.clone()).collect()).await;
            while self.waves.next().await.is_some() {}
            self.unfinished.clear();
            self.resolver = resolver_for(&self.order);
            self.update_plan(true).await;
            self.readers = self.plan.tasks().map(|task| task.id).collect();
            if !self.is_outdated() {
                return;
            }
        }
    }

    fn load(&mut self) -> Result<(), Problems> {
        let (project, request) = (taskfile::load(&self.source)?, &mut self.order.request);
        let goals = request.goals.iter().map(|goal| {
            let task = project.require(&request.project.task(goal.task).name)?.id;
            Ok(Goal { task, arguments: goal.arguments.clone() })
        });
        request.goals =
            goals.collect::<Result<_, _>>().map_err(|problem| project.with_files(problem))?;
        request.project = Arc::new(project);
        Ok(())
    }

    /// Whether a task file changed after it was read and before it was watched.
    fn is_outdated(&self) -> bool {
        let mut files = self.order.request.project.files.iter().filter(|file| file.path.is_file());
        files.any(|file| taskfile::read_text(&file.path).is_ok_and(|text| text != file.text))
    }

    fn names<'a>(&self, paths: impl IntoIterator<Item = &'a PathBuf>) -> Vec<String> {
        paths.into_iter().map(|path| self.plan.name(path)).collect()
    }
}

fn resolver_for(order: &Order) -> Resolver {
    Resolver::new(order.request.project.clone(), order.caller.clone())
}
