//! The files that a task instance reads, as far as they are known before it runs.

use std::collections::HashSet;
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
        let mut lists = Vec::new();
        if let Some(Each::Files(texts)) = &task.each {
            lists.push(self.patterns(&mut frame, texts)?);
        }
        for item in self.parts(&mut frame, task)? {
            frame.set_item(item);
            for texts in [&task.files.sources, &task.files.watch] {
                lists.push(self.patterns(&mut frame, texts)?);
            }
        }
        // Taken apart, so that headers which all parts of an `each` share are listed once.
        let apart =
            lists.into_iter().flat_map(|list| match list.iter().any(|it| it.starts_with('!')) {
                true => vec![list],
                false => list.into_iter().map(|pattern| vec![pattern]).collect(),
            });
        let mut seen = HashSet::new();
        watched.patterns = apart.filter(|list| seen.insert(list.clone())).collect();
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
