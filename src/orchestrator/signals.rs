//! Signals to an orchestrator that owns its process: to stop, to stop at once, and to pause.

use std::collections::HashSet;
use std::task::Poll;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use libc::{SIGHUP, SIGINT, SIGPIPE, SIGQUIT, SIGTERM, SIGTSTP};
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::Core;
use crate::engine::{Input, Interruption};
use crate::exec::{Control, Report};
use crate::notice::{Level, Notice};
use crate::sys;

/// How long Ctrl-Z waits for an executor that does not answer.
const PAUSE_PATIENCE: Duration = Duration::from_secs(1);
/// `timeout` and a closing terminal send their signal twice: to the process, then to its group.
const SAME_SIGNAL: Duration = Duration::from_millis(100);

pub(super) struct Listener(Vec<(i32, Signal)>);

impl Listener {
    pub fn new(owns_process: bool) -> Self {
        if !owns_process {
            return Self(Vec::new());
        }
        sys::adopt_orphans();
        sys::raise_open_file_limit();
        let heeded = [SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP]
            .into_iter()
            .filter(|it| !sys::signal_is_ignored(*it));
        let listen = |number| {
            if number != SIGTSTP {
                sys::watch_ending_signal(number).ok()?;
            }
            Some((number, signal(SignalKind::from_raw(number)).ok()?))
        };
        Self(heeded.filter_map(listen).collect())
    }

    pub async fn next(&mut self) -> i32 {
        std::future::poll_fn(|context| {
            let arrived = self.0.iter_mut().find_map(|(number, signal)| {
                signal.poll_recv(context).is_ready().then_some(*number)
            });
            arrived.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    /// A signal that has been delivered, but that the runtime has not looked at yet.
    pub async fn pending(&mut self) -> Option<i32> {
        tokio::task::yield_now().await;
        self.next().now_or_never()
    }
}

pub(super) fn tells_of_interrupt(report: &Report) -> bool {
    matches!(report, Report::Exited(exit) if [SIGINT, SIGTERM, SIGHUP, SIGQUIT].iter().any(|it| exit.status() == 128 + it))
}

#[derive(Default)]
pub(super) struct State {
    pub received: Option<i32>,
    pub is_killing: bool,
    received_at: Option<Instant>,
    /// Ctrl-C was left to an interactive command.
    is_interrupt_lent: bool,
    /// The commands that have yet to confirm a pause, and until when they may.
    pausing: Option<(HashSet<u64>, Instant)>,
}

impl State {
    pub fn deadline(&self) -> Option<Instant> {
        self.pausing.as_ref().map(|(_, deadline)| *deadline)
    }

    pub fn paused(&mut self, token: u64) {
        self.pausing.iter_mut().for_each(|(waiting, _)| _ = waiting.remove(&token));
    }
}

impl Core {
    pub(super) fn on_signal(&mut self, signal: i32) {
        let from_keyboard = signal == SIGINT && sys::interrupt_came_from_terminal();
        let is_repeat =
            !from_keyboard && self.signals.received_at.is_some_and(|at| at.elapsed() < SAME_SIGNAL);
        if signal == SIGTSTP {
            self.steer_all(&Control::Pause);
            let running = self.commands.running().map(|(token, _)| token).collect();
            self.signals.pausing = Some((running, Instant::now() + PAUSE_PATIENCE));
        } else if self.signals.received.is_some_and(|first| first != SIGPIPE) {
            if signal != SIGHUP && !is_repeat {
                self.signals.is_killing = true;
                self.inputs.push_back(Input::Kill);
            }
        } else if from_keyboard
            && self.commands.running().any(|(_, it)| it.interactive && it.in_foreground)
        {
            // A REPL or an editor has its own use for the key.
            self.signals.is_interrupt_lent = true;
            sys::carry_on();
        } else {
            if signal == SIGINT && self.engine.is_idle() {
                self.abandon_deliveries();
            }
            self.interrupt(signal, from_keyboard);
        }
    }

    fn interrupt(&mut self, signal: i32, from_terminal: bool) {
        (self.signals.received, self.signals.received_at) = (Some(signal), Some(Instant::now()));
        if from_terminal && self.commands.running().any(|(_, command)| !command.in_foreground) {
            self.tell(Notice::Note {
                level: Level::Info,
                text: "stopping; press Ctrl-C again to kill",
                run: None,
            });
        }
        self.shared.announce_stopping();
        self.inputs
            .push_back(Input::Interrupt(Interruption { signal: Some(signal), from_terminal }));
    }

    /// If the command died of the Ctrl-C that was left to it, the key was meant for all.
    pub(super) fn interactive_ended(&mut self, code: i32) {
        if std::mem::take(&mut self.signals.is_interrupt_lent) && code == 128 + SIGINT {
            self.interrupt(SIGINT, true);
        }
    }

    /// Returns whether this is news.
    pub(super) fn output_closed(&mut self) -> bool {
        let is_news = self.signals.received.is_none();
        if is_news {
            self.interrupt(SIGPIPE, false);
        }
        is_news
    }

    pub(super) fn suspend_when_paused(&mut self) {
        let is_ready = |(waiting, deadline): &mut (HashSet<u64>, Instant)| {
            waiting.is_empty() || *deadline <= Instant::now()
        };
        if self.signals.pausing.take_if(is_ready).is_none() {
            return;
        }
        self.tell(Notice::ScreenLent);
        self.setup.observers.iter_mut().for_each(|observer| _ = observer.flush());
        let since = Instant::now();
        sys::suspend_self();
        self.epoch += since.elapsed();
        self.tell(Notice::ScreenReturned);
        self.steer_all(&Control::Resume);
    }

    fn steer_all(&self, control: &Control) {
        self.commands.all.values().for_each(|command| _ = command.controls.send(control.clone()));
    }
}
