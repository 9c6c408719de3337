//! The observer that passes the core's notices on to the board and the subscribers.

use std::sync::Weak;
use std::time::Instant;

use super::session::Session;
use super::{events, lock};
use crate::notice::{Level, Notice, Observer};

pub(super) struct Relay(pub Weak<Session>);

impl Observer for Relay {
    fn notice(&mut self, notice: Notice<'_>) {
        let Some(session) = self.0.upgrade() else { return };
        let board = || lock(&session.board);
        match notice {
            Notice::WaveStarted { wave } => drop(board().open_waves.insert(wave)),
            Notice::Planned { run } => board().planned(run),
            Notice::Goal { wave, run } => board().assign(wave, run),
            Notice::State { run, .. } | Notice::Command { run, .. } => board().update(run),
            Notice::Output { run, stream, bytes } => board().add_output(run, stream, bytes),
            Notice::Finished { run, problem, .. } => board().finished(run, problem),
            Notice::WaveFinished { wave, .. } => {
                board().abandon(wave, "stopped on request");
                events::forget_trigger(&session, wave);
            }
            Notice::Event { name, wave, run } => events::deliver(&session, name, wave, run),
            Notice::Note { level: Level::Warning, text, run } => match run {
                Some(run) => session.warn(&format!("{}: {text}", run.record.label)),
                None => session.warn(text),
            },
            _ => {}
        }
    }

    fn flush(&mut self) -> Option<Instant> {
        let session = self.0.upgrade()?;
        let mut board = lock(&session.board);
        board.publish_results();
        if board.open_waves.is_empty() {
            session.rest.send_modify(|_| {});
        }
        None
    }
}
