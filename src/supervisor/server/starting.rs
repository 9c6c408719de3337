//! `--start`, `--restart` and `--trigger`.

use std::sync::Arc;

use super::Server;
use super::executor::{disabled, origin_of};
use super::relay::Audience;
use super::stopping::is_named;
use crate::engine::OnFailure;
use crate::orchestrator::{LiveRun, Order};
use crate::schedule;
use crate::supervisor::desk::{self, Answer};
use crate::supervisor::message::{Caller, NamedGoal, Origin};
use crate::taskfile::{Goal, Instance, Project, Task, events};

impl Server {
    pub(super) async fn start(
        &self,
        caller: &Caller,
        named: Vec<NamedGoal>,
        force: bool,
        client: Audience,
    ) -> Answer {
        let Some(project) = self.fresh_project(&client).await else { return Ok(1) };
        let goals = self.startable(&project, &named)?;
        let (live, strays) = (self.handle.live_runs().await, self.strays());
        let (mut wanted, mut in_the_way, mut strays_in_the_way) =
            (Vec::new(), Vec::new(), Vec::new());
        for (goal, named) in goals.into_iter().zip(named) {
            let task = project.task(goal.task);
            if let Some(news) = self.start_worker(&project, task, caller, &named) {
                client.replies.say(news).await;
                if task.cron.is_none() {
                    continue;
                }
            }
            if let Some(cron) = &task.cron {
                let origin = Origin { caller: caller.clone(), goal: named };
                self.change_schedules(|all| drop(all.insert(task.name.clone(), origin)));
                let next =
                    schedule::next_tick(cron).map(|next| next.strftime("%F %T %Z").to_string());
                let next = next.unwrap_or_else(|| "no time".into());
                client
                    .replies
                    .say(format!("{} is scheduled; its next tick is at {next}", task.name))
                    .await;
                if !task.is_service() {
                    continue;
                }
            }
            let instance = Instance::new(task.clone(), goal.arguments.clone());
            let (key, label) = (instance.key(), instance.label());
            let run = live.iter().rfind(|run| run.instance.key() == key);
            let stray = strays.iter().find(|stray| stray.label == label);
            if force {
                in_the_way.extend(run.map(|run| run.record.id.clone()));
                strays_in_the_way.extend(stray.cloned());
            } else if run.is_some() || stray.is_some() {
                client
                    .replies
                    .say(format!("{label} is already running; `--force` restarts it"))
                    .await;
                // A service is still waited for, and from now on stays for its own sake.
                if stray.is_some() || !task.is_service() {
                    continue;
                }
            }
            wanted.push(goal);
        }
        if force {
            self.handle.cancel_runs(in_the_way).await;
            self.stop_strays(strays_in_the_way).await;
        }
        Ok(self.bring_up(&project, caller, wanted, &client).await)
    }

    /// Each starts with its old arguments and overrides, and with the new caller's environment.
    pub(super) async fn restart(
        &self,
        caller: &Caller,
        names: &[String],
        client: Audience,
    ) -> Answer {
        let Some(project) = self.fresh_project(&client).await else { return Ok(1) };
        let mut runs = self.handle.live_runs().await;
        runs.retain(|run| {
            is_named(names, &run.record.task) && (run.is_service || !names.is_empty())
        });
        let mut origins: Vec<Origin> = runs.iter().map(origin_of).collect();
        for name in names {
            let is_running = runs.iter().any(|run: &LiveRun| run.record.task == *name);
            let scheduled = self.schedules.borrow().get(name).cloned();
            let goal = NamedGoal { task: name.clone(), arguments: Default::default() };
            let origin = scheduled.unwrap_or(Origin { caller: caller.clone(), goal });
            origins.extend((!is_running).then_some(origin));
        }
        let named: Vec<NamedGoal> = origins.iter().map(|origin| origin.goal.clone()).collect();
        self.startable(&project, &named)?;
        self.handle.cancel_runs(runs.into_iter().map(|run| run.record.id).collect()).await;
        let mut exit_code = 0;
        for group in origins.chunk_by(|a, b| a.caller.overrides == b.caller.overrides) {
            let old = &group[0].caller;
            let caller = Caller {
                overrides: old.overrides.clone(),
                yes: old.yes || caller.yes,
                ..caller.clone()
            };
            let goals = group.iter().map(|origin| origin.goal.clone()).collect();
            let code = self.start(&caller, goals, true, client.clone()).await?;
            exit_code = if exit_code == 0 { code } else { exit_code };
        }
        Ok(exit_code)
    }

    pub(super) async fn trigger(
        &self,
        caller: &Caller,
        event: String,
        wait: bool,
        client: Audience,
    ) -> Answer {
        if self.fresh_project(&client).await.is_none() {
            return Ok(1);
        }
        let order = desk::trigger_order(&self.handle, caller, event);
        match wait {
            true => Ok(self.show(order, &client, std::future::pending()).await),
            false => Ok(self.show(order, &client, async {}).await),
        }
    }

    /// `None` once the client has been shown why the task file does not load.
    async fn fresh_project(&self, client: &Audience) -> Option<Arc<Project>> {
        let project = match self.reload() {
            Ok(project) => project,
            Err(problems) => {
                client.replies.say(problems.draw(client.look).trim_end().into()).await;
                return None;
            }
        };
        // The edit may have brought back a service that could not be adopted before.
        self.adopt().await;
        Some(project)
    }

    fn startable(&self, project: &Project, named: &[NamedGoal]) -> Result<Vec<Goal>, String> {
        let goals = named.iter().map(|goal| goal.in_project(project).map_err(|it| it.message));
        let goals: Vec<Goal> = goals.collect::<Result<_, _>>()?;
        let state = self.state.read().map_err(|error| error.to_string())?;
        let pulled = project.pulled_by(goals.iter().map(|goal| goal.task));
        let is_refused = |task: &Task| {
            state.disabled.contains(&task.name)
                && (task.is_service() || goals.iter().any(|it| it.task == task.id))
        };
        match pulled.into_iter().find(|task| is_refused(task)) {
            Some(task) => Err(disabled(&task.name)),
            None => Ok(goals),
        }
    }

    /// Waits until services are ready, and until tasks with steps of their own have begun them.
    async fn bring_up(
        &self,
        project: &Arc<Project>,
        caller: &Caller,
        goals: Vec<Goal>,
        client: &Audience,
    ) -> i32 {
        let stays_up = |task: &Task| task.is_service() || task.steps.is_empty();
        let (services, tasks): (Vec<_>, Vec<_>) =
            goals.into_iter().partition(|goal| stays_up(project.task(goal.task)));
        let mut order = caller.order(project, services);
        (order.request.detach_services, order.request.on_failure) = (true, OnFailure::KeepGoing);
        let mut exit_code = self.show(order, client, std::future::pending()).await;
        for goal in tasks {
            let name = &project.task(goal.task).name;
            let (started, mut events) = (events::name(events::STARTED, name), self.handle.events());
            let has_started = async {
                while events.recv().await.is_some_and(|event| *event != started) {}
                client.replies.say(format!("{name} has started")).await;
            };
            let code = self.show(caller.order(project, vec![goal]), client, has_started).await;
            exit_code = if exit_code == 0 { code } else { exit_code };
        }
        exit_code
    }

    /// Shows a wave to the client, up to its end or to `enough`, and returns the exit code.
    async fn show(&self, order: Order, client: &Audience, enough: impl Future<Output = ()>) -> i32 {
        let project = order.request.project.clone();
        let wave = self.handle.submit(order);
        let id = wave.id;
        self.relay.listen(id, client.clone());
        let result = tokio::select! {
            biased;
            result = wave => Some(result),
            () = enough => None,
        };
        let heard = self.relay.stop_listening(id);
        let Some(result) = result else { return 0 };
        if heard.bytes_left_out > 0 {
            let count = heard.bytes_left_out;
            client
                .replies
                .say(format!("{count} bytes came too fast to be shown; see `runner --logs`"))
                .await;
        }
        // It is of a run that an earlier wave began.
        if let Some(problem) = result.problem.filter(|problem| !heard.failures.contains(problem)) {
            client.replies.say(problem.draw(&project.files, client.look).trim_end().into()).await;
        }
        result.exit_code
    }
}
