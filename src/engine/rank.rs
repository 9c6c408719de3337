//! The longest remaining path from a run, weighted by past durations.

use std::collections::HashMap;
use std::time::Duration;

use super::Engine;
use crate::notice::RunId;
use crate::taskfile::Task;

/// For a task that has never succeeded.
const GUESS: Duration = Duration::from_secs(1);

/// Durations by label. History is read only when runs first compete for a slot.
#[derive(Default)]
pub(super) struct Estimates {
    known: Option<HashMap<String, Duration>>,
    pub requested: bool,
}

impl Estimates {
    pub fn are_loaded(&self) -> bool {
        self.known.is_some()
    }

    pub fn learn_all(&mut self, known: HashMap<String, Duration>) {
        self.known = Some(known);
    }

    /// Only labels that history knew, so that a long-lived engine does not grow with its items.
    pub fn learn(&mut self, label: &str, duration: Duration) {
        if let Some(estimate) = self.known.as_mut().and_then(|known| known.get_mut(label)) {
            *estimate = estimate.saturating_add(duration) / 2;
        }
    }

    fn weight(&self, label: &str, task: &Task) -> u64 {
        let known = self.known.as_ref().and_then(|known| known.get(label)).copied();
        let guess = if task.steps.is_empty() { Duration::ZERO } else { GUESS };
        known.unwrap_or(guess).as_millis().try_into().unwrap_or(u64::MAX)
    }
}

impl Engine {
    pub(super) fn rank(&mut self, id: RunId) -> u64 {
        let mut stack = vec![(id, false)];
        while let Some((id, has_looked_ahead)) = stack.pop() {
            let Some(run) = self.runs.get(&id).filter(|run| run.place.rank.is_none()) else {
                continue;
            };
            if !has_looked_ahead {
                stack.push((id, true));
                stack.extend(run.links.waiters.iter().map(|waiter| (*waiter, false)));
                continue;
            }
            let waiters =
                run.links.waiters.iter().filter_map(|waiter| self.runs.get(waiter)?.place.rank);
            let after = waiters.max().unwrap_or(0);
            // What a started run has left to do, its children do.
            let own = if run.progress.started {
                0
            } else {
                self.estimates.weight(&run.label, run.task())
            };
            let rank = own.saturating_add(after.max(self.triggered_weight(id)));
            self.run(id).place.rank = Some(rank);
        }
        self.runs[&id].place.rank.unwrap_or(0)
    }

    fn triggered_weight(&mut self, id: RunId) -> u64 {
        let run = &self.runs[&id];
        let Some(wave) = self.waves.get_mut(&run.wave) else { return 0 };
        let project = &wave.request.project;
        if project.triggers.is_empty() || wave.muted {
            return 0;
        }
        let weights = wave.triggered_weights.get_or_insert_with(|| {
            project.graph().triggered_weights(|task| {
                self.estimates.weight(&project.task(task).name, project.task(task))
            })
        });
        weights[run.task().id.index()]
    }
}
