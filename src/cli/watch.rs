//! `--watch`: a session of watching, and all else that feeds the same orchestrator meanwhile.

use std::path::Path;
use std::process::ExitCode;

use tokio::sync::Notify;

use super::{Failure, Invocation, Outcome, run};
use crate::diagnostic::{Look, Problem, Problems};
use crate::notice::Level;
use crate::orchestrator::{Handle, Order};
use crate::supervisor::{AllSchedules, WatcherSocket};
use crate::taskfile::Project;
use crate::ui::StatusLine;
use crate::watch::{Display, Session, Settings};
use crate::{queues, schedule};

pub(super) fn watch(invocation: Invocation) -> Outcome {
    let Invocation { options, project, source, goals, look, .. } = &invocation;
    if goals.is_empty() && !has_anything_to_serve(project) {
        let problem = Problem::new(
            "there is nothing to watch: no task is named, and none has `on` or `cron`",
        );
        let example = project.default.first().map_or("TASK", |task| &project.task(*task).name);
        return Err(problem.help(format!("name a task: runner --watch {example}")).into());
    }
    let (order, console) = (run::order(&invocation)?, run::console(&invocation));
    let screen = Screen {
        line: console.status_line(),
        look: *look,
        clears: options.clear,
        silent: options.silent,
    };
    let settings = Settings {
        source: source.clone(),
        order: order.clone(),
        poll: options.poll,
        display: Box::new(screen),
    };
    let mut setup = run::setup(&invocation, console)?;
    setup.lifecycle = Some(order.clone());
    let session = Session::new(settings, &mut setup)
        .map_err(|error| Failure::other(format!("cannot watch: {error}")))?;
    let task_file = source.file.clone().unwrap_or_default();
    run::serve(&invocation, setup, async |handle| {
        tokio::select! {
            biased;
            () = handle.stopping() => {}
            () = session.run(&handle) => {}
            () = beside_the_session(&handle, &order, &task_file) => {}
        }
        Ok(ExitCode::SUCCESS)
    })
}

/// The other sources of waves, joined. They are dropped when the watch ends. `order` is the model
/// for their waves, and `Handle::project` gives the task file as last loaded.
async fn beside_the_session(handle: &Handle, order: &Order, task_file: &Path) {
    let (is_bare, pushes) = (order.request.goals.is_empty(), Notify::new());
    let clients = async {
        match WatcherSocket::open(task_file, is_bare) {
            Ok(socket) => socket.serve(handle, &pushes).await,
            Err(error) => {
                handle
                    .note(Level::Warning, format!("`--trigger` cannot reach this watch: {error}"));
            }
        }
    };
    let ticks = async {
        if is_bare {
            schedule::drive(handle, &AllSchedules { model: order, task_file }).await;
        }
    };
    let model = |_: &_, _: &_| (!order.request.no_triggers).then(|| order.clone());
    tokio::join!(clients, ticks, queues::serve(handle, &pushes, model, |_| {}));
    std::future::pending().await
}

fn has_anything_to_serve(project: &Project) -> bool {
    !project.triggers.is_empty()
        || project.queues.iter().any(|queue| queue.worker.is_some())
        || project.tasks().any(|task| task.cron.is_some())
}

struct Screen {
    line: StatusLine,
    look: Look,
    clears: bool,
    silent: bool,
}

impl Display for Screen {
    fn status(&self, line: &str, news: &str) {
        if !self.silent {
            self.line.set(line, news);
        }
    }

    fn problems(&self, problems: &Problems) {
        self.line.say(&problems.draw(self.look));
    }

    fn new_wave(&self) {
        if self.clears {
            self.line.clear_screen();
        }
    }
}
