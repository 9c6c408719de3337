//! The files that a task instance reads, as far as they are known before it runs.

use std::path::PathBuf;

use super::{Frame, Resolved, Resolver, Stall};
use crate::taskfile::{Each, Instance, Reference};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Watched {
    pub dir: PathBuf,
    /// Separate lists, since an exclusion holds only in its own.
    pub patterns: Vec<Vec<String>>,
    pub dotenv: Vec<PathBuf>,
}

impl Resolver {
    pub fn watched(&mut self, instance: &Instance) -> Resolved<Watched> {
        let task = &instance.task;
        let mut frame = Frame::new(instance);
        let mut watched = Watched { dir: self.dir(&frame), ..Watched::default() };
        watched.dotenv = self.dotenv_paths(&mut frame)?;
        if let Some(Each::Files(texts)) = &task.each {
            watched.patterns.push(self.patterns(&mut frame, texts)?);
        }
        for item in self.parts(&mut frame, task)? {
            frame.set_item(item);
            for texts in [&task.files.sources, &task.files.watch] {
                watched.patterns.push(self.patterns(&mut frame, texts)?);
            }
        }
        watched.patterns.retain(|list| !list.is_empty());
        watched.patterns.dedup();
        Ok(watched)
    }

    /// What a `needs` or `call` of the instance names, without arguments where they come later.
    pub fn pulled(&mut self, by: &Instance, reference: &Reference) -> Resolved<Instance> {
        let arguments = match self.bind(&mut Frame::ahead(by), reference) {
            Err(stall @ Stall::Shell(..)) => return Err(stall),
            bound => bound.unwrap_or_default(),
        };
        Ok(Instance::new(self.project.task(reference.task).clone(), arguments))
    }
}
