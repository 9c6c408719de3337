//! Before a run's first attempt and after its last: freshness, outputs and the worktree.

use std::sync::Arc;

use super::Core;
use super::chores::Attempted;
use crate::diagnostic::{Problem, display_path};
use crate::engine::{Answer, Fault, Ticket};
use crate::fresh::{self, FreshError, Freshness, Inputs, Verdict};
use crate::notice::{Explanation, Level, Notice, RunId};
use crate::outside::worktree::Worktree;
use crate::resolve::Stall;
use crate::taskfile::{Kind, Text};

/// `-v` shows no more reasons for a rerun than this; `--why` shows all.
const MOST_REASONS: usize = 3;

#[derive(Default)]
pub(super) struct LazyFreshness(Option<Arc<Freshness>>);

impl LazyFreshness {
    pub fn tidy(&self) {
        self.0.iter().for_each(|freshness| freshness.tidy());
    }
}

fn problem(error: &FreshError, patterns: &[Text]) -> Problem {
    let mut problem = Problem::new(error.to_string());
    let named =
        patterns.iter().find(|text| problem.message.ends_with(text.source())).or(patterns.first());
    problem.labels.extend(named.map(|text| (text.span, "declared here".to_owned())));
    problem
}

impl Core {
    fn freshness(&mut self) -> Arc<Freshness> {
        let make = || Arc::new(Freshness::new(&self.setup.project.root, &self.state));
        self.freshness.0.get_or_insert_with(make).clone()
    }

    pub(super) fn prepare(&mut self, ticket: Ticket) -> Attempted {
        if self.foresight.take(ticket.run) {
            return Ok(Some(Answer::UpToDate));
        }
        let (run, wave) = self.run_and_wave(ticket.run).ok_or(Stall::Unknown)?;
        let (task, wave_id) = (run.task().clone(), run.wave);
        if let Some(git_ref) = task.supervision.worktree.as_ref().filter(|_| !wave.is_dry()) {
            let (dir, name, span) = (
                wave.resolver.dir(&run.frame),
                wave.resolver.text(&mut run.frame, git_ref)?,
                git_ref.span,
            );
            self.background.complete(
                move || Worktree::create(&dir, &name),
                move |core, made| match made {
                    Ok(worktree) => {
                        core.runs
                            .entry(ticket.run)
                            .and_modify(|run| run.extra().worktree = Some(Arc::new(worktree)));
                        if let Ok(Some(answer)) = core.first_step(ticket) {
                            core.answer(ticket, Ok(answer));
                        }
                    }
                    Err(message) => core.answer(
                        ticket,
                        Err(Problem::new(message).at(span, "for this worktree").into()),
                    ),
                },
            );
            return Ok(None);
        }
        if task.files.sources.is_empty() || task.is_service() {
            return self.first_step(ticket);
        }
        let inputs = wave.resolver.inputs(&mut run.frame, &run.instance, wave.order.force)?;
        let is_first = !std::mem::replace(&mut wave.has_declared_outputs, true);
        let (generated, is_dry) = (is_first.then(|| wave.resolver.all_outputs()), wave.is_dry());
        let freshness = self.freshness();
        generated.into_iter().for_each(|outputs| freshness.set_generated(outputs));
        if is_dry {
            return self.judge(ticket.run, &freshness, &inputs);
        }
        let is_fresh = freshness.is_fresh_by_stat(&inputs);
        if self.waves.get_mut(&wave_id).is_some_and(|it| it.streak.calls_for_a_look(is_fresh)) {
            self.look_ahead(wave_id, freshness.clone());
        }
        if is_fresh {
            return Ok(Some(Answer::UpToDate));
        }
        self.background.complete(
            move || freshness.begin(&inputs),
            move |core, verdict| {
                let verdict =
                    verdict.map_err(|error| Fault::from(problem(&error, &task.files.sources)));
                let answer = verdict.map(|verdict| core.accept(ticket.run, verdict));
                core.answer(ticket, answer);
            },
        );
        Ok(None)
    }

    fn first_step(&mut self, ticket: Ticket) -> Attempted {
        match self.runs.get(&ticket.run).is_some_and(|run| run.task().kind == Kind::Pipeline) {
            true => self.open_checkpoint(ticket),
            false => Ok(Some(Answer::StartAt(0))),
        }
    }

    /// For a dry run: the same decision, with nothing written.
    fn judge(&mut self, id: RunId, freshness: &Freshness, inputs: &Inputs) -> Attempted {
        let (run, wave) = self.run_and_wave(id).ok_or(Stall::Unknown)?;
        let found = freshness
            .explain(inputs)
            .map_err(|error| problem(&error, &run.task().files.sources))?;
        let found = found.iter().map(|reason| Explanation {
            kind: reason.kind(),
            subject: reason.subject().map(String::from),
            text: wave.resolver.secrets.mask(&reason.to_string()).into_owned(),
        });
        let mut before: Vec<_> = inputs
            .needed_outputs
            .iter()
            .map(|it| &it.task)
            .filter(|it| wave.would_run.contains(*it))
            .collect();
        before.dedup();
        let before = before.into_iter().map(|task| Explanation {
            kind: "need_would_run",
            subject: Some(task.clone()),
            text: format!("{task} would run first, and may change its outputs"),
        });
        let reasons: Vec<_> = found.chain(before).collect();
        if !reasons.is_empty() {
            wave.would_run.insert(run.task().name.clone());
        }
        self.tell_of(id, |run| Notice::Judged { run, reasons: &reasons });
        Ok(Some(if reasons.is_empty() { Answer::UpToDate } else { Answer::StartAt(0) }))
    }

    fn accept(&mut self, id: RunId, verdict: Verdict) -> Answer {
        match verdict {
            Verdict::UpToDate => Answer::UpToDate,
            Verdict::Restored { output } => {
                self.note(id, Level::Info, "is restored from the cache");
                self.record_start(id);
                let alone = output.is_empty() || self.engine.prints_alone(id);
                self.tell_of(id, |run| Notice::Restored { run, alone });
                output.iter().for_each(|(stream, bytes)| self.publish(id, *stream, bytes));
                Answer::UpToDate
            }
            Verdict::Run { reasons, ticket } => {
                for reason in reasons.iter().take(MOST_REASONS) {
                    self.note(id, Level::Detail, &format!("runs because {reason}"));
                }
                if let Some(run) = self.runs.get_mut(&id) {
                    run.extra().captured = run.task().files.cache.then(Default::default);
                    run.extra().ticket = Some(ticket);
                }
                Answer::StartAt(0)
            }
        }
    }

    pub(super) fn conclude(&mut self, ticket: Ticket, succeeded: bool) -> Attempted {
        let id = ticket.run;
        let freshness = self.freshness.0.clone();
        let (run, wave) = self.run_and_wave(id).ok_or(Stall::Unknown)?;
        if wave.is_dry() {
            return Ok(Some(Answer::Done));
        }
        let (task, dir) = (run.task().clone(), wave.resolver.dir(&run.frame));
        let outputs = match succeeded && run.extra().ticket.is_none() {
            true => wave.resolver.patterns(&mut run.frame, &task.files.outputs)?,
            false => Vec::new(),
        };
        let extra = run.extra();
        let (begun, captured) = (extra.ticket.take().filter(|_| succeeded), extra.captured.take());
        let worktree = extra.worktree.take().filter(|_| task.supervision.worktree.is_some());
        let has_checkpoint = task.kind == Kind::Pipeline && wave.order.queue.is_none();
        let checkpoints = (succeeded && has_checkpoint).then(|| self.checkpoints());
        // Nothing that its commands left running may write after this.
        self.release_commands(id);
        let work = move || {
            let mut warnings = Vec::new();
            match worktree.and_then(Arc::into_inner).map(Worktree::finish) {
                Some(Ok(Some(path))) => warnings.push(format!(
                    "its worktree holds changes, and stays at {}",
                    display_path(&path)
                )),
                Some(Err(message)) => warnings.push(message),
                Some(Ok(None)) | None => {}
            }
            warnings.extend(
                checkpoints
                    .and_then(|all| all.clear(&task.name).err())
                    .map(|error| error.to_string()),
            );
            if task.files.cache && begun.is_some() && captured.is_none() {
                warnings.push("not cached: it printed more than 16 MiB".into());
            }
            let checked = match begun.zip(freshness) {
                Some((begun, freshness)) => {
                    freshness.commit(begun, captured.map(|(chunks, _)| chunks))
                }
                None if outputs.is_empty() => Ok(Vec::new()),
                None => fresh::check_outputs(&dir, &outputs).map(|()| Vec::new()),
            };
            let checked = checked
                .map(|more| warnings.extend(more))
                .map_err(|error| problem(&error, &task.files.outputs));
            (warnings, checked)
        };
        self.background.complete(work, move |core, (warnings, checked)| {
            warnings.iter().for_each(|warning| core.note(id, Level::Warning, warning));
            core.answer(ticket, checked.map(|()| Answer::Done).map_err(Fault::from));
        });
        Ok(None)
    }
}
