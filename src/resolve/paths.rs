//! Folders, globs and the values of `each`.

use std::collections::HashSet;
use std::path::PathBuf;

use super::environment::Layers;
use super::variables::{Known, Sight};
use super::{Frame, Resolved, Resolver, Stall};
use crate::diagnostic::Problem;
use crate::files;
use crate::fresh::Paths;
use crate::taskfile::{Arguments, Each, Instance, Task, Text};
use crate::template::{Template, Value};

impl Resolver {
    /// The folder that the frame's paths start from.
    pub fn dir(&self, frame: &Frame) -> PathBuf {
        self.project.scopes[frame.scope].dir.clone()
    }

    pub fn cwd(&mut self, frame: &mut Frame) -> Resolved<PathBuf> {
        self.folder(frame, Sight::default(), Layers::All)
    }

    pub(super) fn folder(
        &mut self,
        frame: &mut Frame,
        sight: Sight,
        env: Layers,
    ) -> Resolved<PathBuf> {
        let task = frame.task.clone();
        let Some(text) = task.as_ref().and_then(|task| task.cwd.as_ref()) else {
            return Ok(self.dir(frame));
        };
        let path = self.apply_in(
            frame,
            (sight, frame.scope),
            env,
            text,
            &mut Known::new(),
            Template::render,
        )?;
        Ok(self.dir(frame).join(path))
    }

    /// A variable may hold a glob, but a file that `each` has found stands for itself alone.
    pub fn patterns(&mut self, frame: &mut Frame, texts: &[Text]) -> Resolved<Vec<String>> {
        let is_file =
            frame.task.as_ref().is_some_and(|task| matches!(task.each, Some(Each::Files(_))));
        let mut patterns = match &frame.item {
            Some(Value::Text(path)) if is_file && files::escape(path) != *path => {
                let mut escaped = frame.clone();
                escaped.set_item(Some(files::escape(path).into()));
                self.words(&mut escaped, texts)?
            }
            _ => self.words(frame, texts)?,
        };
        // An empty one would stand for the whole folder.
        patterns.retain(|pattern| !pattern.is_empty());
        Ok(patterns)
    }

    /// Each value once, in the order written or found.
    pub fn items(&mut self, frame: &mut Frame, each: &Each) -> Resolved<Vec<Value>> {
        let mut items = Vec::new();
        match each {
            Each::Values(texts) => {
                for text in texts {
                    match self.apply(frame, text, &mut Known::new(), Template::evaluate)? {
                        Value::List(values) => items.extend(values),
                        Value::None => {}
                        value => items.push(value),
                    }
                }
            }
            Each::Files(texts) => {
                let mut problem = Problem::new("");
                problem
                    .labels
                    .extend(texts.first().map(|text| (text.span, "listed here".to_owned())));
                let problem = |message| Problem { message, ..problem.clone() };
                let patterns = self.patterns(frame, texts)?;
                let found = files::expand(&self.dir(frame), &patterns);
                for path in found.map_err(|error| problem(error.to_string()))? {
                    let name = path
                        .to_str()
                        .ok_or_else(|| problem(format!("the name of {path:?} is not UTF-8")))?;
                    // So that no command takes it for an option.
                    items.push(if name.starts_with('-') {
                        format!("./{name}").into()
                    } else {
                        name.into()
                    });
                }
            }
        }
        let mut seen = HashSet::new();
        items.retain(|item| seen.insert(item.clone()));
        Ok(items)
    }

    /// The `item` of each run that does the task's work.
    pub(super) fn parts(&mut self, frame: &mut Frame, task: &Task) -> Resolved<Vec<Option<Value>>> {
        Ok(match &task.each {
            Some(each) => self.items(frame, each)?.into_iter().map(Some).collect(),
            None => vec![None],
        })
    }

    /// One entry for each part of an `each`.
    fn outputs(&mut self, instance: &Instance) -> Resolved<Vec<Paths>> {
        let task = &instance.task;
        let mut frame = Frame::new(instance);
        let items = self.parts(&mut frame, task)?;
        let of_item = |item| {
            frame.set_item(item);
            let patterns = self.patterns(&mut frame, &task.files.outputs)?;
            Ok(Paths { task: task.name.clone(), dir: self.dir(&frame), patterns })
        };
        items.into_iter().map(of_item).collect()
    }

    /// The outputs of what the task needs. A need that declares none stands for what it pulls in.
    pub fn needed_outputs(&mut self, frame: &mut Frame, task: &Task) -> Resolved<Vec<Paths>> {
        let project = self.project.clone();
        let (mut found, mut seen, mut stack) = (Vec::new(), HashSet::new(), Vec::new());
        for need in task.needs.iter().filter(|_| !project.producers.is_empty()) {
            stack.push(Instance::new(project.task(need.task).clone(), self.bind(frame, need)?));
        }
        while let Some(needed) = stack.pop() {
            if !seen.insert(needed.key()) || !needed.task.runs_on_this_system() {
                continue;
            }
            if !needed.task.files.outputs.is_empty() {
                found.extend(self.outputs(&needed)?);
                continue;
            }
            let mut frame = Frame::ahead(&needed);
            for pulled in needed.task.pulls() {
                match self.bind(&mut frame, pulled) {
                    Ok(arguments) => {
                        stack.push(Instance::new(project.task(pulled.task).clone(), arguments))
                    }
                    Err(Stall::Unknown) => {}
                    Err(stall) => return Err(stall),
                }
            }
        }
        Ok(found)
    }

    /// Every task's outputs, as far as they are known without running anything. `*` stands in for
    /// what is not.
    pub fn all_outputs(&mut self) -> Vec<Paths> {
        let project = self.project.clone();
        let mut found = Vec::new();
        for task in project.producers.iter().map(|id| project.task(*id)) {
            let any = || Value::from("*");
            let open = task.args.iter().filter(|arg| arg.kind == crate::taskfile::ArgKind::Single);
            let arguments: Arguments = open.map(|arg| (arg.variable.clone(), any())).collect();
            let instance = Instance { task: task.clone(), arguments, item: None };
            match self.outputs(&instance) {
                Ok(paths) => found.extend(paths),
                Err(_) => {
                    let patterns = task.files.outputs.iter().filter_map(|text| {
                        let names = text.template.names().iter();
                        text.template
                            .render(&names.map(|(name, _)| (name.clone(), any())).collect())
                            .ok()
                    });
                    let patterns = patterns.filter(|pattern| !pattern.starts_with('/')).collect();
                    found.push(Paths {
                        task: task.name.clone(),
                        dir: project.scopes[task.scope].dir.clone(),
                        patterns,
                    });
                }
            }
        }
        found
    }
}
