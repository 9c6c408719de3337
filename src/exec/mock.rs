//! An executor for tests: it starts nothing, and answers as it is told to.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{Command, Control, Execution, Executor, Exit, Link, Stream};
use crate::sync::lock;

/// Records the commands that it is given, and replies by rule. Clones share rules and record.
///
/// The first rule whose text is in a command's script decides. With none, the command succeeds.
///
/// ```
/// use runner::exec::mock::{MockExecutor, Reply};
///
/// let executor = MockExecutor::new()
///     .on("git describe", Reply::success().stdout("v1.2\n"))
///     .on_each("deploy", [Reply::exit(75).stderr("busy\n"), Reply::success()]);
/// assert!(executor.commands().is_empty());
/// ```
#[derive(Clone, Debug, Default)]
pub struct MockExecutor(Arc<Mutex<State>>);

#[derive(Debug, Default)]
struct State {
    rules: Vec<(String, VecDeque<Reply>)>,
    commands: Vec<Command>,
}

impl MockExecutor {
    /// An executor under which every command succeeds at once.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives `reply` to every command whose script contains `text`.
    #[must_use]
    pub fn on(self, text: impl Into<String>, reply: Reply) -> Self {
        self.on_each(text, [reply])
    }

    /// Gives such commands these replies in turn, and the last one from then on.
    #[must_use]
    pub fn on_each(
        self,
        text: impl Into<String>,
        replies: impl IntoIterator<Item = Reply>,
    ) -> Self {
        self.state().rules.push((text.into(), replies.into_iter().collect()));
        self
    }

    /// The commands so far, in the order in which they came.
    pub fn commands(&self) -> Vec<Command> {
        self.state().commands.clone()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.0)
    }
}

impl Executor for MockExecutor {
    fn execute(&self, command: Command, link: Link) -> Execution {
        let mut state = self.state();
        let rule = state.rules.iter_mut().find(|(text, _)| command.script.contains(text.as_str()));
        let reply = rule.and_then(|(_, replies)| match replies.len() {
            1 => replies.front().cloned(),
            _ => replies.pop_front(),
        });
        let merged = command.io.merged;
        state.commands.push(command);
        Box::pin(reply.unwrap_or_else(Reply::success).play(merged, link))
    }
}

/// What a mocked command does: it prints at once, takes its time, and ends.
#[derive(Clone, Debug)]
#[must_use]
pub struct Reply {
    exit: Exit,
    output: Vec<(Stream, Vec<u8>)>,
    duration: Duration,
    ignores_stop: bool,
}

impl Reply {
    /// Exits with 0.
    pub fn success() -> Self {
        Self::exit(0)
    }

    /// Exits with `code`.
    pub fn exit(code: i32) -> Self {
        let exit = Exit::code(code);
        Self { exit, output: Vec::new(), duration: Duration::ZERO, ignores_stop: false }
    }

    /// Runs until it is stopped or killed.
    pub fn hang() -> Self {
        Self::success().after(Duration::MAX)
    }

    /// Prints `bytes` to standard output, after whatever it prints already.
    pub fn stdout(mut self, bytes: impl Into<Vec<u8>>) -> Self {
        self.output.push((Stream::Stdout, bytes.into()));
        self
    }

    /// Prints `bytes` to standard error, after whatever it prints already.
    pub fn stderr(mut self, bytes: impl Into<Vec<u8>>) -> Self {
        self.output.push((Stream::Stderr, bytes.into()));
        self
    }

    /// Ends only after `duration`, not counting pauses.
    pub fn after(self, duration: Duration) -> Self {
        Self { duration, ..self }
    }

    /// Goes on when it is asked to stop, so that it has to be killed.
    pub fn ignoring_stop(self) -> Self {
        Self { ignores_stop: true, ..self }
    }

    async fn play(self, merged: bool, mut link: Link) -> Exit {
        link.started(None).await;
        for (stream, bytes) in self.output {
            link.output(if merged { Stream::Stdout } else { stream }, bytes).await;
        }
        let (mut remaining, mut paused) = (self.duration, false);
        while paused || !remaining.is_zero() {
            let since = Instant::now();
            let order = tokio::select! {
                biased;
                order = link.control() => order.unwrap_or(Control::Kill),
                () = sleep(remaining), if !paused => break,
            };
            if !paused {
                remaining = remaining.saturating_sub(since.elapsed());
            }
            match order {
                Control::Stop(signal) | Control::Interrupt(signal) if !self.ignores_stop => {
                    return Exit::signal(signal);
                }
                Control::Kill => return Exit::signal(libc::SIGKILL),
                Control::Pause => {
                    paused = true;
                    link.paused().await;
                }
                Control::Resume | Control::Stop(_) | Control::Interrupt(_) => paused = false,
                Control::Input(_) | Control::CloseInput => {}
            }
        }
        self.exit
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::{Report, Reporter};

    async fn run(mock: &MockExecutor, script: &str, orders: &[Control]) -> (i32, Vec<Report>) {
        let (sender, mut reports) = tokio::sync::mpsc::channel(16);
        let (link, controls) = Link::new(Reporter { token: 0, sender });
        orders.iter().for_each(|order| controls.send(order.clone()).unwrap());
        let exit = mock.execute(Command::new(script, "/"), link).await;
        let reports = std::iter::from_fn(|| reports.try_recv().ok()).skip(1);
        (exit.status(), reports.map(|(_, report)| report).collect())
    }

    #[tokio::test]
    async fn replies_come_in_turn_and_the_last_one_stays() {
        let mock = MockExecutor::new().on_each("a", [Reply::exit(1).stderr("x"), Reply::exit(2)]);
        let printed = vec![Report::Output(Stream::Stderr, b"x".into())];
        assert_eq!(run(&mock, "a", &[]).await, (1, printed));
        for (script, code) in [("a", 2), ("bab", 2), ("b", 0)] {
            assert_eq!(run(&mock, script, &[]).await.0, code);
        }
        assert_eq!(mock.clone().commands()[2].script, "bab");
    }

    #[tokio::test]
    async fn a_hanging_command_obeys_orders() {
        let mock =
            MockExecutor::new().on("a", Reply::hang()).on("b", Reply::hang().ignoring_stop());
        let orders = [Control::Pause, Control::Stop(15), Control::Kill];
        assert_eq!(run(&mock, "a", &orders).await, (143, vec![Report::Paused]));
        assert_eq!(run(&mock, "b", &orders).await.0, 137);
    }
}
