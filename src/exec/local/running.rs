//! Follows a started command to its end, and then whatever it left behind.

use std::time::Duration;

use libc::{SIGCONT, SIGKILL, SIGTSTP, SIGTTIN, SIGTTOU};
use tempfile::TempPath;
use tokio::signal::unix::Signal;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, sleep_until};

use super::launch::Launched;
use super::streams::{Input, Output, Streams};
use crate::exec::{Control, Exit, Link, Reporter};
use crate::sys::{self, Change, Family};

const WANTS_TERMINAL: &str = "it stopped to use the terminal; mark the task `interactive`";

/// Nothing announces the end of a process that is not our child, so it is looked for.
const FIRST_LOOK: Duration = Duration::from_millis(2);
const SLOWEST_LOOK: Duration = Duration::from_millis(100);
const LEFTOVER_LOOK: Duration = Duration::from_secs(1);
const FIRST_STOP_LOOK: Duration = Duration::from_millis(500);
const SLOWEST_STOP_LOOK: Duration = Duration::from_secs(8);

struct Running {
    family: Family,
    input: Input,
    link: Link,
    /// The last signal that was meant to end it.
    ending: Option<i32>,
    owner_gone: bool,
}

pub(super) async fn follow(
    launched: Launched,
    orders: Vec<Control>,
    exits: Signal,
    link: Link,
) -> Exit {
    let Launched { family, streams: Streams { input, stdout, stderr }, script_file } = launched;
    link.started(Some(family.pid())).await;
    let mut running = Running { family, input, link, ending: None, owner_gone: false };
    for order in orders {
        running.obey(Some(order)).await;
    }
    let mut outputs = [stdout, stderr];
    let reporter = running.link.reporter.clone();
    let (exit, leftovers) = forwarding(&mut outputs, &reporter, running.wait(exits)).await;
    if leftovers || outputs.iter().any(Output::is_open) {
        tokio::spawn(running.linger(outputs, script_file.filter(|_| leftovers)));
    }
    exit
}

/// Forwards output beside `work`, so that a slow reader never holds up a signal.
async fn forwarding<T>(
    [stdout, stderr]: &mut [Output; 2],
    reporter: &Reporter,
    work: impl Future<Output = T>,
) -> T {
    let done = Notify::new();
    let stdout = stdout.forward(reporter, done.notified());
    let stderr = stderr.forward(reporter, done.notified());
    let work = async {
        let result = work.await;
        done.notify_waiters();
        result
    };
    tokio::join!(work, stdout, stderr).0
}

impl Running {
    /// How the command ended, and whether it left processes behind.
    async fn wait(&mut self, exits: Signal) -> (Exit, bool) {
        let exit = self.wait_for_leader(exits).await;
        // An order that crossed with the exit still holds for the rest of the family.
        while let Ok(order) = self.link.controls.try_recv() {
            self.obey(Some(order)).await;
        }
        self.input = Input::default();
        if self.ending.is_none() {
            return (exit, self.family.has_leftovers());
        }
        self.wait_for_family().await;
        (exit, false)
    }

    async fn wait_for_leader(&mut self, mut exits: Signal) -> Exit {
        let mut wanted_terminal = false;
        let is_in_background = !self.family.shares_our_group();
        let may_be_stopped = is_in_background && sys::has_terminal();
        let (mut pause, mut look) = (FIRST_STOP_LOOK, Instant::now() + FIRST_STOP_LOOK);
        loop {
            tokio::select! {
                order = self.link.control(), if !self.owner_gone => self.obey(order).await,
                () = self.input.write_some() => {}
                // A wrapper such as `timeout` goes on waiting when what it runs is stopped.
                () = async { sleep_until(look).await }, if may_be_stopped => {
                    pause = SLOWEST_STOP_LOOK.min(pause * 2);
                    look = Instant::now() + pause;
                    if self.family.waits_for_terminal() {
                        wanted_terminal = true;
                        self.end_with(SIGKILL);
                    }
                }
                _ = exits.recv() => match self.family.poll() {
                    // In our own group it stops along with us, and goes on after `fg`.
                    Ok(Some(Change::Stopped(SIGTTIN | SIGTTOU))) if is_in_background => {
                        wanted_terminal = true;
                        self.end_with(SIGKILL);
                    }
                    Ok(None | Some(Change::Stopped(_))) => {}
                    Ok(Some(_)) if wanted_terminal => return Exit::error(WANTS_TERMINAL),
                    Ok(Some(Change::Exited(code))) => return Exit::code(code),
                    Ok(Some(Change::Killed(signal))) => return Exit::signal(signal),
                    Err(error) => return Exit::error(format!("its exit status was lost: {error}")),
                },
            }
        }
    }

    async fn wait_for_family(&mut self) {
        let mut pause = FIRST_LOOK;
        loop {
            if !self.family.is_alive() {
                let Some(signal) = self.ending.filter(|_| self.family.take_in_strays()) else {
                    return;
                };
                self.end_with(signal);
            } else if self.ending == Some(SIGKILL) {
                // A tree can grow between being listed and being killed.
                self.family.signal(SIGKILL);
            }
            tokio::select! {
                order = self.link.control(), if !self.owner_gone => {
                    self.obey(order).await;
                    pause = FIRST_LOOK;
                }
                () = sleep(pause) => pause = SLOWEST_LOOK.min(pause * 2),
            }
        }
    }

    /// Keeps leftovers company until the run is over; dropping the family then kills them.
    async fn linger(mut self, mut outputs: [Output; 2], _script_file: Option<TempPath>) {
        let reporter = self.link.reporter.clone();
        let until_the_run_ends = async {
            let mut alive = true;
            while !self.owner_gone {
                tokio::select! {
                    order = self.link.control() => match order {
                        // The command has been reported as ended, so no answer is awaited.
                        Some(Control::Pause) => self.family.signal(SIGTSTP),
                        order => self.obey(order).await,
                    },
                    // A group that has emptied has to be forgotten before its number is reused.
                    () = sleep(LEFTOVER_LOOK), if alive => alive = self.family.is_alive(),
                }
            }
        };
        forwarding(&mut outputs, &reporter, until_the_run_ends).await;
    }

    async fn obey(&mut self, order: Option<Control>) {
        self.owner_gone = order.is_none();
        match order.unwrap_or(Control::Kill) {
            Control::Interrupt(signal) if self.family.shares_our_group() => {
                self.ending.get_or_insert(signal);
            }
            Control::Stop(signal) | Control::Interrupt(signal) => self.end_with(signal),
            Control::Kill => self.end_with(SIGKILL),
            Control::Input(bytes) => self.input.push(&bytes),
            Control::CloseInput => self.input.close(),
            Control::Pause => {
                self.family.signal(SIGTSTP);
                self.link.paused().await;
            }
            Control::Resume => self.family.signal(SIGCONT),
        }
    }

    fn end_with(&mut self, signal: i32) {
        if self.ending != Some(SIGKILL) {
            self.ending = Some(signal);
        }
        self.family.signal(signal);
        if signal != SIGKILL {
            // A stopped process would not act on it.
            self.family.signal(SIGCONT);
        }
    }
}
