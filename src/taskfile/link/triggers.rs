//! The events in `on` and `cancel-on`: the names inside them are looked up like any other.

use super::Linker;
use crate::diagnostic::{Problem, Spanned};
use crate::files;
use crate::graph::{Edge, EdgeKind, TaskId, is_wildcard};
use crate::taskfile::{Kind, Trigger, events};

impl Linker {
    pub(super) fn link_triggers(&mut self) {
        for index in 0..self.tasks.len() {
            let (task, scope) = (self.tasks[index].id, self.tasks[index].scope);
            let mut lists = [self.tasks[index].on.clone(), self.tasks[index].cancel_on.clone()];
            for (list, cancels) in lists.iter_mut().zip([false, true]) {
                for event in list {
                    let Some(pattern) = self.full_event(scope, event, task) else { continue };
                    event.value.clone_from(&pattern);
                    let source = events::subject(&pattern, events::SUCCESS)
                        .and_then(|it| self.outline.names.find(it));
                    let edge = source.filter(|_| !cancels).map(|from| Edge {
                        from,
                        to: task,
                        kind: EdgeKind::OnSuccess,
                    });
                    self.outline.edges.extend(edge);
                    self.outline.triggers.push(Trigger { pattern, task, cancels });
                }
            }
            if let Some(first) = lists[0].first() {
                self.check_needs_no_arguments(task, first.span, "an event");
            }
            [self.tasks[index].on, self.tasks[index].cancel_on] = lists;
            if self.tasks[index].cron.is_some() {
                let pattern = events::name(events::CRON, &self.tasks[index].name);
                self.outline.triggers.push(Trigger { pattern, task, cancels: false });
                self.check_needs_no_arguments(task, self.tasks[index].name_span, "a schedule");
            }
        }
    }

    /// The event as it is fired: with full names, and paths from the root.
    fn full_event(
        &mut self,
        scope: usize,
        event: &Spanned<String>,
        listener: TaskId,
    ) -> Option<String> {
        let Some((kind, subject)) = event.value.split_once(':') else {
            return Some(event.value.clone());
        };
        let within = kind.len() + 1..event.value.len();
        let subject = Spanned {
            value: subject.to_owned(),
            span: event.span.narrowed(&self.files, &event.value, within),
        };
        let full = if kind == events::FILE_CHANGED {
            let path = files::normalise(&self.outline.scopes[scope].dir.join(&subject.value));
            files::relative_to(&path, &self.outline.root).to_string_lossy().into_owned()
        } else if is_wildcard(&event.value) && (is_wildcard(kind) || is_built_in(kind)) {
            self.full_pattern(scope, &subject.value, listener)
        } else if kind == events::PIPELINE_PHASE {
            self.full_phase(scope, &subject)?
        } else if events::OF_TASKS.contains(&kind) {
            let task = self.task_named(scope, &subject)?;
            self.check_can_fire(kind, task, event);
            self.tasks[task.index()].name.clone()
        } else if events::OF_QUEUES.contains(&kind) {
            self.queue_named(scope, &subject)?
        } else if kind.starts_with("command_") {
            let problem = Problem::new(format!("there is no event `{kind}`"))
                .at(event.span.narrowed(&self.files, &event.value, 0..kind.len()), "unknown event")
                .help("a run fires command_started, then command_success, _failed, _cancelled or _skipped");
            self.problems.push(problem.suggest(kind, events::OF_TASKS));
            return None;
        } else {
            subject.value
        };
        Some(events::name(kind, &full))
    }

    /// A pattern stays in its own file if it matches anything there.
    fn full_pattern(&self, scope: usize, subject: &str, listener: TaskId) -> String {
        let [own, from_root] = self.spellings(scope, subject);
        let is_own = own != from_root
            && match is_wildcard(subject) {
                true => self.outline.names.matching(&own).iter().any(|(_, task)| *task != listener),
                false => self.outline.names.find(&own).is_some(),
            };
        self.outline.names.canonical(if is_own { &own } else { &from_root })
    }

    fn full_phase(&mut self, scope: usize, subject: &Spanned<String>) -> Option<String> {
        let (pipeline, phase) = subject.value.rsplit_once(':').unwrap_or((&subject.value, ""));
        let pipeline =
            self.task_named(scope, &Spanned { value: pipeline.to_owned(), span: subject.span })?;
        let pipeline = &self.tasks[pipeline.index()];
        let phases = || pipeline.calls().map(|phase| phase.name.value.as_str());
        if pipeline.kind == Kind::Pipeline && phases().any(|known| known == phase) {
            return Some(format!("{}:{phase}", pipeline.name));
        }
        let problem = Problem::new(format!("`{}` has no phase `{phase}`", pipeline.name))
            .at(subject.span, "unknown phase")
            .help("the event is pipeline_phase:PIPELINE:PHASE");
        self.problems.push(problem.suggest(phase, phases()));
        None
    }

    fn check_can_fire(&mut self, kind: &str, task: TaskId, event: &Spanned<String>) {
        let task = &self.tasks[task.index()];
        let needed = match kind {
            events::SERVICE_READY | events::SERVICE_STOPPED => Kind::Service,
            events::PIPELINE_BLOCKED | events::PIPELINE_RETRY => Kind::Pipeline,
            _ => return,
        };
        if task.kind != needed {
            let problem = Problem::new(format!(
                "`{}` is not a {}, so it never fires {kind}",
                task.name,
                needed.name()
            ));
            let help = format!("did you mean \"{}\"?", events::name(events::SUCCESS, &task.name));
            self.problems.push(problem.at(event.span, "never fires").help(help));
        }
    }
}

fn is_built_in(kind: &str) -> bool {
    events::OF_TASKS.contains(&kind) || events::OF_QUEUES.contains(&kind)
}
