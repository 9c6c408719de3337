//! From gathered definitions to a project: every name is looked up, and every rule checked.

mod references;
mod triggers;
mod variables;

use std::collections::btree_map::{BTreeMap, Entry};
use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, OnceLock};

use super::load::Gathered;
use super::parse::{ParsedQueue, ParsedTask, defined_twice};
use super::project::{Names, Outline};
use super::{MAX_INSTANCES, Project, Step, Task};
use crate::diagnostic::{Problem, Problems, SourceFile, Span, Spanned};
use crate::graph::{Graph, TaskId};

struct Linker {
    outline: Outline,
    files: Vec<SourceFile>,
    tasks: Vec<Task>,
    problems: Vec<Problem>,
}

pub(super) fn link(gathered: Gathered) -> Result<Project, Problems> {
    let Gathered { outline, files, problems, .. } = gathered;
    let mut linker = Linker { outline, files, tasks: Vec::new(), problems };
    if gathered.tasks.len() > MAX_INSTANCES {
        linker
            .problems
            .push(Problem::new(format!("there are more than the limit of {MAX_INSTANCES} tasks")));
    }
    if gathered.incomplete || gathered.tasks.len() > MAX_INSTANCES {
        return Err(linker.failure());
    }
    let tasks =
        winners(gathered.tasks, &mut linker.problems, |it| (&it.task.name, it.task.name_span));
    linker.number(tasks.into_iter().filter(|it| !gathered.removed.contains(&it.task.name)));
    linker.name(&gathered.included_defaults, gathered.shared_spaces);
    let queues =
        winners(gathered.queues, &mut linker.problems, |it| (&it.queue.name, it.queue.span));
    linker.link_queues(queues);
    if let Some((scope, names)) = gathered.default {
        linker.outline.default =
            names.iter().flat_map(|name| linker.tasks_named(scope, name, None)).collect();
    }
    for (scope, names) in &gathered.included_defaults {
        names.iter().for_each(|name| drop(linker.tasks_named(*scope, name, None)));
    }
    if let Err(too_many) = linker.link_references() {
        linker.problems.push(too_many);
        return Err(linker.failure());
    }
    linker.link_triggers();
    linker.check_variables();
    let graph = Graph::new(linker.tasks.len(), &linker.outline.edges);
    linker.report_cycles(&graph);
    if !linker.problems.is_empty() {
        return Err(linker.failure());
    }
    linker.widen_locks();
    linker.finish(graph)
}

/// Of the definitions with one name, the one of lowest rank, in the place of the first.
fn winners<T>(
    ranked: Vec<(usize, T)>,
    problems: &mut Vec<Problem>,
    name: fn(&T) -> (&String, Span),
) -> Vec<T> {
    let mut places: HashMap<String, usize> = HashMap::new();
    let mut kept: Vec<(usize, T)> = Vec::new();
    for (rank, definition) in ranked {
        let (text, span) = name(&definition);
        let place = *places.entry(text.clone()).or_insert(kept.len());
        match kept.get_mut(place) {
            None => kept.push((rank, definition)),
            Some(first) if first.0 == rank => {
                problems.push(defined_twice(text, name(&first.1).1, span))
            }
            Some(first) if first.0 > rank => *first = (rank, definition),
            Some(_) => {}
        }
    }
    kept.into_iter().map(|(_, definition)| definition).collect()
}

impl Linker {
    fn failure(mut self) -> Problems {
        self.problems.sort();
        self.problems.dedup();
        Problems { files: self.files, list: self.problems }
    }

    fn number(&mut self, parsed: impl Iterator<Item = ParsedTask>) {
        for ParsedTask { mut task, phases } in parsed {
            let first = self.tasks.len() as u32;
            for step in &mut task.steps {
                if let Step::Phase(phase) = step {
                    phase.task.0 += first;
                }
            }
            let name = task.name.clone();
            let phases = phases.into_iter().map(|phase| Task { name: name.clone(), ..phase });
            for (id, task) in (first..).zip([task].into_iter().chain(phases)) {
                self.tasks.push(Task { id: TaskId(id), ..task });
            }
        }
    }

    fn name(
        &mut self,
        included_defaults: &[(usize, Vec<Spanned<String>>)],
        shared_spaces: Vec<(String, String)>,
    ) {
        let named = self.tasks.iter().filter(|task| task.phase.is_none());
        let mut names: BTreeMap<&str, TaskId> =
            named.map(|task| (task.name.as_str(), task.id)).collect();
        for task in &self.tasks {
            for alias in &task.aliases {
                match names.entry(&alias.value) {
                    Entry::Vacant(free) => drop(free.insert(task.id)),
                    Entry::Occupied(taken) => {
                        let first = self.tasks[taken.get().index()].name_span;
                        self.problems.push(defined_twice(&alias.value, first, alias.span));
                    }
                }
            }
        }
        for (scope, default) in included_defaults {
            let prefix = &self.outline.scopes[*scope].prefix;
            if let [only] = default.as_slice()
                && let Some(&task) = names.get(format!("{prefix}{}", only.value).as_str())
            {
                names.entry(prefix.trim_end_matches(':')).or_insert(task);
            }
        }
        self.outline.names = Names::new(names, shared_spaces);
    }

    fn link_queues(&mut self, queues: Vec<ParsedQueue>) {
        self.outline.queues = queues.iter().map(|parsed| parsed.queue.clone()).collect();
        for (index, parsed) in queues.iter().enumerate() {
            if let Some(name) = &parsed.worker {
                let worker = self.task_named(parsed.scope, name);
                self.outline.queues[index].worker = worker;
                if let Some(worker) = worker {
                    self.check_worker(worker, name.span);
                }
            }
            let Some(name) = &parsed.dead_letter else { continue };
            self.outline.queues[index].dead_letter = self.queue_named(parsed.scope, name);
            let queues = &self.outline.queues;
            let next = |at: &usize| {
                queues.iter().position(|it| Some(&it.name) == queues[*at].dead_letter.as_ref())
            };
            if std::iter::successors(next(&index), next).take(queues.len()).any(|at| at == index) {
                let problem = Problem::new("dead letters would go round for ever")
                    .at(name.span, "leads back here");
                self.problems.push(problem.help("send them to a queue that has no dead-letter"));
            }
        }
    }

    fn check_worker(&mut self, worker: TaskId, span: Span) {
        let task = &self.tasks[worker.index()];
        if task.is_service() || task.each.is_some() {
            let problem = Problem::new(format!("`{}` cannot be a queue's worker", task.name))
                .at(span, "here");
            self.problems.push(problem.help("a worker is a task that ends and has no `each`"));
        }
        self.check_needs_no_arguments(worker, span, "a queue");
    }

    fn widen_locks(&mut self) {
        let holders = self.tasks.iter().filter(|task| !task.locks.is_empty());
        let widened: Vec<(TaskId, BTreeSet<String>)> = holders
            .map(|holder| {
                let mut locks: BTreeSet<String> = holder.locks.iter().cloned().collect();
                let mut stack: Vec<TaskId> = holder.calls().map(|call| call.task).collect();
                let mut seen = BTreeSet::new();
                while let Some(task) = stack.pop().map(|id| &self.tasks[id.index()]) {
                    if seen.insert(task.id) {
                        locks.extend(task.locks.iter().cloned());
                        stack.extend(task.pulls().map(|pulled| pulled.task));
                    }
                }
                (holder.id, locks)
            })
            .collect();
        for (id, locks) in widened {
            self.tasks[id.index()].locks = locks.into_iter().collect();
        }
    }

    fn finish(mut self, graph: Graph) -> Result<Project, Problems> {
        let producers = self.tasks.iter().filter(|task| !task.files.outputs.is_empty());
        self.outline.producers = producers.map(|task| task.id).collect();
        let tasks = self.tasks.into_iter().map(|task| OnceLock::from(Arc::new(task))).collect();
        let mut project =
            Project { outline: self.outline, files: self.files, tasks, ..Project::default() };
        project.graph = graph.into();
        match project.compile_triggers() {
            Ok(patterns) => project.patterns = patterns.into(),
            Err(error) => {
                return Err(
                    Problem::new(format!("the event patterns are too large: {error}")).into()
                );
            }
        }
        Ok(project)
    }
}
