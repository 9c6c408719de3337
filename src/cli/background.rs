//! The Background options: each is a request to the project's supervisor.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use super::options::{HookShell, Options};
use super::request::{Invocation, Request};
use super::run::exit_code;
use super::{Failure, Outcome, screen};
use crate::diagnostic::Problem;
use crate::exec::Stream;
use crate::supervisor::{self, Caller, Client, ClientError, NamedGoal, Reply, State, StateFile};
use crate::taskfile::{self, Project, Source};

use supervisor::Request as Ask;

pub(super) fn start(invocation: Invocation) -> Outcome {
    let Invocation { options, source, project, goals, overrides, dir, look } = invocation;
    if goals.is_empty() {
        return Err(Problem::new("`--start` needs the name of a service or a task").into());
    }
    let named = goals.into_iter().map(|goal| NamedGoal {
        task: project.task(goal.task).name.clone(),
        arguments: goal.arguments,
    });
    let (caller, goals) = (Caller::current(dir, overrides, options.yes), named.collect());
    Background::of(source)?.ask(&Ask::Start { caller, goals, force: options.force, look })
}

pub(super) fn stop(request: Request, names: &[String]) -> Outcome {
    let background = Background::of(request.source()?)?;
    let names = background.full_names(names)?;
    match background.is_in_use() {
        true => background.ask(&Ask::Stop { names }),
        false => Ok(nothing_runs()),
    }
}

pub(super) fn restart(request: Request, names: &[String]) -> Outcome {
    let Invocation { options, source, dir, look, .. } = request.load()?;
    let background = Background::of(source)?;
    let names = background.full_names(names)?;
    if names.is_empty() && !background.is_in_use() {
        return Ok(nothing_runs());
    }
    let caller = Caller::current(dir, Default::default(), options.yes);
    background.ask(&Ask::Restart { caller, names, look })
}

pub(super) fn shut_down(request: Request) -> Outcome {
    let background = Background::of(request.source()?)?;
    if background.is_in_use() { background.ask(&Ask::Shutdown) } else { Ok(nothing_runs()) }
}

/// With no names, all that is disabled.
pub(super) fn enable(request: Request, names: &[String]) -> Outcome {
    let background = Background::of(request.source()?)?;
    let names = background.full_names(names)?;
    let disabled = &background.state.disabled;
    for name in names.iter().chain(disabled.iter().filter(|_| names.is_empty())) {
        background.change(|state| _ = state.disabled.remove(name))?;
        screen::say(&format!("{name} is enabled"));
    }
    Ok(ExitCode::SUCCESS)
}

pub(super) fn disable(request: Request, names: &[String]) -> Outcome {
    let Invocation { source, project, .. } = request.load()?;
    let background = Background::of(source)?;
    let names = background.full_names(names)?;
    if names.is_empty() {
        return Err(Problem::new("`--disable` needs the name of a service or a schedule").into());
    }
    let mut services = Vec::new();
    for name in &names {
        let task = project.require(name)?;
        if !task.is_service() && task.cron.is_none() {
            let problem = Problem::new(format!("`{name}` is no service, and has no `cron`"));
            return Err(problem.help("only what runs in the background can be disabled").into());
        }
        services.extend(task.is_service().then(|| name.clone()));
    }
    background.change(|state| state.disabled.extend(names.iter().cloned()))?;
    names.iter().for_each(|name| screen::say(&format!("{name} is disabled")));
    if services.is_empty() || !background.is_in_use() {
        return Ok(ExitCode::SUCCESS);
    }
    background.ask(&Ask::Stop { names: services })
}

pub(super) fn cancel(request: Request, name: &str) -> Outcome {
    let background = Background::of(request.source()?)?;
    let mut cancelled = false;
    for task in background.full_names(&[name.to_owned()])? {
        let ask = Ask::Cancel { task: task.clone() };
        let mut codes = background.ask_watchers(&ask, usize::MAX)?;
        codes.extend(background.is_in_use().then(|| background.ask_supervisor(&ask)).transpose()?);
        if codes.contains(&0) {
            screen::say(&format!("{task} is cancelled"));
            cancelled = true;
        }
    }
    if cancelled { Ok(ExitCode::SUCCESS) } else { Err(not_running(name)) }
}

pub(super) fn send(request: Request, name: &str, text: String) -> Outcome {
    let background = Background::of(request.source()?)?;
    match <[String; 1]>::try_from(background.full_names(&[name.to_owned()])?) {
        Ok([task]) if background.is_in_use() => background.ask(&Ask::Send { task, text }),
        Ok(_) => Err(not_running(name)),
        Err(_) => {
            Err(Problem::new(format!("`{name}` fits several tasks; `--send` takes one")).into())
        }
    }
}

pub(super) fn activate(shell: HookShell) -> Outcome {
    screen::print(match shell {
        HookShell::Bash => supervisor::BASH_HOOK,
        HookShell::Zsh => supervisor::ZSH_HOOK,
        HookShell::Fish => supervisor::FISH_HOOK,
    })
}

/// Hands the event to the project's watcher or supervisor. `None` if there is none, or if an option
/// asks for something that only a run in the foreground gives.
pub(super) fn trigger(invocation: &Invocation, event: &str) -> Option<Outcome> {
    let Invocation { options, source, overrides, dir, look, .. } = invocation;
    let background = Background::of(source.clone()).ok().filter(|_| !shapes_a_run(options))?;
    let caller = Caller::current(dir.clone(), overrides.clone(), options.yes);
    // A task that waited here would hold a job slot or a lock that the event's tasks may need.
    let wait = std::env::var_os("RUNNER_RUN_ID").is_none();
    let ask = Ask::Trigger { caller, event: event.into(), wait, look: *look };
    match background.ask_watchers(&ask, 1).map(|codes| codes.first().copied()) {
        Ok(None) => background.state.live_supervisor().map(|_| background.ask(&ask)),
        answered => answered.transpose().map(|code| code.map(exit_code)),
    }
}

fn shapes_a_run(options: &Options) -> bool {
    let Options { dry_run, keep_going, fail_fast, force, no_triggers, local, .. } = *options;
    [dry_run, keep_going, fail_fast, force, no_triggers, local].contains(&true)
        || [&options.events, &options.trace, &options.junit].iter().any(|path| path.is_some())
        || options.jobs.is_some()
        || options.output != Default::default()
        || options.verbose
}

struct Background {
    source: Source,
    task_file: PathBuf,
    file: StateFile,
    state: State,
}

impl Background {
    fn of(source: Source) -> Result<Self, Failure> {
        let task_file = source.file.clone().unwrap_or_default();
        let file = StateFile::of(&task_file).map_err(Failure::other)?;
        Ok(Self { state: file.read().map_err(Failure::other)?, source, task_file, file })
    }

    /// Whether a supervisor lives, or one that was killed has left services for the next.
    fn is_in_use(&self) -> bool {
        self.state.live_supervisor().is_some() || self.state.live_services().next().is_some()
    }

    fn change(&self, change: impl FnOnce(&mut State)) -> Result<(), Failure> {
        self.file.update(change).map_err(Failure::other)
    }

    /// A name that the state knows needs no task file, which may be broken or have lost it.
    fn full_names(&self, words: &[String]) -> Result<Vec<String>, Failure> {
        let (mut project, mut names) = (None, Vec::new());
        for word in words {
            if self.state.knows(word) {
                names.push(word.clone());
                continue;
            }
            let project = match &mut project {
                Some(project) => project,
                none => none.insert(taskfile::load(&self.source)?),
            };
            names.extend(names_for(project, word)?);
        }
        Ok(names)
    }

    fn ask(&self, request: &Ask) -> Outcome {
        self.ask_supervisor(request).map(exit_code)
    }

    fn ask_supervisor(&self, request: &Ask) -> Result<i32, Failure> {
        talk(async { Client::to_supervisor(&self.task_file).await?.ask(request, show).await })
    }

    /// The exit codes of the first few that are still there.
    fn ask_watchers(&self, request: &Ask, most: usize) -> Result<Vec<i32>, Failure> {
        let ask = |watcher| {
            talk(async {
                let Some(client) = Client::to(watcher).await? else { return Ok(None) };
                client.ask(request, show).await.map(Some)
            })
        };
        self.state.live_watchers().filter_map(|it| ask(it).transpose()).take(most).collect()
    }
}

fn names_for(project: &Project, word: &str) -> Result<Vec<String>, Problem> {
    let matching: Vec<String> = project.matching(word).map(|task| task.name.clone()).collect();
    if matching.is_empty() { Ok(vec![project.require(word)?.name.clone()]) } else { Ok(matching) }
}

fn talk<T>(conversation: impl Future<Output = Result<T, ClientError>>) -> Result<T, Failure> {
    supervisor::block_on(conversation).map_err(Failure::other)?.map_err(Failure::other)
}

fn show(reply: Reply) {
    // The work goes on in the background, whether or not anyone reads this.
    match reply {
        Reply::Say(line) => screen::say(&line),
        Reply::Output { stream: Stream::Stderr, bytes } => drop(io::stderr().write_all(&bytes)),
        Reply::Output { bytes, .. } => drop(screen::print_bytes(&bytes)),
        Reply::Hello | Reply::Done { .. } => {}
    }
}

fn nothing_runs() -> ExitCode {
    screen::say("nothing is running in the background");
    ExitCode::SUCCESS
}

fn not_running(name: &str) -> Failure {
    Failure::other(format!("`{name}` is not running in the background"))
}
