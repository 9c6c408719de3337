//! Answering the engine's chores. One that lacks an `sh=` value is put aside and begun again.

use std::time::Duration;

use tokio::time::timeout;

use super::Core;
use super::side_commands::{self, evaluate_shell};
use super::state::blocking;
use crate::diagnostic::{Problem, Span};
use crate::engine::{Answer, Chore, Fault, Input, Ticket};
use crate::notice::{Level, RunId, WaveId};
use crate::outside::webhook;
use crate::resolve::{Resolved, ShellCall, Stall};
use crate::store::history::record_json;
use crate::taskfile::{Check, Step};

/// The supervisor answers sooner than this, unless the service is still starting.
const UNREMARKED_WAIT: Duration = Duration::from_millis(500);

/// `None` means that the answer comes later.
pub(super) type Attempted = Result<Option<Answer>, Setback>;

pub(super) enum Setback {
    Stall(Stall),
    Fault(Fault),
}

impl From<Stall> for Setback {
    fn from(stall: Stall) -> Self {
        Self::Stall(stall)
    }
}

impl From<Problem> for Setback {
    fn from(problem: Problem) -> Self {
        Self::Fault(problem.into())
    }
}

impl Core {
    pub(super) fn take_on(&mut self, ticket: Ticket, chore: Chore) {
        let id = ticket.run;
        let Some(run) = self.runs.get_mut(&id) else { return };
        run.chore = Some((ticket, chore));
        let wave = run.wave;
        let attempted = match chore {
            Chore::Reuse => self.reuse(ticket),
            Chore::Confirm => self.confirm(ticket),
            Chore::Bind { step } => self.bind(id, step),
            Chore::Lock { lender, wait } => self.lock(ticket, lender, wait),
            Chore::Require(index) => self.require(ticket, index),
            Chore::Expand => self.expand(id),
            Chore::Prepare => self.prepare(ticket),
            Chore::Command { .. } => self.start_command(ticket, chore),
            Chore::Checkpoint(step) => self.checkpoint(ticket, step),
            Chore::Conclude { succeeded } => self.conclude(ticket, succeeded),
        };
        match attempted {
            Ok(None) => {}
            Ok(Some(answer)) => self.answer(ticket, Ok(answer)),
            Err(Setback::Fault(fault)) => self.answer(ticket, Err(fault)),
            Err(Setback::Stall(Stall::Shell(call, span))) => {
                self.run_shell(wave, call, span);
                self.waves.entry(wave).and_modify(|wave| wave.parked.push(ticket));
            }
            Err(Setback::Stall(stall)) => self.answer(ticket, Err(stall.into_fault())),
        }
    }

    pub(super) fn answer(&mut self, ticket: Ticket, answer: Result<Answer, Fault>) {
        if let Some(run) = self.runs.get_mut(&ticket.run)
            && run.chore.take_if(|(own, _)| *own == ticket).is_some()
        {
            run.job = None;
            self.inputs.push_back(Input::Answer(ticket, answer));
        }
    }

    pub(super) fn abort(&mut self, id: RunId) {
        let Some((run, wave)) = self.run_and_wave(id) else { return };
        run.job = None;
        let Some((ticket, _)) = run.chore.take() else { return };
        wave.parked.retain(|parked| *parked != ticket);
        if wave.parked.is_empty() && wave.parked_deliveries.is_empty() {
            wave.shells.clear();
        }
        self.withdraw_question(ticket);
    }

    pub(super) fn is_wanted(&self, ticket: Ticket) -> bool {
        self.runs
            .get(&ticket.run)
            .is_some_and(|run| run.chore.is_some_and(|(own, _)| own == ticket))
    }

    /// Answers with what `work` gives, unless the chore is aborted first.
    pub(super) fn answer_later(
        &mut self,
        ticket: Ticket,
        work: impl Future<Output = Result<Answer, Fault>> + Send + 'static,
    ) -> Attempted {
        let job = self.background.spawn(work, move |core, answer| core.answer(ticket, answer));
        self.runs.entry(ticket.run).and_modify(|run| run.job = Some(job));
        Ok(None)
    }

    pub(super) fn run_shell(&mut self, id: WaveId, call: ShellCall, span: Span) {
        let Some(wave) = self.waves.get_mut(&id).filter(|wave| !wave.shells.contains_key(&call))
        else {
            return;
        };
        let inherited = wave.order.caller.environment.clone();
        let work = evaluate_shell(
            self.setup.executor.clone(),
            &call,
            span,
            inherited,
            self.setup.owns_process,
        );
        let key = call.clone();
        let job = self.background.spawn(work, move |core, output| {
            let Some(wave) = core.waves.get_mut(&id) else { return };
            wave.shells.remove(&call);
            wave.resolver.supply(call, output);
            let deliveries = std::mem::take(&mut wave.parked_deliveries);
            for ticket in std::mem::take(&mut wave.parked) {
                let chore = core.runs.get(&ticket.run).and_then(|run| run.chore);
                chore.into_iter().for_each(|(ticket, chore)| core.take_on(ticket, chore));
            }
            deliveries.into_iter().for_each(|delivery| core.deliver(delivery));
        });
        wave.shells.insert(key, job);
    }

    fn reuse(&mut self, ticket: Ticket) -> Attempted {
        let Some(is_held) = self.setup.held_elsewhere.clone() else {
            return Ok(Some(Answer::Done));
        };
        let label = self.runs.get(&ticket.run).ok_or(Stall::Unknown)?.record.label.clone();
        let mut asking = Box::pin(blocking(move || is_held(&label)));
        let briefly = async { (timeout(UNREMARKED_WAIT, &mut asking).await, asking) };
        let job = self.background.spawn(briefly, move |core, (is_held, asking)| match is_held {
            Ok(is_held) => core.reused(ticket, is_held),
            Err(_) if core.is_wanted(ticket) => {
                core.note(ticket.run, Level::Info, "waits for its start in the background");
                let job = core.background.spawn(asking, move |core, it| core.reused(ticket, it));
                core.runs.entry(ticket.run).and_modify(|run| run.job = Some(job));
            }
            Err(_) => {}
        });
        self.runs.entry(ticket.run).and_modify(|run| run.job = Some(job));
        Ok(None)
    }

    fn reused(&mut self, ticket: Ticket, is_held: Option<bool>) {
        let is_held = is_held == Some(true);
        if is_held && self.is_wanted(ticket) {
            self.note(ticket.run, Level::Info, "is already up in the background, and stays up");
        }
        self.answer(ticket, Ok(if is_held { Answer::UpToDate } else { Answer::Done }));
    }

    fn bind(&mut self, id: RunId, step: Option<usize>) -> Attempted {
        let (run, wave) = self.run_and_wave(id).ok_or(Stall::Unknown)?;
        let task = run.task().clone();
        let references = match step.and_then(|step| task.steps.get(step)) {
            Some(Step::Call(call)) => std::slice::from_ref(call),
            _ => &task.needs[..],
        };
        let bound =
            references.iter().map(|reference| wave.resolver.bind(&mut run.frame, reference));
        Ok(Some(Answer::Bound(bound.collect::<Resolved<_>>()?)))
    }

    fn expand(&mut self, id: RunId) -> Attempted {
        let (run, wave) = self.run_and_wave(id).ok_or(Stall::Unknown)?;
        let each = run.instance.task.each.as_ref().ok_or(Stall::Unknown)?;
        Ok(Some(Answer::Items(wave.resolver.items(&mut run.frame, each)?)))
    }

    fn require(&mut self, ticket: Ticket, index: usize) -> Attempted {
        let (executor, owns_process) = (self.setup.executor.clone(), self.setup.owns_process);
        let (run, wave) = self.run_and_wave(ticket.run).ok_or(Stall::Unknown)?;
        let task = run.task().clone();
        let requirement = task.supervision.requirements.get(index).ok_or(Stall::Unknown)?;
        let message = requirement
            .message
            .as_ref()
            .map(|text| wave.resolver.text(&mut run.frame, text))
            .transpose()?;
        let span = requirement.span;
        let verdict = move |result: Result<(), String>| match result {
            Ok(()) => Answer::Done,
            Err(cause) => Answer::Unmet(match message {
                Some(message) => Problem::new(message).at(span, "not met").help(cause),
                None => {
                    Problem::new(format!("a requirement is not met: {cause}")).at(span, "not met")
                }
            }),
        };
        match &requirement.check {
            Check::PreviousSuccess => {
                let is_forced = wave.order.force;
                self.flush_history();
                let previous = self.history.store.previous_result(&task.name);
                Ok(Some(verdict(match previous.filter(|state| !state.is_ok() && !is_forced) {
                    Some(state) => {
                        Err(format!("its previous run ended as {state}; `--force` runs it anyway"))
                    }
                    None => Ok(()),
                })))
            }
            Check::Shell(text) => {
                let mut command = side_commands::beside(run, wave, text)?;
                command.io.foreground = owns_process;
                self.answer_later(ticket, async move {
                    Ok(verdict(side_commands::check(executor, command).await))
                })
            }
            Check::Webhook(url) => {
                let (url, body) =
                    (wave.resolver.text(&mut run.frame, url)?, record_json(&run.record));
                let asked = blocking(move || webhook::ask(&url, &body));
                self.answer_later(ticket, async move {
                    Ok(verdict(asked.await.unwrap_or(Err("no answer".into()))))
                })
            }
        }
    }
}

impl Stall {
    fn into_fault(self) -> Fault {
        match self {
            Self::Failed(problem) => problem.into(),
            other => Fault::bad_input(other.into_problem()),
        }
    }
}
