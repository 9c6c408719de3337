//! What an orchestrator tells whoever shows its work. Secrets are masked before they get here.

use std::time::Instant;

use crate::diagnostic::Problem;
use crate::exec::{Io, Stream};
use crate::record::{RunRecord, RunState};
use crate::taskfile::{Project, Task};

/// Numbers the runs of one orchestrator in the order planned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct RunId(pub u64);

/// Numbers the waves of one orchestrator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct WaveId(pub u64);

/// A run as it stands at the time of a notice.
#[derive(Clone, Copy)]
pub(crate) struct RunView<'a> {
    pub id: RunId,
    pub wave: WaveId,
    /// The run that this is an `each` instance or a phase of. Such a whole runs no step itself.
    pub part_of: Option<RunId>,
    pub project: &'a Project,
    pub task: &'a Task,
    pub record: &'a RunRecord,
    /// Its wave is one of a queue's many, whose failures and end come as notes.
    pub is_for_queue: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Level {
    /// For `-v`, such as the reason for a rerun.
    Detail,
    /// Hidden by `-s`, such as a coming retry.
    Info,
    Warning,
}

/// One reason for a task to run.
#[derive(Clone, Debug, serde::Serialize)]
pub(crate) struct Explanation {
    pub kind: &'static str,
    /// The file, variable or task that it is about.
    pub subject: Option<String>,
    pub text: String,
}

#[derive(Clone, Copy)]
pub(crate) enum Notice<'a> {
    WaveStarted {
        wave: WaveId,
    },
    /// The first notice of every run. Its state is `Scheduled`.
    Planned {
        run: RunView<'a>,
    },
    /// The run stands for a goal of `wave`, which may have joined a run of another.
    Goal {
        wave: WaveId,
        run: RunView<'a>,
    },
    /// In a dry run: why a task with `sources` would run. With no reason, it is up to date.
    Judged {
        run: RunView<'a>,
        reasons: &'a [Explanation],
    },
    /// Its record has the new state. A final state comes as `Finished` instead.
    State {
        run: RunView<'a>,
        from: RunState,
    },
    /// A command is about to start. If it is `alone`, no other task can print or read until the
    /// run's next notice that is not `Output`, and whatever it does not capture goes straight to
    /// the real streams: the display has to be off the screen when this notice returns.
    Command {
        run: RunView<'a>,
        text: &'a str,
        alone: bool,
        interactive: bool,
    },
    CommandEnded {
        run: RunView<'a>,
    },
    /// Its output is about to be replayed from the cache. `alone` is as for a command.
    Restored {
        run: RunView<'a>,
        alone: bool,
    },
    /// Any stretch of bytes. It may come after `CommandEnded`, or after `Restored`.
    Output {
        run: RunView<'a>,
        stream: Stream,
        bytes: &'a [u8],
    },
    Event {
        name: &'a str,
        wave: WaveId,
        run: Option<RunView<'a>>,
    },
    Note {
        level: Level,
        text: &'a str,
        run: Option<RunView<'a>>,
    },
    /// The last notice of every run. `problem` says where and why it failed. It is `None` when
    /// the failure is only that of a part or of a task that it called.
    Finished {
        run: RunView<'a>,
        from: RunState,
        problem: Option<&'a Problem>,
    },
    /// All has ended but for services that are to stay up. `failure` is the run whose problem set
    /// the exit code; an interrupted wave has a code and may have no such run.
    WaveFinished {
        wave: WaveId,
        exit_code: i32,
        failure: Option<RunId>,
    },
    /// Another party wants the screen, for a question or after Ctrl-Z, until `ScreenReturned`.
    ScreenLent,
    ScreenReturned,
}

/// Receives every notice, in order, on the orchestrator's own task.
pub(crate) trait Observer: Send {
    fn notice(&mut self, notice: Notice<'_>);

    /// Called whenever the orchestrator is about to wait: the time to write and to draw. Returns
    /// when it wants the next call even if nothing happens.
    fn flush(&mut self) -> Option<Instant> {
        None
    }

    /// How to connect a command. The first observer with an answer decides; with none, output is
    /// captured. The orchestrator may capture more than is asked for, when it has to read along.
    fn connect(&self, _alone: bool, _interactive: bool) -> Option<Io> {
        None
    }

    /// In a wave that vets retries: whether the attempt that has just failed gets another.
    fn wants_retry(&mut self, _run: RunId, _exit_code: i32, _timed_out: bool) -> bool {
        false
    }

    /// Whether the reader of the output has gone, which stops every run as SIGPIPE would.
    fn is_closed(&self) -> bool {
        false
    }

    /// Called once, after the last notice. An error says what could not be written.
    fn finish(&mut self) -> Result<(), Problem> {
        Ok(())
    }
}
