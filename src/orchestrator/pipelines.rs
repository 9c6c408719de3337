//! A pipeline's checkpoint: written after each phase, and read by `--resume`.

use std::collections::BTreeMap;

use kdl::KdlNode;
use serde::{Deserialize, Serialize};

use super::chores::Attempted;
use super::{Core, Order};
use crate::diagnostic::Problem;
use crate::engine::{Answer, Ticket};
use crate::notice::Level;
use crate::resolve::Stall;
use crate::store::StateDir;
use crate::store::checkpoints::{Checkpoint, Checkpoints, FinishedPhase};
use crate::store::history::History;
use crate::sys::ProcessId;
use crate::taskfile::{Goal, Kind, Project, Task, syntax};
use crate::template::Value;

/// What the pipeline was started with: the `arguments` of a checkpoint.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Given {
    arguments: BTreeMap<String, serde_json::Value>,
    overrides: BTreeMap<String, String>,
    /// Names whose values are secret, and so have to be given again.
    withheld: Vec<String>,
}

fn phases<'a>(project: &'a Project, pipeline: &'a Task) -> impl Iterator<Item = &'a Task> {
    pipeline.calls().map(|phase| &**project.task(phase.task))
}

/// Of the phase as written, but for its layout and comments.
fn digest(project: &Project, phase: &Task) -> [u8; 32] {
    fn add(nodes: &[KdlNode], hasher: &mut blake3::Hasher) {
        for node in nodes {
            let entries = node.entries().iter().map(|entry| {
                let name = entry.name().map_or("", |name| name.value());
                let value = entry.value();
                (name, value.as_string().map_or_else(|| value.to_string(), Into::into))
            });
            let head = serde_json::json!([node.name().value(), entries.collect::<Vec<_>>()]);
            hasher.update(head.to_string().as_bytes());
            add(node.children().map_or(&[], |children| children.nodes()), hasher);
            hasher.update(b"}");
        }
    }
    let (text, mut hasher) = (phase.span.text(&project.files), blake3::Hasher::new());
    match syntax::parse(&format!("{text}\n"), 0) {
        Ok(document) => add(document.nodes(), &mut hasher),
        Err(_) => drop(hasher.update(text.as_bytes())),
    }
    hasher.finalize().into()
}

/// Makes `order` go on with the pipeline from its checkpoint, or says why that cannot be.
pub(crate) fn resume(order: &mut Order, pipeline: &Task) -> Result<(), Problem> {
    let (project, name) = (order.request.project.clone(), &pipeline.name);
    let state = StateDir::of_project(&project.root);
    let refuse = |reason: String| {
        Problem::new(format!("`{name}` cannot be resumed: {reason}"))
            .help(format!("`runner {name}` starts it from the beginning"))
    };
    let checkpoint =
        Checkpoints::new(&state).load(name).map_err(|error| refuse(error.to_string()))?;
    let Checkpoint { arguments, mut finished, owner } =
        checkpoint.ok_or_else(|| refuse("it has no unfinished run".into()))?;
    // A watcher or supervisor outlives the runs that it owns.
    let has_ended = History::new(&state)
        .runs(Some(name))
        .is_ok_and(|runs| !runs.is_empty() && runs.iter().all(|run| run.state.is_final()));
    if owner.is_alive() && !has_ended {
        return Err(Problem::new(format!("`{name}` is still running, in process {}", owner.pid)));
    }
    let mut defined = phases(&project, pipeline);
    for done in &finished {
        match defined.next() {
            Some(phase) if phase.phase.as_ref() != Some(&done.name) => {
                let problem = refuse(format!(
                    "the finished phase `{}` has been moved, renamed or removed",
                    done.name
                ));
                return Err(problem.at(phase.name_span, "stands in its place"));
            }
            Some(phase) if digest(&project, phase) != done.digest => {
                return Err(refuse(format!("the finished phase `{}` has been edited", done.name))
                    .at(phase.name_span, "edited"));
            }
            Some(_) => {}
            None => {
                return Err(refuse(format!("the finished phase `{}` has been removed", done.name)));
            }
        }
    }
    if let Some(phase) =
        defined.next().filter(|phase| phase.kind == Kind::Phase { recoverable: false })
    {
        let problem = refuse(format!(
            "it stopped in the phase `{}`, which is not recoverable",
            phase.phase.as_deref().unwrap_or("")
        ));
        return Err(problem.at(phase.name_span, "has recoverable=#false"));
    }
    let given: Given = serde_json::from_str(&arguments)
        .map_err(|error| refuse(format!("its checkpoint is damaged: {error}")))?;
    let overrides = &mut order.caller.overrides;
    if let Some(secret) = given.withheld.iter().find(|secret| !overrides.contains_key(*secret)) {
        let problem = refuse(format!("the value of `{secret}` is secret, and was not stored"));
        return Err(problem.help(format!("give it again: runner --resume {name} {secret}=VALUE")));
    }
    // What is given now wins over what was given or captured then.
    for (variable, value) in finished.iter_mut().flat_map(|phase| &mut phase.variables) {
        value.clone_from(overrides.get(variable).unwrap_or(&value.clone()));
    }
    let arguments = given.arguments.iter().filter(|(name, _)| !overrides.contains_key(*name));
    let arguments =
        arguments.map(|(name, value)| (name.clone(), Value::from_json(value))).collect();
    *overrides = given.overrides.into_iter().chain(std::mem::take(overrides)).collect();
    order.request.goals = vec![Goal { task: pipeline.id, arguments }];
    order.resumed = Some(finished);
    Ok(())
}

impl Core {
    pub(super) fn checkpoints(&self) -> Checkpoints {
        Checkpoints::new(&self.state)
    }

    pub(super) fn open_checkpoint(&mut self, ticket: Ticket) -> Attempted {
        let (run, wave) = self.run_and_wave(ticket.run).ok_or(Stall::Unknown)?;
        let finished = wave.order.resumed.take_if(|_| run.is_goal).unwrap_or_default();
        for (name, value) in finished.iter().flat_map(|phase| &phase.variables) {
            if wave.resolver.is_secret(run.task(), name) {
                wave.resolver.secrets.add(&value.as_str().into());
            }
            run.frame.capture([(name.clone(), value.clone())]);
        }
        let answer = Answer::StartAt(finished.len());
        let next = phases(&wave.resolver.project, run.task()).nth(finished.len());
        let next = next.filter(|_| !finished.is_empty()).and_then(|phase| phase.phase.clone());
        run.extra().finished_phases = finished;
        if let Some(phase) = next {
            self.note(ticket.run, Level::Info, &format!("goes on from the phase {phase}"));
        }
        self.save_checkpoint(ticket, answer)
    }

    pub(super) fn checkpoint(&mut self, ticket: Ticket, step: usize) -> Attempted {
        let (run, wave) = self.run_and_wave(ticket.run).ok_or(Stall::Unknown)?;
        let (project, pipeline) = (&wave.resolver.project, run.task().clone());
        let phase = phases(project, &pipeline).nth(step).ok_or(Stall::Unknown)?;
        let captured =
            |name: &String| Some((name.clone(), run.frame.captured().get(name)?.clone()));
        let variables =
            phase.scripts().filter_map(|(_, script)| captured(script.into.as_ref()?)).collect();
        let name = phase.phase.clone().unwrap_or_default();
        run.extra().finished_phases.push(FinishedPhase {
            name,
            digest: digest(project, phase),
            variables,
        });
        self.save_checkpoint(ticket, Answer::Done)
    }

    fn save_checkpoint(&mut self, ticket: Ticket, answer: Answer) -> Attempted {
        let checkpoints = self.checkpoints();
        let (run, wave) = self.run_and_wave(ticket.run).ok_or(Stall::Unknown)?;
        // An item is its queue's to bring back, and many may run at once.
        if wave.is_dry() || wave.order.queue.is_some() {
            return Ok(Some(answer));
        }
        let (task, resolver) = (run.task().clone(), &wave.resolver);
        let mut withheld = Vec::new();
        let mut may_store = |name: &String, value: &str| {
            let is_marked = [&*task]
                .into_iter()
                .chain(phases(&resolver.project, &task))
                .any(|it| resolver.is_secret(it, name));
            let is_secret = is_marked || resolver.secrets.mask(value) != value;
            withheld.extend(is_secret.then(|| name.clone()));
            !is_secret
        };
        let mut finished = run.extra().finished_phases.clone();
        let variables = finished.iter_mut().flat_map(|phase| &mut phase.variables);
        variables
            .filter(|(name, value)| !may_store(name, value))
            .for_each(|(_, value)| value.clear());
        let arguments = run
            .instance
            .arguments
            .iter()
            .filter(|(name, value)| may_store(name, &value.to_string()));
        let arguments = arguments.map(|(name, value)| (name.clone(), value.to_json())).collect();
        let mut overrides = wave.order.caller.overrides.clone();
        overrides.retain(|name, value| may_store(name, value));
        let given = Given { arguments, overrides, withheld };
        let arguments = serde_json::to_string(&given).unwrap_or_default();
        let checkpoint = Checkpoint { arguments, finished, owner: ProcessId::current() };
        let save = move || {
            // An older one would have `--resume` repeat a phase.
            checkpoints.save(&task.name, &checkpoint).inspect_err(|error| {
                if !matches!(error, crate::store::StoreError::Newer { .. }) {
                    let _ = checkpoints.clear(&task.name);
                }
            })
        };
        self.background.complete(save, move |core, saved| {
            if let Err(error) = saved {
                core.note(
                    ticket.run,
                    Level::Warning,
                    &format!("has no checkpoint, and cannot be resumed: {error}"),
                );
            }
            core.answer(ticket, Ok(answer));
        });
        Ok(None)
    }
}
