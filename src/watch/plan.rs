//! What to watch, and which tasks a change affects.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Interest;
use super::survey::Survey;
use crate::engine::Request;
use crate::files::{self, Generated, Globs, Index};
use crate::graph::TaskId;
use crate::taskfile::{Each, Project, Task, events};

#[derive(Default)]
pub(super) struct Plan {
    project: Arc<Project>,
    surveyed: HashSet<TaskId>,
    readers: Index<TaskId>,
    /// Those that any change in the project affects.
    undeclared: Vec<TaskId>,
    /// For each task, those that run after it in a wave.
    later: Edges,
    earlier: Edges,
    makers: Index<TaskId>,
    /// All files that a `file_changed` trigger could match.
    triggers: Vec<Globs>,
    /// The task files, and those that would be.
    definitions: Vec<Globs>,
    generated: Arc<Generated>,
    /// The patterns, for people.
    pub shown: Vec<String>,
}

type Edges = HashMap<TaskId, Vec<TaskId>>;

impl Plan {
    /// `rejected` are the files of a newer version of the project, which did not load.
    pub fn new(request: &Request, survey: &Survey, rejected: Option<&[PathBuf]>) -> Self {
        let project = &request.project;
        let mut plan = Self { project: project.clone(), ..Self::default() };
        for &(pulled, by) in &survey.pulls {
            plan.order(pulled, by);
        }
        for goal in &request.goals {
            let pulled = reach(&plan.earlier, [goal.task]);
            if !pulled.iter().any(|id| declares_files(project.task(*id))) {
                plan.undeclared.push(goal.task);
            }
        }
        for pair in request.goals.windows(2).filter(|_| !request.parallel) {
            plan.order(pair[0].task, pair[1].task);
        }
        plan.add_readers(survey);
        if !request.no_triggers {
            plan.add_triggers();
        }
        plan.definitions = definitions(&plan.project, rejected);
        let makers = survey.outputs.iter().filter_map(|paths| {
            Some((project.find(&paths.task)?.id, Globs::new(&paths.dir, &paths.patterns).ok()?))
        });
        makers.for_each(|(task, globs)| plan.makers.add(task, globs));
        let outputs =
            survey.outputs.iter().map(|paths| (paths.dir.clone(), paths.patterns.clone()));
        plan.generated = Arc::new(Generated::new(outputs.collect()));
        if !plan.undeclared.is_empty() {
            plan.shown = vec!["the project".into()];
        }
        plan
    }

    fn order(&mut self, first: TaskId, then: TaskId) {
        self.later.entry(first).or_default().push(then);
        self.earlier.entry(then).or_default().push(first);
    }

    fn add_readers(&mut self, survey: &Survey) {
        let mut shown = HashSet::new();
        for (task, watched) in &survey.reads {
            self.surveyed.insert(*task);
            let Some(watched) = watched else {
                self.undeclared.push(*task);
                continue;
            };
            // A bad pattern is reported when its task runs.
            let lists = watched.patterns.iter().flat_map(|list| Globs::new(&watched.dir, list));
            let dotenv = watched
                .dotenv
                .iter()
                .filter(|path| !path.is_dir())
                .flat_map(|path| Globs::of_path(path));
            lists.chain(dotenv).for_each(|globs| self.readers.add(*task, globs));
            // The parts of an `each` would only repeat its pattern.
            let is_each = matches!(self.project.task(*task).each, Some(Each::Files(_)));
            let is_shown =
                |it: &&String| !(it.starts_with('!') || is_each && files::is_literal(it));
            for pattern in watched.patterns.iter().flatten().filter(is_shown) {
                let pattern = self.name(&files::normalise(&watched.dir.join(pattern)));
                self.shown.extend(shown.insert(pattern.clone()).then_some(pattern));
            }
        }
    }

    fn add_triggers(&mut self) {
        let patterns = self.project.triggers.iter().map(|trigger| &trigger.pattern);
        for pattern in patterns.filter_map(|it| events::subject(it, events::FILE_CHANGED)) {
            let glob = match pattern.split_once('*') {
                Some((start, _)) => {
                    files::escape(&start[..start.rfind('/').map_or(0, |at| at + 1)]) + "**"
                }
                None => files::escape(pattern),
            };
            self.triggers.extend(Globs::new(&self.project.root, &[glob]));
            if !self.shown.iter().any(|shown| shown == pattern) {
                self.shown.push(pattern.to_owned());
            }
        }
    }

    pub fn interest(&self, task_file: Option<PathBuf>) -> Interest {
        let readers = self.readers.lists();
        Interest {
            globs: readers.chain(&self.triggers).chain(&self.definitions).cloned().collect(),
            generated: self.generated.clone(),
            whole_project: !self.undeclared.is_empty(),
            anchor: task_file,
        }
    }

    /// The path as events and `changed` have it.
    pub fn name(&self, path: &Path) -> String {
        files::relative_to(path, &self.project.root).to_string_lossy().into_owned()
    }

    pub fn event(&self, path: &Path) -> String {
        events::name(events::FILE_CHANGED, &self.name(path))
    }

    pub fn is_definition(&self, path: &Path) -> bool {
        self.definitions.iter().any(|globs| globs.matches(path))
    }

    /// The tasks whose own files the change is among; `None` if it is no reason for a wave.
    ///
    /// An output that was written while its task ran must not stop that task, and those who come
    /// after it in the wave will see it anyway.
    pub fn readers_of(
        &self,
        path: &Path,
        was_running: impl Fn(&str) -> bool,
    ) -> Option<Vec<TaskId>> {
        let mut readers: Vec<_> = self.readers.owners(path).collect();
        let mut makers: Vec<_> = self.makers.owners(path).collect();
        makers.retain(|task| was_running(&self.project.task(*task).name));
        if !makers.is_empty() {
            let related = [&self.later, &self.earlier].map(|edges| reach(edges, makers.clone()));
            readers.retain(|task| !related.iter().any(|tasks| tasks.contains(task)));
        } else if path.starts_with(&self.project.root) {
            readers.extend(&self.undeclared);
        }
        let triggers = || {
            self.triggers.iter().any(|globs| globs.matches(path))
                && self
                    .project
                    .triggers_for(&self.event(path))
                    .iter()
                    .any(|it| !makers.contains(&it.task))
        };
        (!readers.is_empty() || self.is_definition(path) || triggers()).then_some(readers)
    }

    /// What has to run again if a wave wants it. Nothing is known of the files of a task that only
    /// triggers pull in, so it always has to, unless it is a service.
    pub fn affected(&self, readers: impl IntoIterator<Item = TaskId>) -> HashSet<TaskId> {
        let mut affected = reach(&self.later, readers);
        let triggered = self.project.triggers.iter().map(|trigger| trigger.task);
        let unknown = self.project.pulled_by(triggered).into_iter();
        let unknown =
            unknown.filter(|task| !task.is_service() && !self.surveyed.contains(&task.id));
        affected.extend(unknown.map(|task| task.id));
        affected
    }

    pub fn tasks(&self) -> impl Iterator<Item = &Task> {
        self.surveyed.iter().map(|id| &**self.project.task(*id))
    }

    /// Whether another survey could give other patterns.
    pub fn can_go_stale(&self) -> bool {
        self.tasks().any(|task| {
            let files = [&task.files.sources, &task.files.watch, &task.files.outputs];
            let is_computed =
                files.into_iter().flatten().any(|text| text.template.literal().is_none());
            is_computed || task.each.is_some()
        })
    }
}

fn declares_files(task: &Task) -> bool {
    !task.files.sources.is_empty()
        || !task.files.watch.is_empty()
        || matches!(task.each, Some(Each::Files(_)))
}

fn reach(edges: &Edges, from: impl IntoIterator<Item = TaskId>) -> HashSet<TaskId> {
    let (mut reached, mut stack) = (HashSet::new(), Vec::from_iter(from));
    while let Some(task) = stack.pop() {
        if reached.insert(task) {
            stack.extend(edges.get(&task).into_iter().flatten());
        }
    }
    reached
}

/// What the project is loaded from. `rejected` are the files of a later load that failed.
pub(crate) fn definitions(project: &Project, rejected: Option<&[PathBuf]>) -> Vec<Globs> {
    let read = project.files.iter().map(|file| &file.path).chain(rejected.into_iter().flatten());
    let files = read.chain(&project.absent_files).flat_map(|path| Globs::of_path(path));
    // The error may be a file that is missing.
    let any = rejected.map(|_| (project.root.clone(), "**/*.kdl".to_owned()));
    let globs = project.include_globs.iter().chain(&any);
    files.chain(globs.flat_map(|(dir, glob)| Globs::new(dir, std::slice::from_ref(glob)))).collect()
}
