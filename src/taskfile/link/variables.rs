//! Static resolution: every name in every template is defined, and no variable needs itself.

use std::collections::HashMap;

use petgraph::graph::{DiGraph, NodeIndex};

use super::Linker;
use super::references::MOST_SUGGESTIONS;
use crate::diagnostic::{Problem, Span};
use crate::graph::TaskId;
use crate::taskfile::*;

/// What one template can see.
#[derive(Clone, Copy)]
struct View<'a> {
    scope: usize,
    task: Option<&'a Task>,
    /// Set by the `into` of earlier steps.
    captured: &'a [&'a str],
    has_item: bool,
}

/// A variable's definition, and the scope that its own names are looked up in.
#[derive(Clone, Copy)]
struct Defined<'a> {
    name: &'a str,
    span: Span,
    scope: usize,
    texts: &'a [Text],
}

impl Linker {
    pub(super) fn check_variables(&mut self) {
        let mut problems = Vec::new();
        let mut file_variables = Vec::new();
        for (scope, Scope { setting, .. }) in self.outline.scopes.iter().enumerate() {
            let view = View { scope, task: None, captured: &[], has_item: true };
            texts_of(setting).for_each(|text| self.check_text(text, view, &mut problems));
            file_variables
                .extend(setting.vars.keys().filter_map(|name| self.definition(None, scope, name)));
        }
        let mut cycles = self.cycles(None, file_variables);
        let files_are_sound = cycles.is_empty();
        let workers: Vec<TaskId> =
            self.outline.queues.iter().filter_map(|queue| queue.worker).collect();
        for task in self.tasks.iter().filter(|task| task.phase.is_none()) {
            let has_item = task.each.is_some() || workers.contains(&task.id);
            self.check_task(task, has_item, &mut Vec::new(), &mut problems);
        }
        for task in self.tasks.iter().filter(|_| files_are_sound) {
            let own = task.setting.vars.keys().chain(task.args.iter().map(|arg| &arg.variable));
            let own: Vec<_> =
                own.filter_map(|name| self.definition(Some(task), task.scope, name)).collect();
            cycles.extend(self.cycles(Some(task), own));
        }
        self.problems.extend(problems.into_iter().chain(cycles));
    }

    fn check_task<'a>(
        &'a self,
        task: &'a Task,
        has_item: bool,
        captured: &mut Vec<&'a str>,
        problems: &mut Vec<Problem>,
    ) {
        let view = View { scope: task.scope, task: Some(task), captured: &[], has_item };
        // These are settled once for the whole task, before there are instances.
        let whole = View { captured, has_item: has_item && task.each.is_none(), ..view };
        texts_of_whole(task).for_each(|text| self.check_text(text, whole, problems));
        texts_of_instance(task)
            .for_each(|text| self.check_text(text, View { captured, ..view }, problems));
        for step in &task.steps {
            match step {
                Step::Phase(phase) => {
                    self.check_task(&self.tasks[phase.task.index()], has_item, captured, problems)
                }
                Step::Call(call) => texts_of_reference(call)
                    .for_each(|it| self.check_text(it, View { captured, ..view }, problems)),
                _ => step
                    .scripts()
                    .iter()
                    .for_each(|it| self.check_text(&it.text, View { captured, ..view }, problems)),
            }
            captured.extend(step.scripts().iter().filter_map(|script| script.into.as_deref()));
        }
        task.finally
            .iter()
            .for_each(|script| self.check_text(&script.text, View { captured, ..view }, problems));
    }

    fn check_text(&self, text: &Text, view: View<'_>, problems: &mut Vec<Problem>) {
        let is_defined = |name: &str| {
            view.captured.contains(&name)
                || self.definition(view.task, view.scope, name).is_some()
                || (BUILT_IN.contains(&name) && (name != "item" || view.has_item))
        };
        problems.extend(
            text.template
                .misspelt(&is_defined)
                .into_iter()
                .map(|error| text.problem(&self.files, error)),
        );
        for (name, range) in text.template.names().iter().filter(|(name, _)| !is_defined(name)) {
            let problem = Problem::new(format!("no variable is named `{name}`"))
                .at(text.span.narrowed(&self.files, text.source(), range.clone()), "undefined");
            let captures =
                |task: &Task| task.scripts().any(|(_, script)| script.into.as_ref() == Some(name));
            problems.push(if name == "item" {
                problem.help("`item` is set in the instances of a task with `each`, and in a queue's worker")
            } else if view.task.is_some_and(captures) {
                problem.help("`into` sets it only for the steps that follow")
            } else {
                let own = view.task.into_iter().flat_map(|task| {
                    task.setting.vars.keys().chain(task.args.iter().map(|arg| &arg.variable)).map(String::as_str)
                });
                let known = own.chain(view.captured.iter().copied()).chain(self.outline.variable_names(view.scope));
                let known = known.chain(BUILT_IN).take_while(|_| problems.len() < MOST_SUGGESTIONS);
                let help = format!("define it in `vars {{ {name} \"…\" }}`; an environment variable is `env.{name}`");
                problem.help(help).suggest(name, known)
            });
        }
    }

    fn definition<'a>(
        &'a self,
        task: Option<&'a Task>,
        scope: usize,
        name: &'a str,
    ) -> Option<Defined<'a>> {
        if let Some(task) = task {
            if let Some(arg) = task.args.iter().find(|arg| arg.variable == name) {
                let texts = arg.default.as_ref().map_or(&[][..], Definition::texts);
                return Some(Defined { name, span: arg.span, scope: task.scope, texts });
            }
            if let Some(own) = task.setting.vars.get(name) {
                return Some(Defined {
                    name,
                    span: own.span,
                    scope: task.scope,
                    texts: own.value.texts(),
                });
            }
        }
        let (scope, variable) = self.outline.variable(scope, name)?;
        Some(Defined { name, span: variable.span, scope, texts: variable.value.texts() })
    }

    /// The cycles among `unvisited` and all that they name, as `task` sees them.
    fn cycles<'a>(&'a self, task: Option<&'a Task>, unvisited: Vec<Defined<'a>>) -> Vec<Problem> {
        let mut graph: DiGraph<Defined<'_>, Span> = DiGraph::new();
        let mut nodes: HashMap<Span, NodeIndex> = HashMap::new();
        for defined in unvisited
            .into_iter()
            .filter(|it| it.texts.iter().any(|text| !text.template.names().is_empty()))
        {
            nodes.insert(defined.span, graph.add_node(defined));
        }
        let mut visited = 0;
        while let Some(&user) = graph.node_weight(NodeIndex::new(visited)) {
            for text in user.texts {
                for (name, range) in text.template.names() {
                    let Some(used) = self.definition(task, user.scope, name) else { continue };
                    let node = *nodes.entry(used.span).or_insert_with(|| graph.add_node(used));
                    let span = text.span.narrowed(&self.files, text.source(), range.clone());
                    graph.add_edge(NodeIndex::new(visited), node, span);
                }
            }
            visited += 1;
        }
        petgraph::algo::kosaraju_scc(&graph)
            .into_iter()
            .filter_map(|knot| cycle_problem(&graph, knot))
            .collect()
    }
}

fn cycle_problem(graph: &DiGraph<Defined<'_>, Span>, mut knot: Vec<NodeIndex>) -> Option<Problem> {
    use petgraph::visit::EdgeRef;
    knot.sort();
    let edges = knot.iter().flat_map(|&node| graph.edges(node));
    let mut edges: Vec<_> =
        edges.filter(|edge| knot.binary_search(&edge.target()).is_ok()).take(40).collect();
    edges.sort_by_key(|edge| *edge.weight());
    let problem = match knot.len() {
        1 => Problem::new(format!(
            "the variable `{}` is defined by itself",
            graph[edges.first()?.source()].name
        )),
        count => Problem::new(format!("{count} variables are defined by each other in a cycle")),
    };
    let problem =
        problem.help("give one of them a plain value; to extend a variable, use a new name");
    Some(edges.iter().fold(problem, |problem, edge| {
        problem.at(
            *edge.weight(),
            format!("{} uses {}", graph[edge.source()].name, graph[edge.target()].name),
        )
    }))
}

fn texts_of(setting: &Surroundings) -> impl Iterator<Item = &Text> {
    let variables = setting.vars.values().chain(setting.env.iter().map(|(_, variable)| variable));
    variables
        .flat_map(|variable| variable.value.texts())
        .chain(setting.dotenv.iter().map(|dotenv| &dotenv.path))
}

fn texts_of_reference(reference: &Reference) -> impl Iterator<Item = &Text> {
    reference.arguments.iter().flat_map(|(_, value)| value.texts())
}

fn texts_of_whole(task: &Task) -> impl Iterator<Item = &Text> {
    let each = task.each.iter().flat_map(|(Each::Values(texts) | Each::Files(texts))| texts);
    let defaults = task.args.iter().flat_map(|arg| &arg.default).flat_map(Definition::texts);
    let requirements = task.supervision.requirements.iter().flat_map(|requirement| {
        let check = match &requirement.check {
            Check::Shell(text) | Check::Webhook(text) => Some(text),
            Check::PreviousSuccess => None,
        };
        check.into_iter().chain(&requirement.message)
    });
    let webhooks = task.supervision.webhooks.iter().map(|webhook| &webhook.url);
    let needs = task.needs.iter().flat_map(texts_of_reference);
    each.chain(defaults).chain(requirements).chain(webhooks).chain(needs).chain(&task.confirm)
}

fn texts_of_instance(task: &Task) -> impl Iterator<Item = &Text> {
    let files = task.files.sources.iter().chain(&task.files.outputs).chain(&task.files.watch);
    let probe = task.ready.iter().filter_map(|ready| match &ready.probe {
        Probe::Port(text) | Probe::Http(text) | Probe::Shell(text) => Some(text),
        Probe::Output(_) | Probe::Delay(_) => None,
    });
    let remote = task
        .kubernetes
        .iter()
        .flat_map(|it| [&it.image, &it.namespace, &it.context, &it.cpu, &it.memory, &it.pod]);
    texts_of(&task.setting)
        .chain(&task.cwd)
        .chain(&task.supervision.worktree)
        .chain(files)
        .chain(probe)
        .chain(remote.flatten())
}
