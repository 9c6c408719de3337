//! A whole command line, read.

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use clap::ValueEnum;

use super::action::{Action, TAKE_OVERRIDES};
use super::goals::{Overrides, Reader, assignment};
use super::options::{Colour, GraphFormat, Options};
use super::words::{OptionWords, is_option};
use super::{Failure, locate, screen};
use crate::diagnostic::{Look, Problem};
use crate::taskfile::{self, Goal, Project, Source};

/// What an action gets that works without a task file, or with a broken one.
pub(super) struct Request {
    pub options: Options,
    /// Where `runner` was started, after `-C`. It is the current folder.
    pub dir: PathBuf,
    /// For standard error.
    pub look: Look,
    /// `NAME=value` words, to be checked when the task file is loaded.
    assignments: Vec<String>,
    /// Where the task file was needed to read the words.
    loaded: Option<Loaded>,
}

/// What an action gets that needs the task file.
pub(super) struct Invocation {
    pub options: Options,
    pub source: Source,
    pub project: Arc<Project>,
    pub goals: Vec<Goal>,
    pub overrides: Overrides,
    /// Where `runner` was started, after `-C`. It is the current folder.
    pub dir: PathBuf,
    /// For standard error.
    pub look: Look,
}

struct Loaded {
    source: Source,
    project: Project,
    goals: Vec<Goal>,
    overrides: Overrides,
}

impl Request {
    /// Sets `colour` as soon as it is known, for the sake of errors.
    pub fn read(
        words: impl Iterator<Item = OsString>,
        colour: &mut Colour,
    ) -> Result<(Action, Self), Failure> {
        let words = words.map(text).collect::<Result<Vec<_>, _>>()?;
        let (words, trailing) = match words.iter().position(|word| word == "--") {
            Some(at) => (&words[..at], &words[at + 1..]),
            None => (&words[..], &[][..]),
        };
        let mut given = OptionWords::default();
        let (mut assignments, tasks) = read_leading(words, trailing, &mut given)?;
        let mut loaded = None;
        if given.action_without_goals().is_none() {
            // An option may go with an action that comes later: `--poll test --watch`.
            *colour = given.parse_alone()?.options.color;
            let words = [std::mem::take(&mut assignments), tasks.to_vec()].concat();
            loaded = Some(read_goals(&words, trailing, &mut given)?);
        }
        let describes = !tasks.is_empty() && given.take_help();
        let parsed = given.parse()?;
        let options = parsed.options;
        *colour = options.color;
        let mut action = if describes { Action::Describe } else { Action::chosen(parsed.actions) };
        let has_goals = loaded.as_ref().is_some_and(|loaded| !loaded.goals.is_empty());
        if matches!(action, Action::Run | Action::Why | Action::Question) && !has_goals {
            let only_finds = |name: &String| super::action::accepts(Some("list"), name);
            let overrides = loaded.as_ref().is_some_and(|loaded| !loaded.overrides.is_empty());
            if action != Action::Run || overrides || !given.options.iter().all(only_finds) {
                let problem = Problem::new("no task is named, and the task file has no `default`");
                return Err(problem.help("`runner --list` shows the tasks").into());
            }
            action = Action::List;
        }
        let dir = locate::directory(&options)?;
        if options.directory.is_some() {
            std::env::set_current_dir(&dir).map_err(|error| locate::cannot_enter(&dir, error))?;
        }
        let look = screen::look(options.color, io::stderr());
        Ok((action, Self { options, dir, look, assignments, loaded }))
    }

    /// Finds the task file without reading it.
    pub fn source(&self) -> Result<Source, Failure> {
        Ok(locate::source(&self.dir, self.options.file.as_deref())?)
    }

    pub fn load(self) -> Result<Invocation, Failure> {
        self.load_with(|reader| reader.finish(&[], false))
    }

    pub fn load_resuming(self, pipeline: &str) -> Result<Invocation, Failure> {
        self.load_with(|reader| reader.finish_resuming(pipeline))
    }

    fn load_with(
        mut self,
        finish: impl FnOnce(Reader<'_>) -> Result<(Vec<Goal>, Overrides), Problem>,
    ) -> Result<Invocation, Failure> {
        let Loaded { source, project, goals, overrides } = match self.loaded.take() {
            Some(loaded) => loaded,
            None => interpret(self.source()?, |mut reader| {
                reader.read(&self.assignments, &mut OptionWords::default())?;
                finish(reader)
            })?,
        };
        let Self { options, dir, look, .. } = self;
        Ok(Invocation { options, source, project: Arc::new(project), goals, overrides, dir, look })
    }
}

fn text(word: OsString) -> Result<String, Problem> {
    word.into_string().map_err(|word| Problem::new(format!("the word {word:?} is not UTF-8")))
}

/// Reads up to the first task, or to the end for an action that takes none. Returns the
/// `NAME=value` words met on the way, and the words that are left.
pub(super) fn read_leading<'a>(
    all: &'a [String],
    trailing: &[String],
    given: &mut OptionWords,
) -> Result<(Vec<String>, &'a [String]), Problem> {
    let mut plain = Vec::new();
    let mut words = all.iter().peekable();
    while let Some(word) = words.next() {
        if is_option(word) {
            given.take(word, &mut words);
        } else if assignment(word).is_some() || given.action_without_goals().is_some() {
            plain.push(word.clone());
        } else {
            return Ok((plain, &all[all.len() - words.len() - 1..]));
        }
    }
    let Some(action) = given.action_without_goals().map(str::to_owned) else {
        return Ok((plain, &[]));
    };
    let overrides =
        |word: &String| TAKE_OVERRIDES.contains(&&*action) && assignment(word).is_some();
    let (assignments, operands): (Vec<_>, Vec<_>) = plain.into_iter().partition(overrides);
    match operands.iter().chain(trailing).find(|word| !given.take_operand(word)) {
        Some(word) => Err(Problem::new(format!("`--{action}` has no use for the word `{word}`"))),
        None => Ok((assignments, &[])),
    }
}

/// `-f` and `-C` may follow a task, but which words are options depends on the file. So the file
/// that the leading options find is tried first, and then the one that later words would find.
fn read_goals(
    words: &[String],
    trailing: &[String],
    given: &mut OptionWords,
) -> Result<Loaded, Failure> {
    let leading = given.clone();
    let mut read_with = |finding: &OptionWords| {
        let options = finding.parse_alone()?.options;
        let source = locate::source(&locate::directory(&options)?, options.file.as_deref())?;
        *given = leading.clone();
        let loaded = interpret(source, |reader| goals_of(reader, words, trailing, given))?;
        Ok::<_, Failure>((given.finding_count() == finding.finding_count()).then_some(loaded))
    };
    let first = read_with(&leading);
    if let Ok(Some(loaded)) = first {
        return Ok(loaded);
    }
    let mut finding = leading.clone();
    finding.take_finding(words);
    let second = if finding.options == leading.options { first } else { read_with(&finding) };
    let unclear = Problem::new("it is unclear whether `-f` or `-C` is meant for the task");
    Ok(second?.ok_or_else(|| unclear.help("put `runner`'s own before the first task"))?)
}

fn goals_of(
    mut reader: Reader<'_>,
    words: &[String],
    trailing: &[String],
    given: &mut OptionWords,
) -> Result<(Vec<Goal>, Overrides), Problem> {
    reader.read(words, given).map_err(|problem| {
        let format = words.iter().find(|word| GraphFormat::from_str(word, false).is_ok());
        let format = format.filter(|_| given.actions.iter().any(|action| action == "graph"));
        problem.maybe_help(format.map(|format| format!("write a format as --graph={format}")))
    })?;
    if let Some(action) = given.action_without_goals() {
        let problem = Problem::new(format!("`--{action}` cannot follow a task"));
        return Err(problem.help(format!("put it first: runner --{action} …")));
    }
    let action = given.actions.first().map(String::as_str);
    if matches!(action, None | Some("why" | "question")) {
        reader.fall_back_on_default()?;
    }
    reader.finish(trailing, action != Some("graph") && !given.wants_help())
}

fn interpret(
    source: Source,
    read: impl FnOnce(Reader<'_>) -> Result<(Vec<Goal>, Overrides), Problem>,
) -> Result<Loaded, Failure> {
    let project = taskfile::load(&source)?;
    let (goals, overrides) =
        read(Reader::new(&project)).map_err(|problem| project.with_files(problem))?;
    Ok(Loaded { source, project, goals, overrides })
}
