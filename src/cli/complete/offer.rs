//! What could come next on a command line, by the same readers that would run it.

use std::collections::BTreeSet;

use crate::cli::action::{TAKE_OVERRIDES, accepts};
use crate::cli::goals::{Draft, Reader};
use crate::cli::screen::one_line;
use crate::cli::words::{COMMAND, OptionWords, is_action, is_option, named_by, takes_value};
use crate::cli::{locate, request};
use crate::graph::is_wildcard;
use crate::taskfile::{self, Arg, ArgKind, Kind, Project, Task};

pub(super) enum Offer {
    Files,
    Folders,
    /// Not filtered by what has been typed: each shell has its own way of matching.
    Words(Vec<Candidate>),
}

pub(super) struct Candidate {
    pub word: String,
    pub description: String,
}

fn candidate(word: impl Into<String>, description: Option<&str>) -> Candidate {
    Candidate { word: word.into(), description: one_line(description.unwrap_or("")) }
}

pub(super) fn offer(words: &[String], current: &str) -> Offer {
    if words.iter().any(|word| word == "--") {
        return Offer::Files;
    }
    let project = load(words).unwrap_or_default();
    let (mut given, mut reader) = (OptionWords::default(), Reader::new(&project));
    let (_, tasks) = request::read_leading(words, &[], &mut given).unwrap_or_default();
    // A half-written line is often wrong; what was read before the fault still counts.
    let _ = reader.read(tasks, &mut given);
    let draft = reader.current();

    let joined = current.split_once('=').map(|(name, _)| name);
    let waiting = joined.or(words.last().map(String::as_str).filter(|word| is_option(word)));
    if let Some(values) = waiting.and_then(|name| value_of(name, joined.is_some(), draft, &project))
    {
        return match (values, joined) {
            (Offer::Words(values), Some(name)) => {
                let whole = |it: Candidate| Candidate { word: format!("{name}={}", it.word), ..it };
                Offer::Words(values.into_iter().map(whole).collect())
            }
            (values, _) => values,
        };
    }
    if current.starts_with('-') {
        return Offer::Words(options(draft, &given));
    }
    if let Some((option, operands)) = given.operands() {
        return values(option, operands, &project, current);
    }
    match (given.action_without_goals(), draft.and_then(Draft::next_position)) {
        (Some(action), _) if !TAKE_OVERRIDES.contains(&action) => Offer::Words(Vec::new()),
        (Some(_), _) => Offer::Words(variables(&project, "=")),
        (None, Some(arg)) => choices(arg),
        (None, None) if given.actions.iter().any(|action| action == "start") => {
            Offer::Words(background(&project, current))
        }
        (None, None) => {
            let mut found = named(&project, |_| true);
            // Variables would crowd the first list, which is the one that people read.
            if !found.iter().any(|task| task.word.starts_with(current)) {
                found.extend(variables(&project, "="));
            }
            Offer::Words(found)
        }
    }
}

fn load(words: &[String]) -> Option<Project> {
    let mut finding = OptionWords::default();
    finding.take_finding(words);
    let options = finding.parse_alone().ok()?.options;
    let source = locate::source(&locate::directory(&options).ok()?, options.file.as_deref());
    taskfile::load(&source.ok()?).ok()
}

/// The values of the argument, option or variable that `name` is, if it waits for one.
fn value_of(
    name: &str,
    is_joined: bool,
    draft: Option<&Draft<'_>>,
    project: &Project,
) -> Option<Offer> {
    if let Some(arg) = draft.and_then(|draft| draft.task.arg(name.trim_start_matches("--"))) {
        return (is_joined || arg.kind != ArgKind::Flag).then(|| choices(arg));
    }
    if !is_option(name) {
        return Some(Offer::Files);
    }
    let (named, holds_value) = named_by(name);
    let waits = |option: &&&clap::Arg| {
        let needs_one = option.get_num_args().is_some_and(|count| count.min_values() > 0);
        is_joined || (takes_value(option) && needs_one && !holds_value && !is_action(option))
    };
    named.last().filter(waits).map(|option| values(option, 0, project, ""))
}

fn choices(arg: &Arg) -> Offer {
    let described = |choice: &str| candidate(choice, arg.description.as_deref());
    match arg.kind {
        ArgKind::Flag => Offer::Words(["true", "false"].map(described).into()),
        _ if arg.choices.is_empty() => Offer::Files,
        _ => Offer::Words(arg.choices.iter().map(|choice| described(choice)).collect()),
    }
}

/// The task's own, and those of `runner` that go with what is already there.
fn options(draft: Option<&Draft<'_>>, given: &OptionWords) -> Vec<Candidate> {
    let own =
        draft.into_iter().flat_map(|draft| draft.task.args.iter().filter(|it| !draft.has(it)));
    let own = own.map(|arg| candidate(format!("--{}", arg.name), arg.description.as_deref()));
    let action = given.actions.first().map(String::as_str);
    let general = COMMAND.get_arguments().filter_map(|option| {
        let name = option.get_long()?;
        let fits = match action {
            _ if draft.is_some_and(|it| it.rest_arg().is_some() || it.task.arg(name).is_some()) => {
                false
            }
            None => true,
            Some("fmt") if name == "check" => true,
            Some(_) => accepts(action, name),
        };
        let help = option.get_help().map(ToString::to_string);
        fits.then(|| candidate(format!("--{name}"), help.as_deref()))
    });
    own.chain(general).collect()
}

/// For an option that already has `count` values, going by the name of the next in `--help`.
fn values(option: &clap::Arg, count: usize, project: &Project, current: &str) -> Offer {
    let names = option.get_value_names().unwrap_or_default();
    let has_room = option.get_num_args().is_some_and(|range| count < range.max_values());
    let name = names.get(count).or(names.last()).filter(|_| has_room);
    Offer::Words(match name.map(|name| name.as_str()) {
        Some("PATH" | "FILE") => return Offer::Files,
        Some("DIR") => return Offer::Folders,
        Some("TASK") => named(project, |_| true),
        Some("NAME") => background(project, current),
        Some("PIPELINE") => named(project, |task| task.kind == Kind::Pipeline),
        Some("VAR") => variables(project, ""),
        Some("QUEUE") => {
            project.queues.iter().map(|it| candidate(&it.name, it.description.as_deref())).collect()
        }
        Some("EVENT") => {
            let events = project.triggers.iter().map(|trigger| trigger.pattern.as_str());
            let events: BTreeSet<&str> = events.filter(|event| !is_wildcard(event)).collect();
            events.into_iter().map(|event| candidate(event, None)).collect()
        }
        Some(_) => {
            option.get_possible_values().iter().map(|it| candidate(it.get_name(), None)).collect()
        }
        None => Vec::new(),
    })
}

fn named(project: &Project, wanted: impl Fn(&Task) -> bool) -> Vec<Candidate> {
    let tasks = project.public_tasks().filter(|task| wanted(task));
    tasks.map(|task| candidate(&task.name, task.description.as_deref())).collect()
}

/// Services and scheduled tasks; any task, once the word can be none of those.
fn background(project: &Project, current: &str) -> Vec<Candidate> {
    let usual = named(project, |task| task.is_service() || task.cron.is_some());
    match usual.iter().any(|it| it.word.starts_with(current)) {
        true => usual,
        false => named(project, |_| true),
    }
}

fn variables(project: &Project, suffix: &str) -> Vec<Candidate> {
    let names: BTreeSet<_> = project.scopes.iter().flat_map(|it| it.setting.vars.keys()).collect();
    names.into_iter().map(|name| candidate(format!("{name}{suffix}"), Some("variable"))).collect()
}
