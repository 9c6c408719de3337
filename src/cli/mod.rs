//! The command line: from words to one action, and from its outcome to an exit code.

mod action;
mod background;
mod choose;
mod complete;
mod dry;
mod evaluate;
mod failure;
mod goals;
mod history;
mod inspect;
mod locate;
mod logs;
mod options;
mod queues;
mod records;
mod request;
mod run;
mod screen;
mod setup;
mod status;
mod usage;
mod watch;
mod words;

use std::process::ExitCode;

use action::Action;
use failure::{Failure, Outcome};
use options::Colour;
use request::{Invocation, Request};

/// All of the `runner` program.
pub fn command_line() -> ExitCode {
    crate::sys::survive_file_size_limit();
    let mut colour = Colour::Auto;
    if let Some(played) = crate::supervisor::play_role(std::env::args_os().skip(1)) {
        return played.map_or_else(|it| Failure::other(it).report(colour), |()| ExitCode::SUCCESS);
    }
    let mut words = std::env::args_os().skip(1).peekable();
    let outcome = match words.next_if(|word| word == complete::QUESTION) {
        Some(_) => complete::answer(words),
        None => Request::read(words, &mut colour).and_then(|(action, it)| dispatch(action, it)),
    };
    outcome.unwrap_or_else(|failure| failure.report(colour))
}

fn dispatch(action: Action, request: Request) -> Outcome {
    match action {
        Action::Run => run::run(request.load()?),
        Action::Trigger(event) => run::trigger(request.load()?, event),
        Action::Resume(pipeline) => run::resume(request.load_resuming(&pipeline)?, &pipeline),
        Action::Why => dry::why(request.load()?),
        Action::Question => dry::question(request.load()?),
        Action::Evaluate(variable) => evaluate::evaluate(request.load()?, variable),
        Action::Clean => run::clean(request.load()?),
        Action::History(task) => history::list(request, task),
        Action::Logs(task) => logs::logs(request, &task),
        Action::Status => status::status(request),

        Action::Watch => watch::watch(request.load()?),

        Action::Start => background::start(request.load()?),
        Action::Stop(names) => background::stop(request, &names),
        Action::Restart(names) => background::restart(request, &names),
        Action::Enable(names) => background::enable(request, &names),
        Action::Disable(names) => background::disable(request, &names),
        Action::Cancel(task) => background::cancel(request, &task),
        Action::Send { name, text } => background::send(request, &name, text),
        Action::Shutdown => background::shut_down(request),
        Action::Activate(shell) => background::activate(shell),

        Action::Push { queue, item } => queues::push(request.load()?, &queue, &item),
        Action::Drain(queue) => queues::drain(request.load()?, &queue),
        Action::Queue(queue) => queues::show(request.load()?, &queue),
        Action::Requeue(queue) => queues::requeue(request.load()?, &queue),

        Action::List => inspect::list(request.load()?),
        Action::Describe => inspect::describe(request.load()?),
        Action::Summary => inspect::summary(request.load()?),
        Action::Show(task) => inspect::show(request.load()?, &task),
        Action::Graph(format) => inspect::graph(request.load()?, format),
        Action::Check => inspect::check(request),
        Action::Init => setup::init(request),
        Action::Import(file) => setup::import(&file),
        Action::Format { check } => setup::format(request, check),
        Action::Choose => choose::choose(request.load()?, run::run),
        Action::Completions(shell) => complete::script(shell),
        Action::Man(page) => setup::man(page),
    }
}
