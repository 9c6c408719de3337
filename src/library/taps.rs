//! The observer behind a script's extra writers and its retry predicate.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::board::Board;
use super::{Error, guarded, lock};
use crate::exec::Stream;
use crate::notice::{Notice, Observer, RunId};

/// An attempt that has just failed, as [`Script::retry_if`](super::Script::retry_if) sees it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FailedAttempt {
    /// Which attempt it was, counted from 1.
    pub number: u32,
    /// 124 after a timeout, 128+N after signal N.
    pub exit_code: i32,
    /// Whether it was stopped by the attempt or idle timeout.
    pub timed_out: bool,
    /// Its standard output, within the bound of a [`RunHandle`](super::RunHandle).
    pub stdout: Vec<u8>,
    /// Its standard error, within the same bound.
    pub stderr: Vec<u8>,
}

pub(super) type Predicate = Arc<dyn Fn(&FailedAttempt) -> bool + Send + Sync>;
pub(super) type Writer = (Stream, Arc<Mutex<dyn Write + Send>>);

/// It comes before the relay, which hands out the result.
pub(super) struct Taps {
    pub board: Arc<Mutex<Board>>,
    pub writers: Vec<Writer>,
    pub predicate: Option<Predicate>,
    pub failed_attempts: u32,
    /// The first error of a writer.
    pub error: Option<Error>,
}

impl Observer for Taps {
    fn notice(&mut self, notice: Notice<'_>) {
        let Notice::Output { stream, bytes, .. } = notice else { return };
        self.writers.retain(|(wanted, writer)| {
            let write = || {
                let mut writer = lock(writer);
                writer.write_all(bytes).and_then(|()| writer.flush())
            };
            if *wanted != stream {
                return true;
            }
            let written = guarded(write).unwrap_or_else(|panic| Err(io::Error::other(panic)));
            let Err(cause) = written else { return true };
            self.error.get_or_insert(Error::io(format!("cannot write the output: {cause}")));
            false
        });
    }

    fn flush(&mut self) -> Option<Instant> {
        lock(&self.board).spoil_results(self.error.as_ref()?);
        None
    }

    fn wants_retry(&mut self, run: RunId, exit_code: i32, timed_out: bool) -> bool {
        self.failed_attempts += 1;
        let run = lock(&self.board).run(run);
        let Some((predicate, run)) = self.predicate.as_ref().zip(run) else { return false };
        let run = lock(&run);
        let (stdout, stderr) = (run.output.stdout.clone().into(), run.output.stderr.clone().into());
        drop(run);
        let attempt =
            FailedAttempt { number: self.failed_attempts, exit_code, timed_out, stdout, stderr };
        guarded(|| predicate(&attempt)).unwrap_or(false)
    }
}
