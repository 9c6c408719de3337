//! The environment of a command: dotenv files, under the real environment, under `env { }`.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::variables::{Known, Sight, assemble};
use super::{Frame, Resolved, Resolver, Stall};
use crate::diagnostic::{Problem, display_path};
use crate::taskfile::{Definition, Dotenv, Project, Surroundings, Task, Variable, read_text};
use crate::template::{Template, Value};

/// What is set on top of the real environment.
pub(crate) type Environment = BTreeMap<String, String>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Layers {
    None,
    Dotenv,
    /// With the entries of `env { }` that need no `sh=`: what an `sh=` itself runs in.
    WithoutShell,
    All,
}

impl Layers {
    pub fn seen_by_variables(sight: Sight) -> Self {
        if sight.without_dotenv { Self::None } else { Self::Dotenv }
    }
}

/// Outermost first, each with its scope and whether it is a file's.
fn surroundings<'a>(
    project: &'a Project,
    task: Option<&'a Task>,
    scope: usize,
) -> Vec<(&'a Surroundings, usize, bool)> {
    let files =
        project.scope_chain(scope).map(|scope| (&project.scopes[scope].setting, scope, true));
    let all = task.map(|task| (&task.setting, scope, false)).into_iter().chain(files);
    let mut all: Vec<_> =
        all.filter(|(it, ..)| !it.env.is_empty() || !it.dotenv.is_empty()).collect();
    all.reverse();
    all
}

impl Resolver {
    pub fn environment(&mut self, frame: &mut Frame) -> Resolved<Environment> {
        self.layered(frame, Layers::All)
    }

    pub fn inherited(&self, name: &str) -> Option<OsString> {
        match &self.caller.environment {
            Some(all) => {
                all.iter().rfind(|(key, _)| key == OsStr::new(name)).map(|(_, value)| value.clone())
            }
            None => std::env::var_os(name),
        }
    }

    /// Reads those that exist already.
    pub fn check_dotenv_files(&self, tasks: &[&Arc<Task>]) -> Vec<Problem> {
        let project = &self.project;
        let files = project.scopes.iter().map(|scope| (&scope.setting, &scope.dir));
        let all =
            files.chain(tasks.iter().map(|task| (&task.setting, &project.scopes[task.scope].dir)));
        let named =
            all.flat_map(|(setting, dir)| setting.dotenv.iter().map(move |dotenv| (dotenv, dir)));
        let paths = named
            .filter_map(|(dotenv, dir)| Some((dotenv, dir.join(dotenv.path.template.literal()?))));
        let present = paths.filter(|(_, path)| path.is_file());
        present
            .filter_map(|(dotenv, path)| {
                self.read_dotenv(dotenv, &path, &mut Environment::new()).err()
            })
            .collect()
    }

    pub(super) fn environment_value(
        &mut self,
        frame: &mut Frame,
        layers: Layers,
    ) -> Resolved<Value> {
        let declared = self.layered(frame, layers)?;
        Ok(self.over_inherited(&declared))
    }

    fn over_inherited(&self, declared: &Environment) -> Value {
        let inherited = match &self.caller.environment {
            Some(all) => all.to_vec(),
            None => std::env::vars_os().collect(),
        };
        let inherited = inherited
            .into_iter()
            .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
        Value::Map(
            inherited
                .chain(declared.clone())
                .map(|(name, value)| (name, Value::Text(value)))
                .collect(),
        )
    }

    pub(super) fn layered(&mut self, frame: &mut Frame, layers: Layers) -> Resolved<Environment> {
        let (project, task) = (self.project.clone(), frame.task.clone());
        let surroundings = surroundings(&project, task.as_deref(), frame.scope);
        if layers == Layers::None || surroundings.is_empty() {
            return Ok(Environment::new());
        }
        if let Some(known) = frame.environments.get(&layers) {
            return Ok(known.clone());
        }
        let mut env = if layers == Layers::Dotenv {
            Environment::new()
        } else {
            self.layered(frame, Layers::Dotenv)?
        };
        for (setting, scope, is_file) in surroundings {
            if layers == Layers::Dotenv {
                for dotenv in &setting.dotenv {
                    let path = self.dotenv_path(frame, dotenv, scope)?;
                    self.read_dotenv(dotenv, &path, &mut env)?;
                }
                continue;
            }
            let sight =
                Sight { without_shell: layers == Layers::WithoutShell, without_dotenv: false };
            for (name, variable) in &setting.env {
                match self.entry(frame, (sight, scope), variable, is_file, &env) {
                    Ok(value) => drop(env.insert(name.clone(), value)),
                    // It may need a task or an item that a file's `sh=` does not have.
                    Err(Stall::Unknown | Stall::Problem(_)) if sight.without_shell => {}
                    Err(stall) => return Err(stall),
                }
            }
        }
        frame.environments.insert(layers, env.clone());
        Ok(env)
    }

    /// In an entry's own templates, `env` holds the entries before it, so `PATH` can be extended.
    fn entry(
        &mut self,
        frame: &mut Frame,
        (sight, scope): (Sight, usize),
        variable: &Variable,
        is_file: bool,
        so_far: &Environment,
    ) -> Resolved<String> {
        let mut values = Vec::new();
        for text in variable.value.texts() {
            let mut known = Known::new();
            if text
                .template
                .names()
                .iter()
                .any(|(name, _)| self.means_environment(frame, scope, name))
            {
                known.insert("env".into(), self.over_inherited(so_far));
            }
            values.push(
                self.apply_in(
                    frame,
                    (sight, scope),
                    Layers::None,
                    text,
                    &mut known,
                    Template::render,
                )?
                .into(),
            );
        }
        let mut value = assemble(&variable.value, values);
        if let Definition::Shell(text) = &variable.value {
            value = self.shell_value(
                frame,
                sight,
                is_file.then_some(variable.scope),
                value.to_string(),
                text.span,
            )?;
        }
        if variable.secret {
            self.secrets.add(&value);
        }
        Ok(value.to_string())
    }

    pub(super) fn dotenv_paths(&mut self, frame: &mut Frame) -> Resolved<Vec<PathBuf>> {
        let (project, task) = (self.project.clone(), frame.task.clone());
        let mut paths = Vec::new();
        for (setting, scope, _) in surroundings(&project, task.as_deref(), frame.scope) {
            for dotenv in &setting.dotenv {
                paths.push(self.dotenv_path(frame, dotenv, scope)?);
            }
        }
        Ok(paths)
    }

    fn dotenv_path(
        &mut self,
        frame: &mut Frame,
        dotenv: &Dotenv,
        scope: usize,
    ) -> Resolved<PathBuf> {
        let place = (Sight { without_dotenv: true, without_shell: false }, scope);
        let known = &mut Known::new();
        let path =
            self.apply_in(frame, place, Layers::None, &dotenv.path, known, Template::render)?;
        Ok(self.project.scopes[scope].dir.join(path))
    }

    /// Each name gets the value that is in force, which is the real one where there is one.
    fn read_dotenv(
        &self,
        dotenv: &Dotenv,
        path: &Path,
        env: &mut Environment,
    ) -> Result<(), Problem> {
        let problem = |message| Problem::new(message).at(dotenv.path.span, "named here");
        let text = match read_text(path) {
            Ok(text) => text,
            // `.env` is also a usual name for a Python virtual environment.
            Err(error)
                if !dotenv.required && (crate::files::is_absent(&error) || path.is_dir()) =>
            {
                return Ok(());
            }
            Err(error) => {
                return Err(problem(format!("cannot read {}: {error}", display_path(path))));
            }
        };
        let real = |name: &str| self.inherited(name)?.into_string().ok();
        let entries = crate::text::dotenv::parse(&text, &real, env).map_err(|error| {
            // The line itself is not shown: it may hold a secret.
            let line =
                text.bytes().take(error.range.start).filter(|byte| *byte == b'\n').count() + 1;
            problem(format!("{}:{line}: {}", display_path(path), error.message))
                .maybe_help(error.help)
        })?;
        for (name, value) in entries {
            if let Ok(value) = self.inherited(&name).map_or(Ok(value), OsString::into_string) {
                env.insert(name, value);
            }
        }
        Ok(())
    }
}
