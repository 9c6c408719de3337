//! The engine on a fake clock, in a world where commands end only when a test says so.

mod cancelling;
mod properties;
mod supervision;
mod waves;
mod waves_together;

use std::collections::HashMap;

use super::*;
use crate::exec::Control;
use crate::taskfile::{self, Each, Goal, Project, Source};

struct Known {
    wave: Option<WaveId>,
    task: Arc<Task>,
    label: String,
    state: RunState,
    events: Vec<String>,
    is_part: bool,
    parent: Option<RunId>,
}

struct World {
    engine: Engine,
    project: Arc<Project>,
    now: Duration,
    runs: BTreeMap<RunId, Known>,
    /// The commands that are running, each with its script.
    running: Vec<(Ticket, String)>,
    /// Chores that are left unanswered: every `require`, and a lock that is taken.
    held: Vec<(Ticket, Chore)>,
    /// Each lock's holders, with the run that each borrowed it from.
    locks: Vec<(String, RunId, Option<RunId>)>,
    estimates: HashMap<String, Duration>,
    started: Vec<String>,
    alone: Vec<String>,
    events: Vec<String>,
    controls: Vec<(String, Control)>,
    warnings: Vec<String>,
    ends: BTreeMap<WaveId, WaveEnd>,
    waves: u64,
}

impl World {
    fn new(jobs: usize, kdl: &str) -> Self {
        let overlay = vec![("all".to_owned(), Some(kdl.to_owned()))];
        let project = taskfile::load(&Source { file: None, root: "/project".into(), overlay });
        Self {
            engine: Engine::new(jobs),
            project: Arc::new(project.unwrap_or_else(|problems| panic!("{problems}"))),
            now: Duration::ZERO,
            runs: BTreeMap::new(),
            running: Vec::new(),
            held: Vec::new(),
            locks: Vec::new(),
            estimates: HashMap::new(),
            started: Vec::new(),
            alone: Vec::new(),
            events: Vec::new(),
            controls: Vec::new(),
            warnings: Vec::new(),
            ends: BTreeMap::new(),
            waves: 0,
        }
    }

    fn submit(&mut self, goals: &str, adjust: impl FnOnce(&mut Request)) -> WaveId {
        let goal = |name| Goal {
            task: self.project.find(name).unwrap().id,
            arguments: Default::default(),
        };
        let goals = goals.split_whitespace().map(goal).collect();
        let mut request = Request { project: self.project.clone(), goals, ..Request::default() };
        adjust(&mut request);
        self.waves += 1;
        self.feed(Input::Begin(WaveId(self.waves), Box::new(request)));
        WaveId(self.waves)
    }

    fn run(&mut self, goals: &str) -> WaveId {
        self.submit(goals, |_| {})
    }

    fn fire(&mut self, event: &str) -> WaveId {
        self.submit("", |request| request.events.push(event.into()))
    }

    /// Ends the running command with this script.
    fn exit(&mut self, script: &str, code: i32) {
        let at = self.running.iter().position(|(_, own)| own == script);
        self.exit_at(
            at.unwrap_or_else(|| panic!("{script} is not among {:?}", self.scripts())),
            code,
        );
    }

    fn exit_at(&mut self, index: usize, code: i32) {
        let (ticket, _) = self.running.remove(index);
        self.feed(Input::Answer(ticket, Ok(Answer::Exited(code))));
    }

    /// Ends commands, oldest first, until none is left. One whose script is `fail…` fails.
    fn finish_all(&mut self) {
        while let Some((_, script)) = self.running.first() {
            self.exit_at(0, if script.starts_with("fail") { 7 } else { 0 });
        }
    }

    fn hear(&mut self, script: &str, heard: Heard) {
        let (ticket, _) = self.running.iter().find(|(_, own)| own == script).unwrap();
        self.feed(Input::Heard(ticket.run, heard));
    }

    fn answer_held(&mut self, answer: Answer) {
        let (ticket, _) = self.held.remove(0);
        self.feed(Input::Answer(ticket, Ok(answer)));
    }

    fn pass(&mut self, milliseconds: u64) {
        let end = self.now + Duration::from_millis(milliseconds);
        while let Some(due) = self.engine.deadline().filter(|due| *due <= end) {
            self.now = self.now.max(due);
            self.feed(Input::Tick);
        }
        self.now = end;
    }

    fn cancel(&mut self, task: &str) {
        let named =
            self.engine.runs.iter().filter(|(_, run)| run.task().name == task && !run.is_part());
        for id in named.map(|(id, _)| *id).collect::<Vec<_>>() {
            self.feed(Input::Cancel(Target::Run(id)));
        }
    }

    fn interrupt(&mut self) {
        self.feed(Input::Interrupt(Interruption {
            signal: Some(libc::SIGINT),
            from_terminal: false,
        }));
    }

    fn scripts(&self) -> Vec<&str> {
        self.running.iter().map(|(_, script)| script.as_str()).collect()
    }

    /// The states of all runs with this label, oldest first.
    fn states(&self, label: &str) -> Vec<RunState> {
        self.runs.values().filter(|run| run.label == label).map(|run| run.state).collect()
    }

    fn code(&self, wave: WaveId) -> Option<i32> {
        self.ends.get(&wave).map(|end| end.exit_code)
    }

    fn count(&self, event: &str) -> usize {
        self.events.iter().filter(|fired| *fired == event).count()
    }

    fn feed(&mut self, input: Input) {
        let mut inputs = VecDeque::from([input]);
        while !inputs.is_empty() {
            for input in std::mem::take(&mut inputs).into_iter().chain([Input::Tick]) {
                for effect in self.engine.step(input, self.now) {
                    inputs.extend(self.apply(effect));
                }
            }
            for (ticket, chore) in std::mem::take(&mut self.held) {
                inputs.extend(self.take_on(ticket, chore));
            }
        }
    }

    fn apply(&mut self, effect: Effect) -> Option<Input> {
        match effect {
            Effect::Planned(Planned {
                run,
                wave,
                instance,
                label,
                events,
                is_part,
                parent,
                ..
            }) => {
                let (state, events) =
                    (RunState::Scheduled, events.iter().map(|it| it.to_string()).collect());
                // What a service triggers after its wave has finished is a wave of its own.
                let wave = Some(wave).filter(|wave| !self.ends.contains_key(wave));
                self.runs.insert(
                    run,
                    Known { wave, task: instance.task, label, state, events, is_part, parent },
                );
            }
            Effect::Joined { run, event } => {
                self.runs.get_mut(&run)?.events.push(event.to_string())
            }
            Effect::State { run, state, .. } => self.runs.get_mut(&run)?.state = state,
            Effect::Event { name, .. } => self.events.push(name.to_string()),
            Effect::Ask(ticket, chore) => return self.take_on(ticket, chore),
            Effect::Abort(run) => self.held.retain(|(ticket, _)| ticket.run != run),
            Effect::Control(run, control) => {
                self.controls.push((self.runs[&run].label.clone(), control))
            }
            Effect::Unlock(run) => self.locks.retain(|(_, holder, _)| *holder != run),
            Effect::Finished(run, _) => {
                assert!(
                    self.running.iter().all(|(ticket, _)| ticket.run != run),
                    "its command is left running"
                );
                self.locks.retain(|(_, holder, _)| *holder != run);
            }
            Effect::Note { level: Level::Warning, text, .. } => self.warnings.push(text),
            Effect::WaveFinished(wave, end) => _ = self.ends.entry(wave).or_insert(end),
            Effect::WantEstimates => return Some(Input::Estimates(self.estimates.clone())),
            _ => {}
        }
        None
    }

    fn take_on(&mut self, ticket: Ticket, chore: Chore) -> Option<Input> {
        let task = self.runs[&ticket.run].task.clone();
        let answer = match chore {
            Chore::Command { place, alone, .. } => {
                let script = task.script(place)?.text.source().to_owned();
                self.alone.extend(alone.then(|| script.clone()));
                self.started.push(script.clone());
                self.running.push((ticket, script));
                return Some(Input::Heard(ticket.run, Heard::Started));
            }
            Chore::Lock { lender, .. } if self.try_lock(ticket.run, &task, lender) => Answer::Done,
            Chore::Lock { wait: false, .. } => Answer::Busy,
            Chore::Lock { .. } | Chore::Require(_) => {
                self.held.push((ticket, chore));
                return None;
            }
            Chore::Expand => {
                let (Each::Values(values) | Each::Files(values)) = task.each.as_ref()?;
                Answer::Items(values.iter().map(|text| text.source().into()).collect())
            }
            Chore::Prepare if task.files.sources.iter().any(|it| it.source() == "unchanged") => {
                Answer::UpToDate
            }
            Chore::Prepare => Answer::StartAt(0),
            _ => Answer::Done,
        };
        Some(Input::Answer(ticket, Ok(answer)))
    }

    /// As the real locks do: a borrower competes only with the others who borrow from that hold.
    fn try_lock(&mut self, run: RunId, task: &Task, lender: Option<RunId>) -> bool {
        let lent = |name: &String| {
            lender.filter(|it| self.locks.iter().any(|(held, by, _)| held == name && by == it))
        };
        let wanted: Vec<_> =
            task.locks.iter().map(|name| (name.clone(), run, lent(name))).collect();
        let is_free = wanted
            .iter()
            .all(|(name, _, from)| !self.locks.iter().any(|it| it.0 == *name && it.2 == *from));
        self.locks.extend(wanted.into_iter().filter(|_| is_free));
        is_free
    }
}
