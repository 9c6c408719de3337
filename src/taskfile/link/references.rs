//! The names in `needs` and `call`, the arguments given with them, and their cycles.

use super::Linker;
use crate::diagnostic::{Problem, Span, Spanned};
use crate::graph::{Edge, EdgeKind, Graph, TaskId, is_wildcard};
use crate::taskfile::{Definition, Reference, Step, Task};

/// Suggesting a name compares it with all the others, so only the first errors get one.
pub(super) const MOST_SUGGESTIONS: usize = 100;
const MOST_LABELLED_EDGES: usize = 40;
/// Wildcards can tie every task to every other.
const MAX_EDGES: usize = 1_000_000;

impl Linker {
    /// A name is looked up in its own file first, then from the root.
    pub(super) fn spellings(&self, scope: usize, name: &str) -> [String; 2] {
        [format!("{}{name}", self.outline.scopes[scope].prefix), name.to_owned()]
    }

    pub(super) fn task_named(&mut self, scope: usize, name: &Spanned<String>) -> Option<TaskId> {
        let found = self
            .spellings(scope, &name.value)
            .iter()
            .find_map(|name| self.outline.names.find(name));
        if found.is_none() {
            let prefix = &self.outline.scopes[scope].prefix;
            let known = self
                .outline
                .names
                .iter()
                .map(|(name, _)| name.strip_prefix(prefix).unwrap_or(name));
            let problem = Problem::new(format!("no task is named `{}`", name.value))
                .at(name.span, "unknown task")
                .help(format!("define it: task {:?} \"command\"", name.value));
            let problem = problem
                .suggest(&name.value, known.take_while(|_| self.problems.len() < MOST_SUGGESTIONS));
            self.problems.push(problem);
        }
        found
    }

    /// As `task_named`, for a name that may hold `*`. A wildcard never matches `except`.
    pub(super) fn tasks_named(
        &mut self,
        scope: usize,
        name: &Spanned<String>,
        except: Option<TaskId>,
    ) -> Vec<TaskId> {
        if !is_wildcard(&name.value) {
            return self.task_named(scope, name).into_iter().collect();
        }
        for pattern in self.spellings(scope, &name.value) {
            let mut found = self.outline.names.matching(&pattern);
            found.retain(|(name, id)| Some(*id) != except && self.tasks[id.index()].name == *name);
            if !found.is_empty() {
                return found.into_iter().map(|(_, id)| id).collect();
            }
        }
        let problem = Problem::new(format!("no task matches `{}`", name.value))
            .at(name.span, "matches nothing");
        self.problems.push(problem.help("`*` stands for any run of characters in a task's name"));
        Vec::new()
    }

    pub(super) fn queue_named(&mut self, scope: usize, name: &Spanned<String>) -> Option<String> {
        let known = || self.outline.queues.iter().map(|queue| queue.name.as_str());
        let spellings =
            self.spellings(scope, &name.value).map(|name| self.outline.names.canonical(&name));
        let found = spellings.into_iter().find(|name| known().any(|known| known == name));
        if found.is_none() {
            let problem = Problem::new(format!("no queue is named `{}`", name.value))
                .at(name.span, "unknown queue")
                .help(format!("declare it: queue {:?}", name.value));
            self.problems.push(problem.suggest(&name.value, known()));
        }
        found
    }

    pub(super) fn link_references(&mut self) -> Result<(), Problem> {
        for index in 0..self.tasks.len() {
            let needs = std::mem::take(&mut self.tasks[index].needs);
            self.tasks[index].needs =
                needs.into_iter().flat_map(|it| self.link(index, it, EdgeKind::Needs)).collect();
            let mut steps = Vec::new();
            for step in std::mem::take(&mut self.tasks[index].steps) {
                match step {
                    Step::Call(call) => steps
                        .extend(self.link(index, call, EdgeKind::Call).into_iter().map(Step::Call)),
                    Step::Phase(ref phase) => {
                        let edge = Edge {
                            from: phase.task,
                            to: TaskId(index as u32),
                            kind: EdgeKind::Call,
                        };
                        self.outline.edges.push(edge);
                        steps.push(step);
                    }
                    other => steps.push(other),
                }
            }
            self.tasks[index].steps = steps;
            if self.outline.edges.len() > MAX_EDGES {
                let message = format!("`needs` and `call` go past the limit of {MAX_EDGES} edges");
                let problem = Problem::new(message).at(self.tasks[index].name_span, "too many");
                return Err(problem.help("let one task need the wildcard, and the others need it"));
            }
        }
        Ok(())
    }

    fn link(&mut self, index: usize, written: Reference, kind: EdgeKind) -> Vec<Reference> {
        let (to, scope) = (self.tasks[index].id, self.tasks[index].scope);
        let targets = self.tasks_named(scope, &written.name, Some(to));
        let link = |from: TaskId| {
            self.outline.edges.push(Edge { from, to, kind });
            let mut reference = Reference { task: from, ..written.clone() };
            let target = &self.tasks[from.index()];
            if kind == EdgeKind::Call && target.is_service() {
                let problem = Problem::new(format!(
                    "the service `{}` cannot be called: it never ends",
                    target.name
                ));
                self.problems.push(
                    problem
                        .at(written.name.span, "here")
                        .help("use `needs` to wait until it is ready"),
                );
            }
            let found = self.argument_problems(target, &mut reference);
            self.problems.extend(found);
            reference
        };
        targets.into_iter().map(link).collect()
    }

    fn argument_problems(&self, target: &Task, reference: &mut Reference) -> Vec<Problem> {
        let mut problems = Vec::new();
        for (name, value) in &mut reference.arguments {
            if let Some(arg) = target.arg(&name.value) {
                name.value.clone_from(&arg.variable);
                let known = match value {
                    Definition::Constant(value) => Some(value.clone()),
                    other => other
                        .texts()
                        .iter()
                        .find_map(|text| text.template.literal())
                        .map(Into::into),
                };
                let refused = known.and_then(|value| arg.accept(value).err());
                problems.extend(refused.map(|problem| problem.at(name.span, "given here")));
            } else if !target.setting.vars.contains_key(&name.value)
                && self.outline.variable(target.scope, &name.value).is_none()
            {
                let problem =
                    Problem::new(format!("`{}` has no argument `{}`", target.name, name.value))
                        .at(name.span, "unknown argument")
                        .help(format!("declare it in that task: arg {}", name.value));
                problems.push(
                    problem.suggest(&name.value, target.args.iter().map(|arg| arg.name.as_str())),
                );
            }
        }
        for arg in target.args.iter().filter(|arg| arg.is_required()) {
            if !reference.arguments.iter().any(|(name, _)| name.value == arg.variable) {
                let problem =
                    Problem::new(format!("`{}` needs its argument `{}`", target.name, arg.name))
                        .at(reference.name.span, "not given here")
                        .at(arg.span, "declared without a default");
                problems.push(problem.help(format!("add {}=VALUE", arg.name)));
            }
        }
        problems
    }

    /// `starter` has no way to give arguments.
    pub(super) fn check_needs_no_arguments(&mut self, task: TaskId, span: Span, starter: &str) {
        let task = &self.tasks[task.index()];
        for arg in task.args.iter().filter(|arg| arg.is_required()) {
            let problem = Problem::new(format!(
                "{starter} cannot give `{}` its argument `{}`",
                task.name, arg.name
            ))
            .at(span, "starts it")
            .at(arg.span, "declared without a default");
            self.problems.push(problem.help("give the argument a default="));
        }
    }

    pub(super) fn report_cycles(&mut self, graph: &Graph) {
        for cycle in graph.pull_cycles() {
            let tasks: Vec<&Task> =
                cycle.iter().chain(cycle.first()).map(|id| &self.tasks[id.index()]).collect();
            let shown = &tasks[..tasks.len().min(MOST_LABELLED_EDGES + 1)];
            let mut path: Vec<String> =
                shown.iter().map(|task| task.phase.clone().unwrap_or(task.name.clone())).collect();
            if shown.len() < tasks.len() {
                path.push(format!("… ({} tasks in all)", cycle.len()));
            }
            let mut problem = Problem::new(format!("tasks wait for each other in a cycle: {}", path.join(" → ")))
                .help("remove one of these edges; to run a task after another without pulling it in, use `on`");
            for (pair, names) in shown.windows(2).zip(path.windows(2)) {
                let needs = pair[0].needs.iter().map(|reference| (reference, "needs"));
                let mut edges = needs.chain(pair[0].calls().map(|reference| (reference, "calls")));
                if let Some((reference, verb)) =
                    edges.find(|(reference, _)| reference.task == pair[1].id)
                {
                    problem = problem
                        .at(reference.name.span, format!("{} {verb} {}", names[0], names[1]));
                }
            }
            self.problems.push(problem);
        }
    }
}
