//! The two-way connection between a running command and whoever started it.

use tokio::sync::mpsc;

/// One of a command's two output streams.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Stream {
    /// Standard output.
    Stdout,
    /// Standard error.
    Stderr,
}

/// An order to a running command.
// Keepers are sent these by position, so new ones go at the end.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum Control {
    /// Send this signal to the command and all that it started: it is asked to end.
    Stop(i32),
    /// As `Stop`, but `runner` itself got this signal from the terminal, so a command that
    /// shares its process group has it already.
    Interrupt(i32),
    /// End it at once.
    Kill,
    /// Write these bytes to its standard input.
    Input(Vec<u8>),
    /// Close its standard input.
    CloseInput,
    /// Suspend it, as Ctrl-Z does. The executor calls [`Link::paused`] once it has.
    Pause,
    /// Let it go on.
    Resume,
}

/// What a running command tells its owner.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Report {
    Started { pid: Option<u32> },
    Output(Stream, Vec<u8>),
    Paused,
    Exited(super::Exit),
}

/// Sends reports, each marked with the number that the owner gave the command.
///
/// The channel is bounded, so a command that prints faster than its owner reads is slowed down.
#[derive(Clone, Debug)]
pub(crate) struct Reporter {
    pub token: u64,
    pub sender: mpsc::Sender<(u64, Report)>,
}

impl Reporter {
    pub async fn send(&self, report: Report) {
        // An owner that has gone has no use for the report.
        let _ = self.sender.send((self.token, report)).await;
    }
}

/// An executor's end of the connection.
#[derive(Debug)]
pub struct Link {
    pub(crate) reporter: Reporter,
    pub(crate) controls: mpsc::UnboundedReceiver<Control>,
}

impl Link {
    /// A link, and the sender that steers its command.
    pub(crate) fn new(reporter: Reporter) -> (Self, mpsc::UnboundedSender<Control>) {
        let (sender, controls) = mpsc::unbounded_channel();
        (Self { reporter, controls }, sender)
    }

    /// Says that the command is running, with its process id if it has one on this machine.
    pub async fn started(&self, pid: Option<u32>) {
        self.reporter.send(Report::Started { pid }).await;
    }

    /// Hands on what the command printed.
    pub async fn output(&self, stream: Stream, bytes: Vec<u8>) {
        self.reporter.send(Report::Output(stream, bytes)).await;
    }

    /// Answers [`Control::Pause`].
    pub async fn paused(&self) {
        self.reporter.send(Report::Paused).await;
    }

    /// The next order. `None` means that the run is over or its owner has gone: whatever is
    /// left of the command has to end. Safe to use in `select!`.
    pub async fn control(&mut self) -> Option<Control> {
        self.controls.recv().await
    }
}
