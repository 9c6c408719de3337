//! The command line: from words to one action, and from its outcome to an exit code.

mod action;
mod choose;
mod complete;
mod failure;
mod goals;
mod inspect;
mod locate;
mod options;
mod request;
mod screen;
mod setup;
mod usage;
mod words;

use std::process::ExitCode;

use action::Action;
use failure::{Failure, Outcome};
use options::Colour;
use request::{Invocation, Request};

/// All of the `runner` program.
pub fn command_line() -> ExitCode {
    let mut colour = Colour::Auto;
    let mut words = std::env::args_os().skip(1).peekable();
    let outcome = match words.next_if(|word| word == complete::QUESTION) {
        Some(_) => complete::answer(words),
        None => Request::read(words, &mut colour).and_then(|(action, it)| dispatch(action, it)),
    };
    outcome.unwrap_or_else(|failure| failure.report(colour))
}

fn dispatch(action: Action, request: Request) -> Outcome {
    match action {
        Action::Run => not_built(request.load()?),
        Action::Trigger(_event) => not_built(request.load()?),
        Action::Resume(_pipeline) => not_built(request.load()?),
        Action::Why => not_built(request.load()?),
        Action::Question => not_built(request.load()?),
        Action::Evaluate(_variable) => not_built(request.load()?),
        Action::Clean => not_built(request.load()?),
        Action::History(_task) => not_built(request.load()?),
        Action::Logs(_task) => not_built(request.load()?),
        Action::Status => not_built(request.load()?),

        Action::Watch => not_built(request.load()?),

        Action::Start => not_built(request.load()?),
        Action::Stop(_names) => not_built(request.load()?),
        Action::Restart(_names) => not_built(request.load()?),
        Action::Enable(_names) => not_built(request.load()?),
        Action::Disable(_names) => not_built(request.load()?),
        Action::Cancel(_task) => not_built(request.load()?),
        Action::Send { name: _, text: _ } => not_built(request.load()?),
        Action::Shutdown => not_built(request.load()?),
        Action::Activate(_shell) => not_built(request.load()?),

        Action::Push { queue: _, item: _ } => not_built(request.load()?),
        Action::Drain(_queue) => not_built(request.load()?),
        Action::Queue(_queue) => not_built(request.load()?),
        Action::Requeue(_queue) => not_built(request.load()?),

        Action::List => inspect::list(request.load()?),
        Action::Describe => inspect::describe(request.load()?),
        Action::Summary => inspect::summary(request.load()?),
        Action::Show(task) => inspect::show(request.load()?, &task),
        Action::Graph(format) => inspect::graph(request.load()?, format),
        Action::Check => inspect::check(request),
        Action::Init => setup::init(request),
        Action::Import(file) => setup::import(&file),
        Action::Format { check } => setup::format(request, check),
        Action::Choose => choose::choose(request.load()?, not_built),
        Action::Completions(shell) => complete::script(shell),
        Action::Man(page) => setup::man(page),
    }
}

fn not_built(_: Invocation) -> Outcome {
    Err(Failure::other("this action is not built yet"))
}
