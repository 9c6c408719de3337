//! Finding the files of the watched tasks and of all that they pull in.

use std::collections::HashSet;
use std::sync::Arc;

use crate::engine::Request;
use crate::exec::local::LocalExecutor;
use crate::fresh::Paths;
use crate::graph::TaskId;
use crate::orchestrator::evaluate_shell;
use crate::resolve::{Resolved, Resolver, Stall, Watched};
use crate::taskfile::Instance;

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Survey {
    /// `None` where a template fails. The task's run says why.
    pub reads: Vec<(TaskId, Option<Watched>)>,
    /// Each task with one that needs or calls it.
    pub pulls: Vec<(TaskId, TaskId)>,
    /// Of every task in the project.
    pub outputs: Vec<Paths>,
}

pub(super) async fn survey(resolver: &mut Resolver, request: &Request) -> Survey {
    let goals = request.goals.iter().rev();
    let goals = goals
        .map(|goal| Instance::new(request.project.task(goal.task).clone(), goal.arguments.clone()));
    let (mut stack, mut seen) = (goals.collect::<Vec<_>>(), HashSet::new());
    let mut survey = Survey::default();
    while let Some(instance) = stack.pop() {
        let task = &instance.task;
        if !seen.insert(instance.key()) || !task.runs_on_this_system() {
            continue;
        }
        survey.reads.push((task.id, resolve(resolver, |it| it.watched(&instance)).await));
        for reference in task.needs.iter().filter(|_| !request.no_deps).chain(task.calls()) {
            survey.pulls.push((reference.task, task.id));
            stack.extend(resolve(resolver, |it| it.pulled(&instance, reference)).await);
        }
    }
    Survey { outputs: resolver.all_outputs(), ..survey }
}

/// Runs the `sh=` commands that `attempt` reaches.
async fn resolve<T>(
    resolver: &mut Resolver,
    attempt: impl Fn(&mut Resolver) -> Resolved<T>,
) -> Option<T> {
    loop {
        let (call, span) = match attempt(resolver) {
            Err(Stall::Shell(call, span)) => (call, span),
            result => return result.ok(),
        };
        let output = evaluate_shell(Arc::new(LocalExecutor::new()), &call, span, None, false).await;
        resolver.supply(call, output);
    }
}
