//! `confirm`: one question at a time, when no command has the terminal.

use std::collections::VecDeque;
use std::io::{self, IsTerminal, Write};
use std::sync::{Arc, Weak};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::Core;
use super::chores::Attempted;
use crate::diagnostic::{Problem, Span};
use crate::engine::{Answer, Ticket};
use crate::notice::Notice;
use crate::resolve::Stall;

#[derive(Default)]
pub(super) struct Prompts {
    waiting: VecDeque<(Ticket, String, Span)>,
    /// The question on the screen. Its reader gives up once the token is dropped.
    open: Option<(Ticket, Option<Arc<()>>)>,
}

impl Core {
    pub(super) fn confirm(&mut self, ticket: Ticket) -> Attempted {
        let can_ask = self.setup.owns_process && io::stdin().is_terminal();
        let (run, wave) = self.run_and_wave(ticket.run).ok_or(Stall::Unknown)?;
        let text = run.instance.task.confirm.as_ref().ok_or(Stall::Unknown)?;
        let question = wave.resolver.text(&mut run.frame, text)?;
        let (question, span) = (wave.resolver.secrets.mask(&question).into_owned(), text.span);
        if !can_ask {
            let problem =
                Problem::new("it has to be confirmed, and there is no terminal to ask on")
                    .at(span, "the question");
            return Err(problem.help("`--yes` answers it").into());
        }
        self.prompts.waiting.push_back((ticket, question, span));
        Ok(None)
    }

    pub(super) fn withdraw_question(&mut self, ticket: Ticket) {
        self.prompts.waiting.retain(|(asker, ..)| *asker != ticket);
        self.prompts
            .open
            .iter_mut()
            .filter(|(asker, _)| *asker == ticket)
            .for_each(|(_, token)| *token = None);
    }

    pub(super) fn ask_next_question(&mut self) {
        if self.prompts.waiting.is_empty()
            || self.prompts.open.is_some()
            || self.commands.running().any(|(_, it)| it.in_foreground)
        {
            return;
        }
        let Some((ticket, question, span)) = self.prompts.waiting.pop_front() else { return };
        let token = Arc::new(());
        let wanted = Arc::downgrade(&token);
        self.prompts.open = Some((ticket, Some(token)));
        self.tell(Notice::ScreenLent);
        self.background.complete(
            move || ask(&question, &wanted),
            move |core, agreed| {
                core.prompts.open = None;
                core.tell(Notice::ScreenReturned);
                let refusal =
                    || Problem::new("it was not confirmed").at(span, "the question").into();
                core.answer(ticket, agreed.then_some(Answer::Done).ok_or_else(refusal));
            },
        );
    }
}

/// Reads byte by byte, so that what is typed ahead is left for the task.
fn ask(question: &str, wanted: &Weak<()>) -> bool {
    let _ = io::stderr().write_all(format!("{question} [y/N] ").as_bytes());
    let (stdin, mut line, mut byte) = (io::stdin(), Vec::new(), [0]);
    let patience = Timespec { tv_sec: 0, tv_nsec: 50_000_000 };
    while wanted.strong_count() > 0 {
        if !poll(&mut [PollFd::new(&stdin, PollFlags::IN)], Some(&patience))
            .is_ok_and(|ready| ready > 0)
        {
            continue;
        }
        match rustix::io::retry_on_intr(|| rustix::io::read(&stdin, &mut byte)) {
            Ok(1) if matches!(byte[0], b'\n' | b'\r') => {
                return matches!(&line.trim_ascii().to_ascii_lowercase()[..], b"y" | b"yes");
            }
            Ok(1) => line.push(byte[0]),
            _ => break,
        }
    }
    let _ = writeln!(io::stderr());
    false
}
