//! `--status`: each task's latest run, and what is in the background. It asks no other process.

use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, SystemTime};

use serde_json::{Value, json};

use super::history::{print_table, remarks};
use super::records::Records;
use super::{Failure, Outcome, Request, screen};
use crate::record::{RunRecord, RunState};
use crate::schedule::next_tick;
use crate::store::history::record_json;
use crate::supervisor::{Service, State};
use crate::taskfile::{Cron, Kind};
use crate::text::duration::human;

struct Entry<'a> {
    name: &'a str,
    /// Unknown without its definition, unless it runs as a service.
    kind: Option<Kind>,
    cron: Option<&'a Cron>,
    /// Those that it is the worker of.
    queues: Vec<&'a str>,
    run: Option<&'a RunRecord>,
    /// Its command runs under a keeper.
    service: Option<&'a Service>,
}

pub(super) fn status(request: Request) -> Outcome {
    let records = Records::of(request)?;
    let state = records.source.file.as_deref().map(State::of).transpose();
    let state = state.map_err(Failure::other)?.unwrap_or_default();
    let services: Vec<&Service> = state.live_services().collect();
    let runs = records.history().runs(None).map_err(Failure::other)?;
    let mut latest: HashMap<&str, &RunRecord> = HashMap::new();
    for run in &runs {
        // One that is still going says more than a later one that has ended.
        let is_going = |run: &RunRecord| {
            !run.state.is_final() || services.iter().any(|it| it.run_id == run.id)
        };
        if latest.get(&*run.task).is_none_or(|before| !is_going(before) || is_going(run)) {
            latest.insert(&run.task, run);
        }
    }
    let entry = |name| {
        let service = services.iter().copied().rfind(|service| service.task == name);
        let (kind, run) = (service.map(|_| Kind::Service), latest.get(name).copied());
        Entry { name, kind, cron: None, queues: Vec::new(), run, service }
    };
    let mut entries = Vec::new();
    let mut undefined: BTreeSet<&str> = services.iter().map(|service| &*service.task).collect();
    if let Ok(project) = &records.project {
        let is_in_use = |name: &str| latest.contains_key(name) || state.knows(name);
        let listed =
            project.tasks().filter(|it| !it.private || it.cron.is_some() || is_in_use(&it.name));
        entries.extend(listed.map(|task| Entry {
            kind: Some(task.kind),
            cron: task.cron.as_ref(),
            queues: project.queues_of(task).map(|queue| &*queue.name).collect(),
            ..entry(&*task.name)
        }));
        undefined.retain(|name| project.find(name).is_none());
    } else {
        undefined.extend(latest.keys());
        undefined.extend(state.schedules.union(&state.disabled).map(String::as_str));
    }
    entries.extend(undefined.into_iter().map(entry));
    if records.options.json {
        return screen::print_json(&entries.iter().map(|entry| entry.json(&state)).collect());
    }
    print_table(&records.options, entries.iter().map(|entry| entry.row(&state)).collect(), 1)
}

impl Entry<'_> {
    /// History takes a service for orphaned once its supervisor is dead.
    fn state(&self) -> Option<RunState> {
        match self.run.map(|run| run.state) {
            state if self.service.is_some() && state.is_none_or(RunState::is_final) => {
                Some(RunState::Running)
            }
            state => state,
        }
    }

    /// The supervisor that `--start` has given its schedule or its queues to.
    fn started_in(&self, state: &State) -> Option<u32> {
        let supervisor = state.schedules.contains(self.name).then(|| state.live_supervisor());
        Some(supervisor??.process.pid)
    }

    fn json(&self, state: &State) -> Value {
        let service = self.service.map(|service| {
            json!({
                "state": readiness(service),
                "pid": service.pid,
                "supervisor_pid": state.live_supervisor().map(|it| it.process.pid),
            })
        });
        let schedule = self.cron.map(|cron| {
            json!({
                "cron": cron.expression,
                "next_tick": next_tick(cron).map(|next| next.timestamp().to_string()),
                "server_pid": state.server_of_schedule(self.name),
            })
        });
        let worker = self.started_in(state).filter(|_| !self.queues.is_empty());
        let worker = worker.map(|pid| json!({ "queues": self.queues, "supervisor_pid": pid }));
        json!({
            "name": self.name,
            "kind": self.kind.map(Kind::name),
            "state": self.state().map_or("never-run", RunState::name),
            "run": self.run.map(record_json),
            "service": service,
            "schedule": schedule,
            "worker": worker,
            "disabled": state.disabled.contains(self.name),
        })
    }

    fn row(&self, state: &State) -> (Vec<String>, Option<RunState>) {
        let (word, when, remark) = match (self.service, self.run) {
            (Some(service), _) => {
                let age = jiff::Timestamp::now().as_second().saturating_sub(service.started_at);
                let age = human(Duration::from_secs(age.try_into().unwrap_or(0)));
                (readiness(service), format!("for {age}"), whereabouts(service, state))
            }
            (None, Some(run))
                if self.kind == Some(Kind::Service) && run.state == RunState::Cancelled =>
            {
                ("stopped", when(run), remarks(run))
            }
            (None, Some(run)) => (run.state.name(), when(run), remarks(run)),
            (None, None) => ("never run", String::new(), String::new()),
        };
        let background = match self.cron {
            _ if state.disabled.contains(self.name) => "disabled".into(),
            Some(cron) => self.schedule(cron, state),
            None if self.started_in(state).is_none() => String::new(),
            None if self.queues.is_empty() => "is served in the background".into(),
            None => "waits for items in the background".into(),
        };
        let notes: Vec<String> =
            [background, remark].into_iter().filter(|it| !it.is_empty()).collect();
        (vec![self.name.into(), word.into(), when, notes.join("; ")], self.state())
    }

    fn schedule(&self, cron: &Cron, state: &State) -> String {
        let served = next_tick(cron).filter(|_| state.server_of_schedule(self.name).is_some());
        match served {
            Some(next) => format!("next tick {}", next.strftime("%F %T %Z")),
            None => "its cron is not being served".into(),
        }
    }
}

fn readiness(service: &Service) -> &'static str {
    if service.ready { "ready" } else { "starting" }
}

fn whereabouts(service: &Service, state: &State) -> String {
    let process = service.pid.map_or("in the background".into(), |pid| format!("process {pid}"));
    match state.live_supervisor() {
        Some(_) => process,
        None => format!("{process}; its supervisor died, and `--start` brings another"),
    }
}

fn when(run: &RunRecord) -> String {
    let since_start = SystemTime::now().duration_since(run.started_at).unwrap_or_default();
    match run.state {
        RunState::Orphaned => format!("started {} ago", human(since_start)),
        state if state.is_final() => format!(
            "{} ago, in {}",
            human(since_start.saturating_sub(run.duration)),
            human(run.duration)
        ),
        _ => format!("for {}", human(since_start)),
    }
}
