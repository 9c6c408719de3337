//! Why a task has to run. The comparison that decides is the one that explains.

use std::borrow::Cow;
use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::path::{Path, PathBuf};

use super::FactKind;
use super::fingerprint::{Content, FactState, FileState, Fingerprint, as_path, find};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Reason {
    Forced,
    NeverRan,
    Unfinished,
    NoSources,
    /// Fingerprints cannot be read or written.
    NoState(String),
    WrittenDuringRun(PathBuf),
    File {
        role: Role,
        path: PathBuf,
        change: Change,
    },
    /// `values` holds the old and the new one, where both may be shown.
    Fact {
        kind: FactKind,
        name: String,
        change: Change,
        values: Option<(String, String)>,
    },
    Reordered,
}

/// What a file is to the task.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Source,
    Output,
    /// An output of a needed task, named if it still declares the file.
    Needed(Option<String>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Change {
    Added,
    Removed,
    Changed,
    Executable(bool),
    Relinked,
}

impl Reason {
    /// A stable name for JSON.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Forced => "forced",
            Self::NeverRan => "never_ran",
            Self::Unfinished => "unfinished",
            Self::NoSources => "no_sources",
            Self::NoState(_) => "no_state",
            Self::WrittenDuringRun(_) => "written_during_run",
            Self::File { role: Role::Source, .. } => "source",
            Self::File { role: Role::Output, .. } => "output",
            Self::File { role: Role::Needed(_), .. } => "needed_output",
            Self::Fact { kind, .. } => kind.noun(),
            Self::Reordered => "reordered",
        }
    }

    /// The path or name that it is about.
    pub fn subject(&self) -> Option<Cow<'_, str>> {
        match self {
            Self::WrittenDuringRun(path) | Self::File { path, .. } => Some(path.to_string_lossy()),
            Self::Fact { name, .. } => Some(name.into()),
            _ => None,
        }
    }
}

impl FactKind {
    fn noun(self) -> &'static str {
        match self {
            Self::Step => "step",
            Self::Argument => "argument",
            Self::Variable => "variable",
            Self::Environment => "environment",
            Self::Setting => "setting",
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let subject = self.subject().unwrap_or_default();
        let subject = one_line(&subject);
        match self {
            Self::Forced => f.write_str("forced by --force"),
            Self::NeverRan => f.write_str("never ran"),
            Self::Unfinished => f.write_str("the last run did not finish"),
            Self::NoSources => f.write_str("its sources match no file"),
            Self::NoState(problem) => f.write_str(problem),
            Self::Reordered => f.write_str("the order of its steps changed"),
            Self::WrittenDuringRun(_) => write!(f, "{subject} was written during the last run"),
            Self::File { role, change, .. } => match role {
                Role::Source => write!(f, "{subject} {change}"),
                Role::Output => write!(f, "output {subject} {change}"),
                Role::Needed(task) => {
                    let task = task.as_deref().unwrap_or("a needed task");
                    write!(f, "{subject}, an output of {task}, {change}")
                }
            },
            Self::Fact { kind, change, values, .. } => {
                let variable = if *kind == FactKind::Environment { " variable" } else { "" };
                write!(f, "{}{variable} {subject} {change}", kind.noun())?;
                let Some((old, new)) = values else { return Ok(()) };
                write!(f, " from {} to {}", one_line(old), one_line(new))
            }
        }
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Added => "was added",
            Self::Removed => "was removed",
            Self::Changed => "changed",
            Self::Executable(true) => "became executable",
            Self::Executable(false) => "is no longer executable",
            Self::Relinked => "links elsewhere",
        })
    }
}

fn one_line(text: &str) -> Cow<'_, str> {
    let needs_quotes = text.is_empty() || text.contains(char::is_control);
    if needs_quotes { format!("{text:?}").into() } else { text.into() }
}

/// Every way in which `now` differs from `last`. `maker` names the needed task behind a path.
pub(super) fn compare(
    last: &Fingerprint,
    now: &Fingerprint,
    maker: impl Fn(&Path) -> Option<String>,
) -> Vec<Reason> {
    let written = last.disturbance.iter().flat_map(|disturbance| &disturbance.paths);
    let mut reasons: Vec<_> =
        written.map(|path| Reason::WrittenDuringRun(as_path(path).to_owned())).collect();
    reasons.extend(compare_files(&last.inputs.sources, &now.inputs.sources, |_| Role::Source));
    reasons.extend(compare_facts(&last.inputs.facts, &now.inputs.facts));
    let needed = |path: &Path| Role::Needed(maker(path));
    reasons.extend(compare_files(&last.inputs.needed, &now.inputs.needed, needed));
    reasons.extend(compare_files(&last.outputs, &now.outputs, |_| Role::Output));
    reasons
}

fn compare_files(
    old: &[FileState],
    new: &[FileState],
    role: impl Fn(&Path) -> Role,
) -> Vec<Reason> {
    if super::fingerprint::are_alike(old, new) {
        return Vec::new();
    }
    let changed = new.iter().filter_map(|file| match find(old, &file.path) {
        Some(old) => (!old.is_like(file)).then(|| (file, file_change(old, file))),
        None => Some((file, Change::Added)),
    });
    let removed = old.iter().filter(|file| find(new, &file.path).is_none());
    let reason = |(file, change): (&FileState, Change)| Reason::File {
        role: role(file.path()),
        path: file.path().to_owned(),
        change,
    };
    changed.chain(removed.map(|file| (file, Change::Removed))).map(reason).collect()
}

fn file_change(old: &FileState, new: &FileState) -> Change {
    match (old.content, new.content) {
        _ if old.link.is_some() && new.link.is_some() && old.link != new.link => Change::Relinked,
        (Content::File { hash: before, .. }, Content::File { hash, executable })
            if hash == before && old.link == new.link =>
        {
            Change::Executable(executable)
        }
        _ => Change::Changed,
    }
}

fn compare_facts(old: &[FactState], new: &[FactState]) -> Vec<Reason> {
    if old.iter().map(FactState::identity).eq(new.iter().map(FactState::identity)) {
        return Vec::new();
    }
    let reason = |fact: &FactState, change, values| Reason::Fact {
        kind: fact.kind,
        name: fact.name.clone(),
        change,
        values,
    };
    let mut unpaired = BTreeMap::<_, VecDeque<_>>::new();
    for fact in old {
        unpaired.entry((fact.kind, &fact.name)).or_default().push_back(fact);
    }
    let mut reasons = Vec::new();
    for fact in new {
        match unpaired.get_mut(&(fact.kind, &fact.name)).and_then(VecDeque::pop_front) {
            Some(old) if old.hash == fact.hash => {}
            Some(old) => {
                let values = old.shown.clone().zip(fact.shown.clone());
                reasons.push(reason(fact, Change::Changed, values));
            }
            None => reasons.push(reason(fact, Change::Added, None)),
        }
    }
    reasons.extend(unpaired.values().flatten().map(|fact| reason(fact, Change::Removed, None)));
    if reasons.is_empty() {
        reasons.push(Reason::Reordered);
    }
    reasons
}
