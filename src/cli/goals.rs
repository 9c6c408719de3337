//! From the words that name tasks to goals, their arguments, and overrides of variables.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::words::{OptionWords, Words, is_option, named_by};
use crate::diagnostic::Problem;
use crate::graph::is_wildcard;
use crate::taskfile::{Arg, ArgKind, Arguments, Goal, Project, TRAILING_WORDS, Task};
use crate::template::Value;

pub(super) type Overrides = BTreeMap<String, String>;

/// The two halves of a word like `NAME=value`.
pub(super) fn assignment(word: &str) -> Option<(&str, &str)> {
    word.split_once('=').filter(|(name, _)| {
        name.starts_with(|first: char| first.is_alphabetic() || first == '_')
            && name.chars().all(|letter| letter.is_alphanumeric() || "_-".contains(letter))
    })
}

/// A task whose words are still being read.
pub(super) struct Draft<'a> {
    pub task: &'a Task,
    arguments: Arguments,
    rest: Vec<String>,
}

impl<'a> Draft<'a> {
    fn new(task: &'a Arc<Task>) -> Self {
        Self { task, arguments: Arguments::new(), rest: Vec::new() }
    }

    pub fn rest_arg(&self) -> Option<&'a Arg> {
        self.task.args.iter().find(|arg| arg.kind == ArgKind::Rest)
    }

    pub fn has(&self, arg: &Arg) -> bool {
        self.arguments.contains_key(&arg.variable)
            || (arg.kind == ArgKind::Rest && !self.rest.is_empty())
    }

    /// The argument that the next plain word would fill.
    pub fn next_position(&self) -> Option<&'a Arg> {
        let mut open = self.task.args.iter().filter(|_| self.rest.is_empty());
        open.find(|arg| arg.kind == ArgKind::Single && !self.has(arg)).or(self.rest_arg())
    }

    /// Once an argument has its value, its name is one more word for `rest`.
    fn own(&self, name: &str) -> Option<&'a Arg> {
        self.task.arg(name).filter(|arg| self.rest_arg().is_none() || !self.has(arg))
    }

    fn give(&mut self, arg: &Arg, value: &str) -> Result<(), Problem> {
        if arg.kind == ArgKind::Rest {
            self.rest.push(value.to_owned());
        } else if self.arguments.insert(arg.variable.clone(), arg.accept(value.into())?).is_some() {
            let message = format!("the argument `{}` is given twice", arg.name);
            return Err(Problem::new(message).help(usage_help(self.task)));
        }
        Ok(())
    }

    fn take_trailing(&mut self, words: &[String]) -> Result<(), Problem> {
        if self.rest_arg().is_some() {
            self.rest.extend_from_slice(words);
            return Ok(());
        }
        let message = format!("`{}` has no place for the words after `--`", self.task.name);
        let problem = Problem::new(message)
            .help("give it `arg words rest=#true`, and write << words >> where they belong");
        let Some(last) = self.task.last_run().and_then(|place| self.task.script(place)) else {
            return Err(problem.at(self.task.name_span, "has no `run`"));
        };
        if !last.text.template.takes_trailing_words() {
            return Err(problem.at(last.text.span, "does not end in a plain shell command"));
        }
        self.arguments.insert(TRAILING_WORDS.to_owned(), list(words));
        Ok(())
    }

    fn finish(mut self, check_required: bool) -> Result<Goal, Problem> {
        if let Some(arg) = self.rest_arg().filter(|_| !self.rest.is_empty()) {
            self.arguments.insert(arg.variable.clone(), arg.accept(list(&self.rest))?);
        }
        let missing = self.task.args.iter().find(|arg| arg.is_required() && !self.has(arg));
        if let Some(arg) = missing.filter(|_| check_required) {
            let message = format!("`{}` needs its argument `{}`", self.task.name, arg.name);
            let problem = Problem::new(message).at(arg.span, "declared without a default");
            return Err(problem.help(usage_help(self.task)));
        }
        Ok(Goal { task: self.task.id, arguments: self.arguments })
    }
}

fn list(words: &[String]) -> Value {
    Value::List(words.iter().cloned().map(Value::Text).collect())
}

fn usage_help(task: &Task) -> String {
    format!("usage: runner {} {}", crate::text::quote(&task.name), super::usage::arguments(task))
}

pub(super) struct Reader<'a> {
    project: &'a Project,
    drafts: Vec<Draft<'a>>,
    /// Where the tasks that the last name stood for begin in `drafts`.
    latest: usize,
    /// Whether the last name was exact. A wildcard takes arguments only by name.
    by_position: bool,
    overrides: Overrides,
}

impl<'a> Reader<'a> {
    pub fn new(project: &'a Project) -> Self {
        Self { project, drafts: vec![], latest: 0, by_position: false, overrides: Overrides::new() }
    }

    /// The task that would get the next word.
    pub fn current(&self) -> Option<&Draft<'a>> {
        self.drafts.last().filter(|_| self.by_position)
    }

    /// Options that are no task's own go to `options`.
    pub fn read(&mut self, words: &[String], options: &mut OptionWords) -> Result<(), Problem> {
        let mut words = words.iter().peekable();
        while let Some(word) = words.next() {
            if self.take_named(word, &mut words)? {
                continue;
            }
            let open = self.current().and_then(|draft| match is_option(word) {
                true => draft.rest_arg(),
                false if assignment(word).is_some() && draft.rest_arg().is_none() => None,
                false => draft.next_position(),
            });
            if let Some((arg, draft)) = open.zip(self.drafts.last_mut()) {
                draft.give(arg, word)?;
            } else if is_option(word) {
                self.check_known(word)?;
                options.take(word, &mut words);
            } else if let Some((name, value)) =
                assignment(word).filter(|_| self.project.find(word).is_none())
            {
                self.overrides.insert(name.to_owned(), value.to_owned());
            } else {
                self.name(word)?;
            }
        }
        Ok(())
    }

    /// Takes `--NAME`, `--NAME value`, `--NAME=value` or `NAME=value`, if NAME is an argument.
    fn take_named(&mut self, word: &str, words: &mut Words<'_>) -> Result<bool, Problem> {
        let (name, mut value) = match (word.strip_prefix("--"), assignment(word)) {
            (Some(long), _) => long.split_once('=').map_or((long, None), |(n, v)| (n, Some(v))),
            (None, Some((name, value))) => (name, Some(value)),
            (None, None) => return Ok(false),
        };
        let mut taken = false;
        for draft in &mut self.drafts[self.latest..] {
            let Some(arg) = draft.own(name) else { continue };
            taken = true;
            if value.is_none() && arg.kind != ArgKind::Flag {
                let lacking = Problem::new(format!("`{word}` needs a value"));
                value = Some(words.next().ok_or_else(|| lacking.help(usage_help(draft.task)))?);
            }
            let value = value.unwrap_or("true");
            if arg.kind == ArgKind::Rest && !is_option(word) {
                let unclosed = || Problem::new(format!("a quote in `{name}=` is never closed"));
                draft.rest = shlex::split(value).ok_or_else(unclosed)?;
            } else {
                draft.give(arg, value)?;
            }
        }
        Ok(taken)
    }

    /// clap would word this error without knowing the task's own arguments.
    fn check_known(&self, word: &str) -> Result<(), Problem> {
        let Some(draft) = self.current().filter(|_| named_by(word).0.is_empty()) else {
            return Ok(());
        };
        let option = word.split('=').next().unwrap_or(word);
        let own = draft.task.args.iter().map(|arg| arg.name.as_str());
        let known = own.chain(super::words::COMMAND.get_arguments().filter_map(|it| it.get_long()));
        let known: Vec<String> = known.map(|name| format!("--{name}")).collect();
        let task = crate::text::quote(&draft.task.name);
        Err(Problem::new(format!(
            "`{option}` is no option of `runner` or of `{}`",
            draft.task.name
        ))
        .help(format!("to hand it to the task's command: runner {task} -- {option}"))
        .suggest(option, known.iter().map(String::as_str).filter(|_| option.len() > 2)))
    }

    fn name(&mut self, word: &str) -> Result<(), Problem> {
        let latest = self.drafts.len();
        if is_wildcard(word) {
            let public = self.project.matching(word).filter(|task| !task.private);
            self.drafts.extend(public.map(Draft::new));
            if self.drafts.len() == latest {
                let problem = Problem::new(format!("no task matches `{word}`"));
                return Err(problem.help("`runner --list` shows the tasks"));
            }
        } else {
            let task = self.project.require(word).map_err(|problem| match self.current() {
                Some(before) if !before.task.args.is_empty() => {
                    let help = problem.help.clone().unwrap_or_default();
                    problem.help(format!("{help}\n{}", usage_help(before.task)))
                }
                _ => problem,
            })?;
            self.drafts.push(Draft::new(task));
        }
        (self.latest, self.by_position) = (latest, !is_wildcard(word));
        Ok(())
    }

    /// With no task named, takes the file's `default`, which gets the `NAME=value` that it knows.
    pub fn fall_back_on_default(&mut self) -> Result<(), Problem> {
        if self.drafts.is_empty() {
            let tasks = self.project.default.iter().map(|id| self.project.task(*id));
            self.drafts.extend(tasks.map(Draft::new));
            for (name, value) in std::mem::take(&mut self.overrides) {
                if !self.take_named(&format!("{name}={value}"), &mut [].iter().peekable())? {
                    self.overrides.insert(name, value);
                }
            }
        }
        Ok(())
    }

    /// `trailing` are the words after `--`.
    pub fn finish(
        mut self,
        trailing: &[String],
        check_required: bool,
    ) -> Result<(Vec<Goal>, Overrides), Problem> {
        self.overrides.keys().try_for_each(|name| self.check_declared(name))?;
        match self.drafts.last_mut() {
            _ if trailing.is_empty() => {}
            Some(last) => last.take_trailing(trailing)?,
            None => return Err(Problem::new("no task is named to take the words after `--`")),
        }
        let goals = self.drafts.into_iter().map(|draft| draft.finish(check_required));
        Ok((goals.collect::<Result<_, _>>()?, self.overrides))
    }

    /// For `--resume`, which may also be given the pipeline's arguments and what its phases keep.
    pub fn finish_resuming(mut self, name: &str) -> Result<(Vec<Goal>, Overrides), Problem> {
        let pipeline = self.project.require(name)?;
        let scripts = pipeline.calls().flat_map(|phase| self.project.task(phase.task).scripts());
        let kept = scripts.filter_map(|(_, script)| script.into.as_ref()).map(|it| (it, it));
        let arguments = pipeline.args.iter().map(|arg| (&arg.name, &arg.variable));
        let own = arguments
            .chain(kept)
            .filter_map(|(name, variable)| Some((variable.clone(), self.overrides.remove(name)?)));
        let own: Vec<_> = own.collect();
        let (goals, mut overrides) = self.finish(&[], false)?;
        overrides.extend(own);
        Ok((goals, overrides))
    }

    fn check_declared(&self, name: &str) -> Result<(), Problem> {
        if self.project.declared_variables().any(|known| known == name) {
            return Ok(());
        }
        let problem = Problem::new(format!("no variable or argument is named `{name}`"));
        if let Some(draft) = self.drafts.iter().find(|draft| draft.task.arg(name).is_some()) {
            let problem = Problem::new(format!("`{name}=` has to follow `{}`", draft.task.name));
            return Err(problem.help(usage_help(draft.task)));
        }
        let help = match self.current().and_then(Draft::next_position) {
            Some(arg) => format!("if that is the value of `{0}`, write {0}={name}=…", arg.name),
            None => format!("an environment variable goes in front: {name}=… runner"),
        };
        let arguments = self.drafts.iter().flat_map(|it| &it.task.args).map(|arg| &*arg.name);
        Err(problem.help(help).suggest(name, self.project.declared_variables().chain(arguments)))
    }
}
