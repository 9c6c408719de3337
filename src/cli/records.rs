//! What `.runner/` remembers of a project. It can be read while the task file is broken.

use std::sync::Arc;

use super::options::Options;
use super::{Failure, Invocation, Request, screen};
use crate::diagnostic::Problems;
use crate::record::RunRecord;
use crate::store::StateDir;
use crate::store::history::History;
use crate::taskfile::{Project, Source};

pub(super) struct Records {
    pub options: Options,
    pub source: Source,
    pub project: Result<Arc<Project>, Problems>,
}

impl Records {
    pub fn of(request: Request) -> Result<Self, Failure> {
        let (options, source) = (request.options.clone(), request.source()?);
        let project = match request.load() {
            Ok(Invocation { project, .. }) => Ok(project),
            Err(Failure::Invalid(problems)) if source.file.iter().any(|file| file.is_file()) => {
                screen::say("warning: the task file does not load; `runner --check` says why");
                Err(problems)
            }
            Err(failure) => return Err(failure),
        };
        Ok(Self { options, source, project })
    }

    pub fn state_dir(&self) -> StateDir {
        StateDir::of_project(&self.source.root)
    }

    pub fn history(&self) -> History {
        History::new(&self.state_dir())
    }

    /// The name that an alias stands for.
    pub fn full_name<'a>(&'a self, name: &'a str) -> &'a str {
        self.project.iter().find_map(|project| project.find(name)).map_or(name, |task| &task.name)
    }

    /// The runs of the task with this name or alias, which may have left the task file since.
    pub fn runs_of(&self, name: &str) -> Result<Vec<RunRecord>, Failure> {
        let runs = self.history().runs(Some(self.full_name(name))).map_err(Failure::other)?;
        if runs.is_empty() {
            self.project.as_ref().map_err(Problems::clone)?.require(name)?;
        }
        Ok(runs)
    }
}
