//! Starting a step's command, steering it, and hearing of its end.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use foldhash::HashMap;
use futures_util::FutureExt;
use tokio::sync::mpsc;

use super::chores::{Attempted, Setback};
use super::listening::Listening;
use super::side_commands::Polled;
use super::state::{RunData, WaveData};
use super::{Core, recording};
use crate::diagnostic::Problem;
use crate::engine::{Answer, Chore, Heard, Input, Ticket};
use crate::exec::kubernetes::{self, KubernetesExecutor};
use crate::exec::{Command, Control, Ending, Exit, Link, RemoteSpec, Report, Reporter, Stdin};
use crate::notice::{Notice, RunId};
use crate::outside::worktree::REPOSITORY_VARIABLES;
use crate::resolve::{Rendered, Resolved, Stall};
use crate::sys::TerminalGuard;
use crate::taskfile::{Kubernetes, ScriptPlace, Text};

pub(super) struct Commands {
    pub all: HashMap<u64, Spawned>,
    reports: mpsc::Sender<(u64, Report)>,
    last_token: u64,
}

/// Kept until its run ends: dropping `controls` kills what the command left behind.
pub(super) struct Spawned {
    pub run: RunId,
    /// Until it exits.
    pub ticket: Option<Ticket>,
    pub controls: mpsc::UnboundedSender<Control>,
    pub listening: Listening,
    pub in_foreground: bool,
    pub interactive: bool,
    probe: Option<Polled>,
    /// The terminal's modes, in case the command is ended before it can put them back.
    modes: Option<TerminalGuard>,
    was_stopped: bool,
}

impl Commands {
    pub fn new(reports: mpsc::Sender<(u64, Report)>) -> Self {
        Self { all: HashMap::default(), reports, last_token: 0 }
    }

    pub fn running(&self) -> impl Iterator<Item = (u64, &Spawned)> {
        self.all
            .iter()
            .filter(|(_, command)| command.ticket.is_some())
            .map(|(token, command)| (*token, command))
    }

    pub fn are_all_gone(&self) -> bool {
        self.running().next().is_none()
    }
}

/// `script` with the run's shell, folder and environment.
pub(super) fn in_surroundings(
    run: &mut RunData,
    wave: &mut WaveData,
    script: String,
) -> Resolved<Command> {
    let (resolver, frame) = (&mut wave.resolver, &mut run.frame);
    let mut command = Command::new(script, resolver.cwd(frame)?);
    command.env.extend(resolver.environment(frame)?);
    command.shell = resolver.shell(frame);
    (command.task, command.run_id) = (run.record.task.clone(), run.record.id.clone());
    command.base_env.clone_from(&wave.order.caller.environment);
    let event = frame.events().first().map_or("", |event| event);
    let own = [
        ("RUNNER_TASK", &*command.task),
        ("RUNNER_RUN_ID", &*command.run_id),
        ("RUNNER_EVENT", event),
    ];
    command.env.extend(own.map(|(name, value)| (name.to_owned(), value.to_owned())));
    command.env.extend(wave.order.queue.clone().map(|name| (super::QUEUE_VARIABLE.into(), name)));
    if let Some(worktree) = run.extra.as_ref().and_then(|extra| extra.worktree.as_ref()) {
        command.cwd = worktree.map(&command.cwd);
        let mut inherited =
            command.base_env.map_or_else(|| std::env::vars_os().collect(), |all| all.to_vec());
        inherited.retain(|(name, _)| !REPOSITORY_VARIABLES.iter().any(|hidden| name == hidden));
        command.base_env = Some(inherited.into());
    }
    Ok(command)
}

fn remote_spec(
    run: &mut RunData,
    wave: &mut WaveData,
    remote: &Kubernetes,
) -> Resolved<RemoteSpec> {
    let dir = wave.resolver.dir(&run.frame);
    let mut text = |text: &Option<Text>| {
        text.as_ref().map(|it| wave.resolver.text(&mut run.frame, it)).transpose()
    };
    Ok(RemoteSpec {
        image: text(&remote.image)?,
        namespace: text(&remote.namespace)?,
        context: text(&remote.context)?,
        cpu: text(&remote.cpu)?,
        memory: text(&remote.memory)?,
        pod: text(&remote.pod)?.map(|path| dir.join(path)),
        start_timeout: remote.start_timeout,
        grace: run.task().supervision.stop.grace,
        sequence: run.commands_started,
        scheduled_at: wave.order.scheduled_at.unwrap_or(run.record.started_at),
    })
}

impl Core {
    pub(super) fn start_command(&mut self, ticket: Ticket, chore: Chore) -> Attempted {
        let id = ticket.run;
        let Chore::Command { place, attempt, alone, interactive, remote } = chore else {
            return Ok(None);
        };
        let (run, wave) = self.run_and_wave(id).ok_or(Stall::Unknown)?;
        let task = run.task().clone();
        let earlier = if run.is_goal { wave.order.earlier_attempts } else { 0 };
        run.frame.set_attempt(attempt.saturating_add(earlier));
        let is_adopted = wave.order.request.adopt && run.is_goal && attempt == 1;
        let Rendered { script, shown } = match wave.resolver.script(&mut run.frame, place) {
            // A step's output is missing: that step was passed over, or its stand-in does not fit.
            Err(Stall::Problem(_))
                if is_adopted || (wave.is_dry() && !run.frame.captured().is_empty()) =>
            {
                let source = task.script(place).map_or("", |script| script.text.source());
                Rendered { script: source.to_owned(), shown: source.to_owned() }
            }
            rendered => rendered?,
        };
        let mut command = in_surroundings(run, wave, script)?;
        if let Some(settings) = task.kubernetes.as_ref().filter(|_| remote) {
            command.remote = Some(remote_spec(run, wave, settings)?);
        }
        // The environment may have brought further secrets.
        let shown = wave.resolver.secrets.mask(&shown).into_owned();
        if wave.is_dry() {
            return self.pretend(id, place, command, shown);
        }
        command.service = task.is_service() && task.last_run() == Some(place);
        let ready = task.ready.as_ref().filter(|_| command.service && !is_adopted);
        let probe = ready.map(|ready| Polled::of(run, wave, &ready.probe)).transpose()?.flatten();
        if let Some((port, ready)) = probe.as_ref().and_then(Polled::taken_port).zip(ready) {
            let problem = Problem::new(format!("port {port} is already in use"))
                .at(ready.span, "something else would pass this");
            return Err(problem
                .help("stop the program that listens there, or choose another port")
                .into());
        }
        let listening = Listening::new(run, place, ready);
        let input = wave.order.input.clone().filter(|_| run.is_goal);
        command.io = self.connect(id, &listening, alone, interactive);
        if input.is_some() {
            command.io.stdin = Stdin::Piped;
        }
        if !remote {
            command.env.extend(self.lock_environment(id));
            command.env.extend(
                self.tokens.iter().filter(|_| !task.is_service()).flat_map(|it| it.environment()),
            );
        }
        self.runs.entry(id).and_modify(|run| run.record.commands.push(shown.clone()));
        if self.runs.get(&id).is_some_and(|run| !run.is_in_history) {
            self.record_start(id);
        }
        self.tell_of(id, |run| Notice::Command { run, text: &shown, alone, interactive });
        self.spawn(ticket, command, listening, probe, interactive);
        if let Some(input) = input {
            self.control(id, Control::Input(input.to_vec()));
            self.control(id, Control::CloseInput);
        }
        Ok(None)
    }

    fn pretend(
        &mut self,
        id: RunId,
        place: ScriptPlace,
        command: Command,
        shown: String,
    ) -> Attempted {
        let text = match command.remote {
            Some(_) => {
                let manifest = kubernetes::manifest(&Command { script: shown, ..command });
                format!(
                    "---\n{}",
                    manifest.map_err(|error| Setback::from(Problem::new(error.to_string())))?
                )
            }
            None => shown,
        };
        let (run, wave) = self.run_and_wave(id).ok_or(Stall::Unknown)?;
        wave.would_run.insert(run.task().name.clone());
        let into = run.task().script(place).and_then(|script| script.into.clone());
        run.frame.capture(into.map(|name| (name.clone(), format!("<{name}>"))));
        self.tell_of(id, |run| Notice::Command {
            run,
            text: text.trim_end(),
            alone: true,
            interactive: false,
        });
        self.tell_of(id, |run| Notice::CommandEnded { run });
        Ok(Some(Answer::Exited(0)))
    }

    fn spawn(
        &mut self,
        ticket: Ticket,
        command: Command,
        listening: Listening,
        probe: Option<Polled>,
        interactive: bool,
    ) {
        self.commands.last_token += 1;
        let token = self.commands.last_token;
        let reporter = Reporter { token, sender: self.commands.reports.clone() };
        let (link, controls) = Link::new(reporter.clone());
        let in_foreground = command.io.foreground && command.remote.is_none();
        let modes = in_foreground.then(TerminalGuard::save).flatten();
        let executor = match command.remote {
            Some(_) => self
                .setup
                .remote_executor
                .get_or_insert_with(|| Arc::new(KubernetesExecutor::new()))
                .clone(),
            None => self.setup.executor.clone(),
        };
        tokio::spawn(async move {
            let execution = AssertUnwindSafe(async { executor.execute(command, link).await });
            let exit = execution
                .catch_unwind()
                .await
                .unwrap_or_else(|_| Exit::error("its executor panicked"));
            reporter.send(Report::Exited(exit)).await;
        });
        let spawned = Spawned {
            run: ticket.run,
            ticket: Some(ticket),
            controls,
            listening,
            in_foreground,
            interactive,
            probe,
            modes,
            was_stopped: false,
        };
        self.commands.all.insert(token, spawned);
        if let Some(run) = self.runs.get_mut(&ticket.run) {
            run.command = Some(token);
            run.commands.push(token);
            run.commands_started += 1;
        }
    }

    pub(super) fn control(&mut self, id: RunId, control: Control) {
        let Some(run) = self.runs.get(&id) else { return };
        let signal = match control {
            Control::Stop(signal) | Control::Interrupt(signal) => Some(signal),
            Control::Kill => Some(libc::SIGKILL),
            _ => None,
        };
        if let Some(command) = run.command.and_then(|token| self.commands.all.get_mut(&token)) {
            command.was_stopped |= signal.is_some();
            let _ = command.controls.send(control);
        } else if let (Some((ticket, _)), Some(signal)) = (run.chore, signal) {
            // It is still waiting for an `sh=` value.
            self.abort(id);
            self.inputs.push_back(Input::Answer(ticket, Ok(Answer::Exited(128 + signal))));
        }
    }

    pub(super) fn write_input(&mut self, task: &str, bytes: &[u8]) -> bool {
        let is_named = |command: &Spawned| {
            self.runs.get(&command.run).is_some_and(|run| run.task().name == task)
        };
        let named = self.commands.running().filter(|(_, command)| is_named(command));
        named
            .filter(|(_, command)| command.controls.send(Control::Input(bytes.to_vec())).is_ok())
            .count()
            > 0
    }

    /// Ends whatever the run's commands have left behind.
    pub(super) fn release_commands(&mut self, id: RunId) {
        for token in
            self.runs.get_mut(&id).map(|run| std::mem::take(&mut run.commands)).unwrap_or_default()
        {
            self.commands.all.remove(&token);
        }
    }

    pub(super) fn on_report(&mut self, token: u64, report: Report) {
        let Some(command) = self.commands.all.get_mut(&token) else { return };
        let id = command.run;
        match report {
            Report::Started { .. } => {
                self.inputs.push_back(Input::Heard(id, Heard::Started));
                if let Some((probe, run)) = command.probe.take().zip(self.runs.get_mut(&id)) {
                    let passed = move |core: &mut Core, ()| {
                        if core.runs.get(&id).is_some_and(|run| run.command == Some(token)) {
                            core.inputs.push_back(Input::Heard(id, Heard::Ready));
                        }
                    };
                    run.extra().probe = Some(
                        self.background
                            .spawn(probe.until_ready(self.setup.executor.clone()), passed),
                    );
                }
            }
            Report::Output(stream, bytes) => self.on_output(token, stream, bytes),
            Report::Paused => self.signals.paused(token),
            Report::Exited(exit) => self.on_exit(token, exit),
        }
    }

    fn on_exit(&mut self, token: u64, exit: Exit) {
        self.signals.paused(token);
        let captured = self.finish_output(token);
        let Some(command) = self.commands.all.get_mut(&token) else { return };
        let (id, interactive) = (command.run, command.interactive);
        let Some(ticket) = command.ticket.take() else { return };
        let ended_itself = !command.was_stopped && matches!(exit.ending, Ending::Code(_));
        if let Some(modes) = command.modes.take().filter(|_| ended_itself) {
            // It may have changed them on purpose, as `stty sane` does.
            modes.leave();
        }
        self.reclaim_tokens();
        let code = exit.status();
        if interactive {
            self.interactive_ended(code);
        }
        let Some(run) = self.runs.get_mut(&id) else { return };
        run.command = None;
        recording::add_cost(&mut run.record, exit.remote);
        run.extra.iter_mut().for_each(|extra| extra.probe = None);
        if code != 0 {
            run.extra().exit = Some(exit);
        }
        self.tell_of(id, |run| Notice::CommandEnded { run });
        if let Some(fault) = self.engine.retry_to_vet(id, code)
            && (self.setup.observers.iter_mut())
                .any(|observer| observer.wants_retry(id, fault.code(), fault.is_timeout()))
        {
            self.inputs.push_back(Input::Heard(id, Heard::RetryPattern));
        }
        let answer = captured.map(|()| Answer::Exited(code)).map_err(Into::into);
        self.answer(ticket, answer);
    }
}
