//! What a command line asks for, and which options go with it.

use std::path::PathBuf;

use super::options::{Actions, GraphFormat, HookShell, ManPage};
use crate::diagnostic::Problem;

#[derive(Debug, PartialEq)]
pub(super) enum Action {
    /// The goals are the named tasks, or else the file's `default`; so too for the next two.
    Run,
    Why,
    Question,
    /// The goals are the named tasks, and may be none; so too for the next two.
    Watch,
    Start,
    Graph(Option<GraphFormat>),
    /// `--help` after a task.
    Describe,
    Trigger(String),
    Resume(String),
    List,
    Summary,
    Show(String),
    Evaluate(Option<String>),
    Check,
    History(Option<String>),
    Logs(String),
    Status,
    Stop(Vec<String>),
    Restart(Vec<String>),
    Enable(Vec<String>),
    Disable(Vec<String>),
    Cancel(String),
    Send {
        name: String,
        text: String,
    },
    Shutdown,
    Activate(HookShell),
    Push {
        queue: String,
        item: String,
    },
    Drain(String),
    Queue(String),
    Requeue(String),
    Init,
    Import(PathBuf),
    Format {
        check: bool,
    },
    Choose,
    Completions(clap_complete::Shell),
    Man(Option<ManPage>),
    Clean,
}

/// The actions whose words are tasks with their arguments.
pub(super) const TAKE_GOALS: [&str; 5] = ["watch", "why", "question", "graph", "start"];
/// The other actions that take `NAME=value`.
pub(super) const TAKE_OVERRIDES: [&str; 5] = ["trigger", "resume", "evaluate", "drain", "choose"];

const RUNNING: &str = "jobs keep-going fail-fast force no-triggers yes local output silent \
                       verbose events trace junit";

impl Action {
    pub fn chosen(given: Actions) -> Self {
        let pair = |words: Option<Vec<String>>| <[String; 2]>::try_from(words?).ok();
        let candidates = [
            given.fmt.then_some(Self::Format { check: given.check }),
            given.why.then_some(Self::Why),
            given.question.then_some(Self::Question),
            given.watch.then_some(Self::Watch),
            given.start.then_some(Self::Start),
            given.graph.map(Self::Graph),
            given.trigger.map(Self::Trigger),
            given.resume.map(Self::Resume),
            given.list.then_some(Self::List),
            given.summary.then_some(Self::Summary),
            given.show.map(Self::Show),
            given.evaluate.map(Self::Evaluate),
            given.check.then_some(Self::Check),
            given.history.map(Self::History),
            given.logs.map(Self::Logs),
            given.status.then_some(Self::Status),
            given.stop.map(Self::Stop),
            given.restart.map(Self::Restart),
            given.enable.map(Self::Enable),
            given.disable.map(Self::Disable),
            given.cancel.map(Self::Cancel),
            pair(given.send).map(|[name, text]| Self::Send { name, text }),
            given.shutdown.then_some(Self::Shutdown),
            given.activate.map(Self::Activate),
            pair(given.push).map(|[queue, item]| Self::Push { queue, item }),
            given.drain.map(Self::Drain),
            given.queue.map(Self::Queue),
            given.requeue.map(Self::Requeue),
            given.init.then_some(Self::Init),
            given.import.map(Self::Import),
            given.choose.then_some(Self::Choose),
            given.completions.map(Self::Completions),
            given.man.map(Self::Man),
            given.clean.then_some(Self::Clean),
        ];
        candidates.into_iter().flatten().next().unwrap_or(Self::Run)
    }
}

/// Whether `option` means something to `action`. Both are long names; a plain run has none.
pub(super) fn accepts(action: Option<&str>, option: &str) -> bool {
    let own: &[&str] = match action {
        None => &[RUNNING, "parallel no-deps dry-run"],
        Some("watch") => &[RUNNING, "parallel no-deps poll clear"],
        Some("choose" | "resume") => &[RUNNING, "no-deps dry-run"],
        Some("trigger") => &[RUNNING, "dry-run"],
        Some("drain") => &[RUNNING],
        Some("why") => &["no-deps json"],
        Some("question") => &["no-deps"],
        Some("list" | "summary" | "show" | "graph" | "check" | "evaluate") => &["json"],
        Some("history" | "status" | "queue") => &["json"],
        Some("logs") => &["follow json"],
        Some("start") => &["force yes"],
        Some("restart") => &["yes"],
        Some("push") => &["priority"],
        Some(_) => &[],
    };
    match option {
        "color" | "directory" => true,
        "file" => !matches!(action, Some("import" | "completions" | "man" | "activate")),
        _ => own.iter().flat_map(|names| names.split(' ')).any(|name| name == option),
    }
}

/// Refuses a second action, and any option that would have no effect.
pub(super) fn check_together(
    actions: &[String],
    options: &[String],
    all_actions: impl FnOnce() -> Vec<&'static str>,
) -> Result<(), Problem> {
    let action = match actions {
        [] => None,
        [only] => Some(only.as_str()),
        [a, b] if matches!((&**a, &**b), ("fmt", "check") | ("check", "fmt")) => Some("fmt"),
        [.., a, b] if a == b => return Err(Problem::new(format!("`--{a}` is given twice"))),
        [.., a, b] => {
            let problem = Problem::new(format!("`--{a}` and `--{b}` cannot be used together"));
            return Err(problem.help("each is an action of its own: run `runner` once for each"));
        }
    };
    let Some(option) = options.iter().find(|option| !accepts(action, option)) else {
        return Ok(());
    };
    let problem = Problem::new(match action {
        Some(action) => format!("`--{option}` has no effect with `--{action}`"),
        None => format!("`--{option}` has no effect on running tasks"),
    });
    let homes = all_actions().into_iter().filter(|action| accepts(Some(action), option));
    let homes: Vec<String> = homes.map(|action| format!("--{action}")).collect();
    Err(problem.help(match accepts(None, option) {
        true => "leave it out".to_owned(),
        false => format!("it goes with {}", homes.join(", ")),
    }))
}
