//! A whole loaded project: its files, tasks and the edges between them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use super::{Surroundings, Task, Variable};
use crate::diagnostic::{Problem, Problems, SourceFile, Span};
use crate::graph::{Edge, Graph, PatternSet, TaskId};

/// One file's folder, name space and settings.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Scope {
    pub dir: PathBuf,
    /// Empty, or ends in `:`.
    pub prefix: String,
    /// The file that includes this one, or that this one inherits from.
    pub parent: Option<usize>,
    pub setting: Surroundings,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Trigger {
    pub pattern: String,
    pub task: TaskId,
    /// `cancel-on`, as opposed to `on`.
    pub cancels: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Queue {
    pub name: String,
    pub worker: Option<TaskId>,
    pub attempts: u32,
    pub visibility: Duration,
    pub dead_letter: Option<String>,
    pub description: Option<String>,
    pub span: Span,
}

/// Finds tasks by name or alias.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Names {
    /// All names end to end, so that a warm start allocates once for them.
    text: String,
    /// Sorted by name.
    entries: Vec<(Range<u32>, TaskId)>,
    /// A name space that is another name for one loaded before.
    pub shared_spaces: Vec<(String, String)>,
}

impl Names {
    pub fn new(names: BTreeMap<&str, TaskId>, shared_spaces: Vec<(String, String)>) -> Self {
        let mut text = String::new();
        let entries = names.into_iter().map(|(name, task)| {
            let start = text.len() as u32;
            text += name;
            (start..text.len() as u32, task)
        });
        Self { entries: entries.collect(), text, shared_spaces }
    }

    fn name(&self, range: &Range<u32>) -> &str {
        self.text.get(range.start as usize..range.end as usize).unwrap_or("")
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, TaskId)> {
        self.entries.iter().map(|(range, task)| (self.name(range), *task))
    }

    /// The same name, spelled with the name spaces that were loaded first.
    pub fn canonical(&self, name: &str) -> String {
        let mut name = name.to_owned();
        for _ in 0..super::MAX_DEPTH {
            let mut spaces = self.shared_spaces.iter();
            match spaces
                .find_map(|(again, first)| Some([first, name.strip_prefix(again)?].concat()))
            {
                Some(respelled) => name = respelled,
                None => break,
            }
        }
        name
    }

    pub fn find(&self, name: &str) -> Option<TaskId> {
        let search =
            |name: &str| self.entries.binary_search_by(|(range, _)| self.name(range).cmp(name));
        let found = search(name).or_else(|_| search(&self.canonical(name)));
        Some(self.entries[found.ok()?].1)
    }

    /// The tasks with a name or alias that matches, in the order written.
    pub fn matching(&self, pattern: &str) -> Vec<(&str, TaskId)> {
        let pattern = self.canonical(pattern);
        let (start, rest) = pattern.split_once('*').unwrap_or((&pattern, ""));
        // The usual `test:*` is settled by the sorted names alone.
        let set = (!rest.is_empty()).then(|| PatternSet::new([&*pattern]).unwrap_or_default());
        let first = self.entries.partition_point(|(range, _)| self.name(range) < start);
        let mut found: Vec<_> = self.entries[first..]
            .iter()
            .map(|(range, task)| (self.name(range), *task))
            .take_while(|(name, _)| name.starts_with(start))
            .filter(|(name, _)| set.as_ref().is_none_or(|set| !set.matches(name).is_empty()))
            .collect();
        found.sort_by_key(|(_, task)| *task);
        found
    }
}

/// All of a project but its tasks, which a warm start decodes one by one as they are wanted.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Outline {
    pub root: PathBuf,
    pub scopes: Vec<Scope>,
    pub default: Vec<TaskId>,
    pub jobs: Option<usize>,
    pub semaphores: BTreeMap<String, u32>,
    pub queues: Vec<Queue>,
    pub triggers: Vec<Trigger>,
    /// Tasks that declare `outputs`.
    pub producers: Vec<TaskId>,
    /// Files that would be read if they appeared.
    pub absent_files: Vec<PathBuf>,
    /// Each `include` with a wildcard, and the folder that it starts from.
    pub include_globs: Vec<(PathBuf, String)>,
    pub(super) names: Names,
    pub(super) edges: Vec<Edge>,
}

#[derive(Debug, Default)]
pub(crate) struct Project {
    pub(super) outline: Outline,
    pub files: Vec<SourceFile>,
    pub(super) tasks: Vec<OnceLock<Arc<Task>>>,
    pub(super) encoded: Vec<u8>,
    pub(super) encoded_tasks: Vec<Range<usize>>,
    pub(super) graph: OnceLock<Graph>,
    pub(super) patterns: OnceLock<PatternSet>,
}

impl std::ops::Deref for Project {
    type Target = Outline;

    fn deref(&self) -> &Outline {
        &self.outline
    }
}

impl Project {
    pub fn task(&self, id: TaskId) -> &Arc<Task> {
        self.tasks[id.index()].get_or_init(|| {
            let bytes = &self.encoded[self.encoded_tasks[id.index()].clone()];
            Arc::new(
                postcard::from_bytes(bytes).expect("this build wrote and checksummed the task"),
            )
        })
    }

    /// Every task, service and pipeline, in the order written.
    pub fn tasks(&self) -> impl Iterator<Item = &Arc<Task>> {
        let all = (0..self.tasks.len() as u32).map(|index| self.task(TaskId(index)));
        all.filter(|task| task.phase.is_none())
    }

    /// Those that listings, completion and wildcards on the command line show.
    pub fn public_tasks(&self) -> impl Iterator<Item = &Arc<Task>> {
        self.tasks().filter(|task| !task.private)
    }

    pub fn find(&self, name: &str) -> Option<&Arc<Task>> {
        self.names.find(name).map(|id| self.task(id))
    }

    /// As `find`, with an error that suggests a name.
    pub fn require(&self, name: &str) -> Result<&Arc<Task>, Problem> {
        self.find(name).ok_or_else(|| {
            if self.queues.iter().any(|queue| queue.name == name) {
                return Problem::new(format!("`{name}` is a queue, not a task")).help(format!(
                    "`runner --drain {name}` works on it here, and `--start` with its worker's \
                     name in the background"
                ));
            }
            let public = self.names.iter().filter(|(_, id)| !self.task(*id).private);
            Problem::new(format!("no task is named `{name}`"))
                .help("`runner --list` shows the tasks")
                .suggest(name, public.map(|(name, _)| name))
        })
    }

    /// The tasks whose own name, not an alias, fits a pattern with `*`.
    pub fn matching(&self, pattern: &str) -> impl Iterator<Item = &Arc<Task>> {
        let found = self.names.matching(pattern).into_iter();
        found.filter_map(|(name, id)| Some(self.task(id)).filter(|task| task.name == name))
    }

    pub fn queue(&self, name: &str) -> Result<&Queue, Problem> {
        self.queues.iter().find(|queue| queue.name == name).ok_or_else(|| {
            Problem::new(format!("no queue is named `{name}`"))
                .help(format!("declare it in the task file: queue {name:?}"))
                .suggest(name, self.queues.iter().map(|queue| queue.name.as_str()))
        })
    }

    pub fn queues_of(&self, worker: &Task) -> impl Iterator<Item = &Queue> {
        let worker = Some(worker.id);
        self.queues.iter().filter(move |queue| queue.worker == worker)
    }

    pub fn edge_count(&self) -> usize {
        self.edges.len()
    }

    pub fn graph(&self) -> &Graph {
        self.graph.get_or_init(|| Graph::new(self.tasks.len(), &self.edges))
    }

    /// The `on` and `cancel-on` entries that match: exact ones first, then in the order written.
    pub fn triggers_for(&self, event: &str) -> Vec<&Trigger> {
        // Loading has shown that the patterns compile.
        let patterns = self.patterns.get_or_init(|| self.compile_triggers().unwrap_or_default());
        patterns.matches(event).into_iter().map(|index| &self.triggers[index]).collect()
    }

    pub(super) fn compile_triggers(&self) -> Result<PatternSet, globset::Error> {
        PatternSet::new(self.triggers.iter().map(|trigger| trigger.pattern.as_str()))
    }

    /// `from` and all that they need or call, directly or not, each once.
    pub fn pulled_by(&self, from: impl IntoIterator<Item = TaskId>) -> Vec<&Arc<Task>> {
        let mut seen = HashSet::default();
        let mut stack: Vec<TaskId> = from.into_iter().collect();
        let mut found = Vec::new();
        while let Some(id) = stack.pop() {
            if seen.insert(id) {
                found.push(self.task(id));
                stack.extend(self.task(id).pulls().map(|reference| reference.task));
            }
        }
        found
    }

    /// The tasks that a wave with these goals may plan before any event.
    pub fn reached_by(
        &self,
        goals: impl IntoIterator<Item = TaskId>,
        no_deps: bool,
    ) -> Vec<&Arc<Task>> {
        match no_deps {
            true => goals.into_iter().map(|goal| self.task(goal)).collect(),
            false => self.pulled_by(goals),
        }
    }

    /// The variables of every file and task, which a caller may override.
    pub fn declared_variables(&self) -> impl Iterator<Item = &str> {
        let files = self.scopes.iter().map(|scope| &scope.setting);
        let settings = files.chain(self.tasks().map(|task| &task.setting));
        settings.flat_map(|setting| setting.vars.keys().map(String::as_str))
    }

    pub fn with_files(&self, problem: Problem) -> Problems {
        Problems { files: self.files.clone(), list: vec![problem] }
    }
}

impl Outline {
    /// The scope, then each one above it.
    pub fn scope_chain(&self, scope: usize) -> impl Iterator<Item = usize> + '_ {
        std::iter::successors(Some(scope), |&scope| self.scopes[scope].parent)
    }

    /// The file variable that `name` means in `scope`, and the scope that holds it.
    pub fn variable(&self, scope: usize, name: &str) -> Option<(usize, &Variable)> {
        let mut chain = self.scope_chain(scope);
        chain.find_map(|scope| Some((scope, self.scopes[scope].setting.vars.get(name)?)))
    }

    pub fn variable_names(&self, scope: usize) -> impl Iterator<Item = &str> {
        let chain = self.scope_chain(scope);
        chain.flat_map(|scope| self.scopes[scope].setting.vars.keys().map(String::as_str))
    }
}
