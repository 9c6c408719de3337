//! The loop that carries out the engine's effects. It decides no policy.
//!
//! A plain run, `--watch`, the supervisor and the library all make one [`Core`] and talk to it
//! through a [`Handle`]. The core is one task that owns all state. What blocks runs elsewhere and
//! comes back as a message.

mod chores;
mod command;
mod deliveries;
mod effects;
mod foresight;
mod handle;
mod listening;
mod locking;
mod output;
mod pipelines;
mod preparing;
mod prompts;
mod recording;
mod side_commands;
mod signals;
mod state;
mod tokens;
mod wording;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use foldhash::HashMap;
use tokio::sync::mpsc;

pub(crate) use handle::{Handle, LiveRun, Wave, WaveResult};
pub(crate) use pipelines::resume;
pub(crate) use side_commands::evaluate_shell;

use crate::diagnostic::Problem;
use crate::engine::{Engine, Input, Interruption, Request};
use crate::exec::local::LocalExecutor;
use crate::exec::{Executor, Report};
use crate::notice::{Observer, RunId, WaveId};
use crate::resolve::Caller;
use crate::store::StateDir;
use crate::store::checkpoints::FinishedPhase;
use crate::store::history::History;
use crate::taskfile::{Project, events};
use crate::template::Value;
use state::{Background, RunData, WaveData};

/// Reports in flight; with their size, it bounds the memory that output can take.
const REPORTS: usize = 32;
const LONGEST_TURN: Duration = Duration::from_millis(50);

/// Tells a command the queue that it is working for.
pub(crate) const QUEUE_VARIABLE: &str = "RUNNER_QUEUE";

/// Says whether someone else holds the service with this label, ready for use. It may block.
pub(crate) type HeldElsewhere = Arc<dyn Fn(&str) -> bool + Send + Sync>;

pub(crate) struct Setup {
    pub project: Arc<Project>,
    /// In place of the task file's `jobs`. `usize::MAX` is no limit.
    pub jobs: Option<usize>,
    /// No two runs can come to exist, so the CPUs need not be counted.
    pub is_for_one_run: bool,
    pub executor: Arc<dyn Executor>,
    /// For tasks with `kubernetes`, in place of the built-in one.
    pub remote_executor: Option<Arc<dyn Executor>>,
    pub observers: Vec<Box<dyn Observer>>,
    /// The process is this orchestrator's: it takes the signals, the terminal and the jobserver.
    pub owns_process: bool,
    /// The terminal's input is taken, and only an `interactive` task gets it.
    pub reads_keys: bool,
    /// Whether runs are kept in `.runner/`.
    pub keeps_history: bool,
    pub held_elsewhere: Option<HeldElsewhere>,
    /// For an orchestrator that serves many waves: the model for the two that fire
    /// `orchestrator_started` and `orchestrator_shutdown`.
    pub lifecycle: Option<Order>,
}

impl Setup {
    pub fn new(project: Arc<Project>) -> Self {
        Self {
            project,
            jobs: None,
            is_for_one_run: false,
            executor: Arc::new(LocalExecutor::new()),
            remote_executor: None,
            observers: Vec::new(),
            owns_process: false,
            reads_keys: false,
            keeps_history: true,
            held_elsewhere: None,
            lifecycle: None,
        }
    }
}

/// All that starts a wave.
#[derive(Clone, Debug, Default)]
pub(crate) struct Order {
    pub request: Request,
    pub caller: Caller,
    /// Nothing counts as up to date.
    pub force: bool,
    /// The goals' `item`, which makes them no other instance.
    pub item: Option<Value>,
    /// The queue that the wave is for. It is one of many, and its submitter reports on it.
    pub queue: Option<String>,
    /// Attempts at the item before this wave, which `attempt` counts too.
    pub earlier_attempts: u32,
    /// The phases that the goal, a pipeline, has behind it. See [`resume`].
    pub resumed: Option<Vec<FinishedPhase>>,
    /// The id of the run that an adopted service had before, so that history shows it as one run.
    pub adopted_run: Option<String>,
    /// The cron tick that caused the wave.
    pub scheduled_at: Option<SystemTime>,
    /// All that each command of the goals reads on its standard input.
    pub input: Option<Arc<[u8]>>,
}

/// How an orchestrator's life ended.
#[derive(Debug, Default)]
pub(crate) struct Ending {
    /// The signal that ended it, which the process should die of.
    pub signal: Option<i32>,
    /// What observers could not write.
    pub problems: Vec<Problem>,
}

type Message = Box<dyn FnOnce(&mut Core) + Send>;

pub(crate) struct Core {
    setup: Setup,
    engine: Engine,
    inputs: VecDeque<Input>,
    waves: HashMap<WaveId, WaveData>,
    runs: HashMap<RunId, Box<RunData>>,
    commands: command::Commands,
    state: StateDir,
    history: recording::Recorder,
    freshness: preparing::LazyFreshness,
    foresight: foresight::Foresight,
    lock_waiters: locking::Waiters,
    prompts: prompts::Prompts,
    deliveries: deliveries::Deliveries,
    tokens: Option<tokens::Tokens>,
    signals: signals::State,
    shared: Arc<handle::Shared>,
    watchers: handle::Watchers,
    background: Background,
    /// Moved forward by each pause.
    epoch: Instant,
    inboxes: Option<Inboxes>,
}

struct Inboxes {
    handles: mpsc::UnboundedReceiver<Message>,
    background: mpsc::UnboundedReceiver<Message>,
    reports: mpsc::Receiver<(u64, Report)>,
}

impl Core {
    /// Touches no file. Nothing happens until [`Core::run`] is polled.
    pub fn new(setup: Setup) -> (Self, Handle) {
        let (to_core, handles) = mpsc::unbounded_channel();
        let (from_background, background) = mpsc::unbounded_channel();
        let (reporter, reports) = mpsc::channel(REPORTS);
        let handle = Handle::new(to_core, setup.project.clone());
        let state = StateDir::of_project(&setup.project.root);
        let asked = setup.jobs.or(setup.project.jobs);
        let tokens = setup.owns_process.then(|| tokens::Tokens::open(asked)).flatten();
        // Under a jobserver, its tokens are the limit.
        let jobs = asked.or(tokens.as_ref().map(|_| usize::MAX));
        let jobs = jobs.or(setup.is_for_one_run.then_some(1)).unwrap_or_else(crate::sys::cpus);
        let core = Self {
            engine: Engine::new(jobs),
            inputs: tokens.iter().map(|_| Input::Capacity(1)).collect(),
            waves: HashMap::default(),
            runs: HashMap::default(),
            commands: command::Commands::new(reporter),
            history: recording::Recorder::new(History::new(&state)),
            freshness: preparing::LazyFreshness::default(),
            foresight: foresight::Foresight::new(jobs),
            lock_waiters: locking::Waiters::default(),
            prompts: prompts::Prompts::default(),
            deliveries: deliveries::Deliveries::default(),
            signals: signals::State::default(),
            shared: handle.shared(),
            watchers: handle::Watchers::default(),
            background: Background::new(from_background),
            epoch: Instant::now(),
            inboxes: Some(Inboxes { handles, background, reports }),
            tokens,
            state,
            setup,
        };
        let started = core.lifecycle_order(events::ORCHESTRATOR_STARTED);
        // One that adopts services goes on with the life of an earlier one.
        if let Some(order) = started.filter(|order| !order.request.adopt) {
            handle.submit(order);
        }
        (core, handle)
    }

    /// Serves until it is shut down, or until every handle is gone and every wave has finished.
    /// Whatever is left of a command dies with the runtime, so drop that before exiting.
    pub async fn run(mut self) -> Ending {
        let Some(mut inboxes) = self.inboxes.take() else { return Ending::default() };
        let mut listener = signals::Listener::new(self.setup.owns_process);
        let mut has_handles = true;
        loop {
            while let Ok(message) = inboxes.handles.try_recv() {
                self.foresight.forget();
                message(&mut self);
            }
            self.settle();
            self.mention_slow_deliveries();
            self.flush_history();
            let redraw =
                self.setup.observers.iter_mut().filter_map(|observer| observer.flush()).min();
            if self.setup.observers.iter().any(|observer| observer.is_closed())
                && self.output_closed()
            {
                continue;
            }
            if self.is_over(has_handles) {
                break;
            }
            if !self.inputs.is_empty() {
                if has_handles || !self.engine.is_idle() {
                    listener.pending().await.into_iter().for_each(|signal| self.on_signal(signal));
                }
                continue;
            }
            self.foresight.forget();
            let timers = [
                redraw,
                self.engine_deadline(),
                self.lock_waiters.next_look(),
                self.signals.deadline(),
            ];
            let wake = timers.into_iter().flatten().min();
            tokio::select! {
                biased;
                signal = listener.next() => self.on_signal(signal),
                Some(message) = inboxes.background.recv() => message(&mut self),
                message = inboxes.handles.recv(), if has_handles => match message {
                    Some(message) => message(&mut self),
                    None => has_handles = false,
                },
                Some(first) = inboxes.reports.recv() => {
                    let more = std::iter::from_fn(|| inboxes.reports.try_recv().ok()).take(REPORTS);
                    for (token, report) in [first].into_iter().chain(more) {
                        // A command can die of Ctrl-C before this process has heard of it.
                        if signals::tells_of_interrupt(&report) && let Some(signal) = listener.pending().await {
                            self.on_signal(signal);
                        }
                        self.on_report(token, report);
                    }
                }
                () = tokens::free_token(self.tokens.as_ref()) => {}
                () = sleep_until(wake) => {}
            }
        }
        self.shared.announce_stopping();
        if !self.setup.owns_process {
            // The runtime lives on, so executors get a moment to kill what was left behind.
            drop(self.commands);
            let all_gone = async { while inboxes.reports.recv().await.is_some() {} };
            let _ = tokio::time::timeout(Duration::from_secs(1), all_gone).await;
        }
        let problems =
            self.setup.observers.iter_mut().filter_map(|observer| observer.finish().err());
        Ending { signal: self.signals.received, problems: problems.collect() }
    }

    /// Feeds the engine until neither it nor the chores have anything more to say.
    fn settle(&mut self) {
        self.suspend_when_paused();
        // Bounded, so that a loop of events or a vast plan still hears a signal.
        let until = Instant::now() + LONGEST_TURN;
        loop {
            while let Some(input) = self.inputs.pop_front() {
                self.feed(input);
                if !self.inputs.is_empty() && Instant::now() > until {
                    return;
                }
            }
            self.feed(Input::Tick);
            self.try_awaited_locks();
            self.ask_next_question();
            if self.inputs.is_empty() {
                self.balance_tokens();
            }
            if self.inputs.is_empty() || Instant::now() > until {
                return;
            }
        }
    }

    fn feed(&mut self, input: Input) {
        let mut effects = self.engine.step(input, self.epoch.elapsed());
        self.carry_out(effects.drain(..));
        self.engine.reuse(effects);
    }

    fn engine_deadline(&self) -> Option<Instant> {
        self.epoch.checked_add(self.engine.deadline()?)
    }

    fn is_over(&mut self, has_handles: bool) -> bool {
        if self.signals.is_killing {
            return self.commands.are_all_gone();
        }
        if !has_handles && self.inputs.is_empty() && self.waves.values().all(WaveData::is_finished)
        {
            self.stop(Interruption { signal: None, from_terminal: false });
        }
        let is_quiet = self.engine.is_idle() && self.waves.is_empty() && self.background.is_idle();
        if !self.shared.is_stopping() || !is_quiet || !self.inputs.is_empty() {
            return false;
        }
        let Some(order) = self.lifecycle_order(events::ORCHESTRATOR_SHUTDOWN) else { return true };
        self.setup.lifecycle = None;
        self.begin(self.shared.next_wave(), order, None);
        false
    }

    /// Stops every run, and refuses new waves. Only the first call counts.
    fn stop(&mut self, interruption: Interruption) {
        if !self.shared.announce_stopping() {
            self.inputs.push_back(Input::Interrupt(interruption));
        }
    }

    fn lifecycle_order(&self, event: &str) -> Option<Order> {
        let mut order = self.setup.lifecycle.clone().filter(|order| !order.request.no_triggers)?;
        order.request.project = self.shared.project();
        order.request.goals.clear();
        order.request.events = vec![event.to_owned()];
        // What it starts stays up; but after the shutdown, nothing does.
        order.request.detach_services = event == events::ORCHESTRATOR_STARTED;
        Some(order)
    }
}

async fn sleep_until(wake: Option<Instant>) {
    // A timer further off than this may overflow tokio's.
    const LONGEST: Duration = Duration::from_secs(24 * 3600);
    match wake {
        Some(wake) => tokio::time::sleep_until(wake.min(Instant::now() + LONGEST).into()).await,
        None => std::future::pending().await,
    }
}
