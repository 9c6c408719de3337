//! Counting the instances that `needs` with arguments multiply into. It costs a fraction of
//! planning them, so a run that is past the limit is refused before it begins.

use std::collections::HashSet;
use std::sync::Arc;

use super::{Frame, Resolver};
use crate::diagnostic::Problem;
use crate::taskfile::{Goal, Instance, MAX_INSTANCES, Task};

/// Past this the count is left to the engine, which has a limit on the size of arguments.
const MOST_KEY_BYTES: usize = 32 << 20;

impl Resolver {
    /// What depends on an `sh=` value is not counted: the engine has the last word.
    /// `pulled` is the goals' tasks and all that they pull in.
    pub fn check_fan_out(&mut self, goals: &[Goal], pulled: &[&Arc<Task>]) -> Option<Problem> {
        if !pulled.iter().any(|it| passes_on(it)) {
            return None;
        }
        let project = self.project.clone();
        let instance = |id, arguments| Instance::new(project.task(id).clone(), arguments);
        let mut stack: Vec<_> =
            goals.iter().map(|goal| instance(goal.task, goal.arguments.clone())).collect();
        let (mut seen, mut bytes): (HashSet<_>, _) = (stack.iter().map(Instance::key).collect(), 0);
        while let Some(by) = stack.pop() {
            let mut frame = Frame::ahead(&by);
            for need in by.task.needs.iter().filter(|_| by.task.runs_on_this_system()) {
                let Ok(arguments) = self.bind(&mut frame, need) else { continue };
                let needed = instance(need.task, arguments);
                let key = needed.key();
                bytes += key.len();
                if bytes > MOST_KEY_BYTES {
                    return None;
                }
                if seen.insert(key) {
                    if seen.len() > MAX_INSTANCES {
                        return Some(needed.task.one_instance_too_many());
                    }
                    stack.push(needed);
                }
            }
        }
        None
    }
}

/// Whether each instance of the task may need others of its own.
fn passes_on(task: &Task) -> bool {
    let arguments = task.needs.iter().flat_map(|need| &need.arguments);
    let mut texts = arguments.flat_map(|(_, definition)| definition.texts());
    !task.args.is_empty() && texts.any(|text| text.template.literal().is_none())
}
