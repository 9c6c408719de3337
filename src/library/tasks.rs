//! Listing and changing an orchestrator's tasks.

use std::sync::Arc;

use super::{Error, Orchestrator, TaskDefinition, lock};
use crate::diagnostic::Problem;
use crate::taskfile::{Project, Source, Task, load_uncached};

/// A task, service or pipeline, as [`Orchestrator::tasks`] lists it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TaskInfo {
    /// Its full name.
    pub name: String,
    /// Its `desc`, or the comment above it.
    pub description: Option<String>,
    /// The names of its arguments, in order.
    pub arguments: Vec<String>,
    /// Whether it is a service.
    pub is_service: bool,
    /// Whether `runner --list` hides it.
    pub is_private: bool,
}

pub(super) fn load(source: &Source) -> Result<Arc<Project>, Error> {
    load_uncached(source).map(Arc::new).map_err(Error::invalid)
}

pub(super) fn require<'a>(project: &'a Project, name: &str) -> Result<&'a Arc<Task>, Error> {
    project.require(name).map_err(Error::invalid)
}

/// Tasks. Each change reads the task files again and checks the whole graph; if that fails, the
/// old graph stays. A wave that has begun keeps the graph that it began with.
impl Orchestrator {
    /// Every task, service and pipeline: those of files in the order written, then those added.
    pub fn tasks(&self) -> Vec<TaskInfo> {
        let describe = |task: &Arc<Task>| TaskInfo {
            name: task.name.clone(),
            description: task.description.clone(),
            arguments: task.args.iter().map(|arg| arg.name.clone()).collect(),
            is_service: task.is_service(),
            is_private: task.private,
        };
        self.session.handle.project().tasks().map(describe).collect()
    }

    /// Adds a task under a name that is free.
    pub fn add_task(&self, task: TaskDefinition) -> Result<(), Error> {
        self.change(|source, project| {
            if project.find(task.name()).is_some() {
                let problem = Problem::new(format!("a task is already named `{}`", task.name()));
                return Err(Error::invalid(problem.help("`update_task` replaces it")));
            }
            define(source, &task)
        })
    }

    /// Replaces the task of the same name, which may be one of the task file's.
    pub fn update_task(&self, task: TaskDefinition) -> Result<(), Error> {
        self.change(|source, project| {
            require(project, task.name())?;
            define(source, &task)
        })
    }

    /// Removes a task that no other refers to. One of the task file's stays removed on a reload.
    pub fn remove_task(&self, name: &str) -> Result<(), Error> {
        self.change(|source, project| {
            let name = &require(project, name)?.name;
            source.overlay.retain(|(other, _)| other != name);
            if load(source).is_ok_and(|project| project.find(name).is_none()) {
                return Ok(());
            }
            source.overlay.push((name.clone(), None));
            Ok(())
        })
    }

    /// Reads the task files again, and keeps the changes made in code. `jobs` stays as it was.
    pub fn reload(&self) -> Result<(), Error> {
        self.change(|_, _| Ok(()))
    }

    pub(super) fn full_name(&self, task: &str) -> Result<String, Error> {
        Ok(require(&self.session.handle.project(), task)?.name.clone())
    }

    fn change(
        &self,
        edit: impl FnOnce(&mut Source, &Project) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut source = lock(&self.session.source);
        let mut edited = source.clone();
        edit(&mut edited, &self.session.handle.project())?;
        self.session.handle.set_project(load(&edited)?);
        *source = edited;
        Ok(())
    }
}

fn define(source: &mut Source, task: &TaskDefinition) -> Result<(), Error> {
    let entry = task.entry()?;
    match source.overlay.iter_mut().find(|(name, _)| name == task.name()) {
        Some(earlier) => *earlier = entry,
        None => source.overlay.push(entry),
    }
    Ok(())
}
