//! Running tasks in the foreground, and what all actions that do so have in common.

use std::io;
use std::process::ExitCode;

use super::options::Options;
use super::{Failure, Invocation, Outcome, screen};
use crate::diagnostic::{Problem, Problems};
use crate::engine::{OnFailure, Request};
use crate::notice::Observer;
use crate::orchestrator::{self, Core, Handle, Order, Setup};
use crate::resolve::{Caller, Resolver};
use crate::store::StateDir;
use crate::sys;
use crate::taskfile::Kind;
use crate::ui::{Console, ConsoleOptions, EventLog, Junit, Trace};

const LARGE_GRAPH: usize = 500;
const BYTES_PER_RUN: usize = 8 * 1024;

pub(super) fn run(invocation: Invocation) -> Outcome {
    let edges = invocation.project.edge_count();
    if edges >= LARGE_GRAPH && !is_one_run(&invocation) {
        sys::expect_heap_to_grow(edges.saturating_mul(BYTES_PER_RUN));
    }
    let order = order(&invocation)?;
    hint_at_services(&invocation);
    one_wave(&invocation, order)
}

/// `task dev { needs api web }` is the first thing that people try, and it ends at once.
fn hint_at_services(Invocation { project, goals, options, .. }: &Invocation) {
    let [goal] = &goals[..] else { return };
    let task = project.task(goal.task);
    let needs = || task.needs.iter().map(|need| project.task(need.task));
    if task.steps.is_empty()
        && !task.needs.is_empty()
        && !options.silent
        && needs().all(|it| it.is_service())
    {
        let names: Vec<_> = needs().map(|service| crate::text::quote(&service.name)).collect();
        screen::say(&format!(
            "note: services stop when the run ends; `runner {}` keeps them up",
            names.join(" ")
        ));
    }
}

pub(super) fn trigger(invocation: Invocation, event: String) -> Outcome {
    if invocation.project.triggers_for(&event).is_empty() {
        let known = invocation.project.triggers.iter().map(|trigger| trigger.pattern.as_str());
        let hint =
            crate::text::suggest(&event, known).map(|near| format!("; did you mean `{near}`?"));
        screen::say(&format!(
            "warning: no task is triggered by `{event}`{}",
            hint.unwrap_or_default()
        ));
    }
    if let Some(outcome) = super::background::trigger(&invocation, &event) {
        return outcome;
    }
    let mut order = order(&invocation)?;
    order.request.events.push(event);
    one_wave(&invocation, order)
}

pub(super) fn resume(invocation: Invocation, name: &str) -> Outcome {
    let project = &invocation.project;
    let pipeline = project.require(name)?;
    if pipeline.kind != Kind::Pipeline {
        let problem = Problem::new(format!(
            "`{name}` is a {}, and only a pipeline can be resumed",
            pipeline.kind.name()
        ));
        return Err(problem.help(format!("`runner {name}` runs it")).into());
    }
    let mut order = order(&invocation)?;
    orchestrator::resume(&mut order, pipeline)
        .map_err(|problem| Failure::Other(project.with_files(problem)))?;
    one_wave(&invocation, order)
}

pub(super) fn clean(invocation: Invocation) -> Outcome {
    let root = &invocation.project.root;
    let freed = crate::fresh::Freshness::new(root, &StateDir::of_project(root))
        .clean()
        .map_err(Failure::other)?;
    screen::say(&format!(
        "removed {} of fingerprints and cached outputs",
        indicatif::HumanBytes(freed)
    ));
    Ok(ExitCode::SUCCESS)
}

fn one_wave(invocation: &Invocation, mut order: Order) -> Outcome {
    order.request.is_only_wave = true;
    if invocation.options.dry_run {
        return super::dry::print_commands(invocation, order);
    }
    let is_for_one_run = is_one_run(invocation);
    let setup = Setup { is_for_one_run, ..setup(invocation, console(invocation))? };
    serve(invocation, setup, async |handle| Ok(exit_code(handle.submit(order).await.exit_code)))
}

fn is_one_run(Invocation { project, goals, .. }: &Invocation) -> bool {
    let [goal] = &goals[..] else { return false };
    let task = project.task(goal.task);
    project.triggers.is_empty() && task.each.is_none() && task.pulls().next().is_none()
}

pub(super) fn exit_code(code: i32) -> ExitCode {
    // A remote command's code can be anything, and none may wrap round to success.
    ExitCode::from(u8::try_from(code).unwrap_or(1))
}

/// The wave that the command line asks for.
pub(super) fn order(invocation: &Invocation) -> Result<Order, Failure> {
    let Invocation { options, project, goals, overrides, dir, .. } = invocation;
    let caller =
        Caller { overrides: overrides.clone(), invocation_dir: dir.clone(), ..Caller::default() };
    let tasks = project.reached_by(goals.iter().map(|goal| goal.task), options.no_deps);
    let mut resolver = Resolver::new(project.clone(), caller.clone());
    let mut list = resolver.check(&tasks);
    if list.is_empty() && !options.no_deps {
        list.extend(resolver.check_fan_out(goals, &tasks));
    }
    if !list.is_empty() {
        return Err(Problems { files: project.files.clone(), list }.into());
    }
    let request = Request {
        project: project.clone(),
        goals: goals.clone(),
        parallel: options.parallel,
        on_failure: on_failure(options),
        no_deps: options.no_deps,
        no_triggers: options.no_triggers,
        local: options.local,
        yes: options.yes,
        ..Request::default()
    };
    Ok(Order { request, caller, force: options.force, ..Order::default() })
}

fn on_failure(options: &Options) -> OnFailure {
    match (options.keep_going, options.fail_fast) {
        (true, _) => OnFailure::KeepGoing,
        (_, true) => OnFailure::FailFast,
        _ => OnFailure::Stop,
    }
}

pub(super) fn console(invocation: &Invocation) -> Console {
    let options = &invocation.options;
    Console::new(ConsoleOptions {
        mode: options.output,
        silent: options.silent,
        verbose: options.verbose,
        look: invocation.look,
        stdout_colour: screen::look(options.color, io::stdout()).colour,
        state: StateDir::of_project(&invocation.project.root),
    })
}

/// An orchestrator that owns this process, shown by `display` and in the reports asked for.
pub(super) fn setup(
    invocation: &Invocation,
    display: impl Observer + 'static,
) -> Result<Setup, Failure> {
    let options = &invocation.options;
    let mut observers: Vec<Box<dyn Observer>> = vec![Box::new(display)];
    if let Some(path) = &options.events {
        observers.push(Box::new(EventLog::create(path)?));
    }
    if let Some(path) = &options.trace {
        observers.push(Box::new(Trace::create(path)?));
    }
    if let Some(path) = &options.junit {
        observers.push(Box::new(Junit::create(path)?));
    }
    let jobs = options.jobs.map(|jobs| if jobs == 0 { usize::MAX } else { jobs });
    let held_elsewhere = invocation.source.file.clone().map(crate::supervisor::held_elsewhere);
    let plain = Setup::new(invocation.project.clone());
    Ok(Setup { jobs, observers, owns_process: true, held_elsewhere, ..plain })
}

pub(super) fn runtime() -> Result<tokio::runtime::Runtime, Failure> {
    sys::runtime().map_err(|error| Failure::other(format!("cannot start: {error}")))
}

/// Runs the orchestrator beside `driver`, and stops what is left when that returns. The driver
/// is dropped if a signal ends the orchestrator first; this process then dies of the signal too.
pub(super) fn serve(
    invocation: &Invocation,
    setup: Setup,
    driver: impl AsyncFnOnce(Handle) -> Outcome,
) -> Outcome {
    let runtime = runtime()?;
    // The process ends with this, and freeing thousands of tasks one by one takes a while.
    std::mem::forget(invocation.project.clone());
    let (core, handle) = Core::new(setup);
    let (ending, outcome) = runtime.block_on(async {
        let mut core = std::pin::pin!(core.run());
        let mut driver = std::pin::pin!(driver(handle.clone()));
        tokio::select! {
            biased;
            outcome = &mut driver => {
                handle.shut_down();
                (core.await, outcome)
            }
            ending = &mut core => {
                // It may still have something to put away.
                let last_word = futures_util::FutureExt::now_or_never(driver);
                (ending, last_word.unwrap_or(Ok(ExitCode::FAILURE)))
            }
        }
    });
    // Kills what commands have left behind, and waits for no probe.
    runtime.shutdown_background();
    let unwritten = Problems { files: Vec::new(), list: ending.problems };
    if unwritten.list.is_empty() {
        return ending.signal.map_or(outcome, |signal| sys::die_by(signal));
    }
    screen::say(unwritten.draw(invocation.look).trim_end());
    let is_the_cause = |code| code == ExitCode::SUCCESS || ending.signal == Some(libc::SIGPIPE);
    outcome.map(|code| if is_the_cause(code) { ExitCode::FAILURE } else { code })
}
