//! All that a task's result depends on, gathered for the decision whether it is up to date.

use std::collections::HashSet;
use std::sync::Arc;

use super::variables::Known;
use super::{Frame, Resolved, Resolver, Stall};
use crate::fresh::{Called, Fact, FactKind, Inputs, Paths};
use crate::taskfile::*;
use crate::template::{Template, Value};

impl Frame {
    /// For a look at an instance's steps before any has run.
    pub(super) fn ahead(instance: &Instance) -> Self {
        Self::new(instance).before_steps()
    }

    fn before_steps(mut self) -> Self {
        if let Some(task) = self.task.clone() {
            self.unknown.extend(task.scripts().filter_map(|(_, script)| script.into.clone()));
            self.unknown
                .extend((task.each.is_some() && self.item.is_none()).then(|| "item".to_owned()));
        }
        if !self.unknown.is_empty() {
            self.forget();
        }
        self
    }
}

/// Facts about one task, and about each that it calls under that one's label.
#[derive(Default)]
struct Facts {
    list: Vec<Fact>,
    prefix: String,
    named: foldhash::HashSet<(u8, String)>,
}

impl Facts {
    fn add(&mut self, kind: FactKind, name: &str, value: String) {
        let name = [&self.prefix, name].concat();
        if self.named.insert((kind as u8, name.clone())) {
            self.list.push(Fact { kind, name, value, private: kind == FactKind::Environment });
        }
    }
}

impl Resolver {
    /// What a queue's worker needs whatever the item is, also behind needs that depend on it.
    pub fn fixed_needs(&mut self, worker: &Arc<Task>) -> Vec<Instance> {
        let mut fixed: Vec<Instance> = Vec::new();
        let mut seen = HashSet::new();
        let mut varying = vec![(worker.clone(), vec!["item".to_owned()])];
        while let Some((task, unknown)) = varying.pop() {
            let instance = Instance::new(task.clone(), Default::default());
            let mut frame = Frame { unknown, ..Frame::new(&instance) };
            for need in &task.needs {
                let needed = self.project.task(need.task).clone();
                match self.bind(&mut frame, need) {
                    Ok(arguments) => fixed.push(Instance::new(needed, arguments)),
                    Err(_) if seen.insert(need.task) => {
                        let given = need.arguments.iter().map(|(name, _)| name.value.clone());
                        varying.push((needed, given.collect()));
                    }
                    Err(_) => {}
                }
            }
        }
        fixed
    }

    pub fn inputs(
        &mut self,
        frame: &mut Frame,
        instance: &Instance,
        force: bool,
    ) -> Resolved<Inputs> {
        let task = &instance.task;
        let mut key = instance.key().to_string();
        if instance.item.is_none() {
            // A queue's item is no part of the instance, but is of the work.
            key.extend(frame.item.iter().map(|item| format!("\0{item}")));
        }
        let (facts, called) = self.facts(frame, task)?;
        Ok(Inputs {
            key,
            dir: self.dir(frame),
            sources: self.patterns(frame, &task.files.sources)?,
            outputs: self.patterns(frame, &task.files.outputs)?,
            facts,
            called,
            needed_outputs: self.needed_outputs(frame, task)?,
            cache: task.files.cache,
            force,
        })
    }

    fn facts(&mut self, frame: &Frame, task: &Task) -> Resolved<(Vec<Fact>, Called)> {
        let (mut facts, mut files) = (Facts::default(), Called::default());
        let mut called = Vec::new();
        self.facts_of(&mut frame.clone().before_steps(), task, &mut facts, &mut called)?;
        let mut seen = HashSet::new();
        while let Some((callee, unknown)) = called.pop() {
            if seen.insert(callee.key()) {
                facts.prefix = format!("{}: ", self.secrets.mask(&callee.label()));
                let mut frame = Frame { unknown, ..Frame::new(&callee) }.before_steps();
                self.facts_of(&mut frame, &callee.task, &mut facts, &mut called)?;
                self.add_needs(&mut frame, &callee.task, &mut called)?;
                self.add_files(frame, &callee.task, &mut files)
                    .or_else(|stall| unless_unknown(stall, ()))?;
            }
        }
        // A value may have been quoted or filtered, or have come from the environment.
        let hides_all = !self.secrets.is_empty();
        facts.list.iter_mut().for_each(|fact| fact.private |= hides_all);
        Ok((facts.list, files))
    }

    /// What a called task needs runs only if the caller does.
    fn add_needs(
        &mut self,
        frame: &mut Frame,
        task: &Task,
        called: &mut Vec<(Instance, Vec<String>)>,
    ) -> Resolved<()> {
        for need in &task.needs {
            let names = || need.arguments.iter().map(|(name, _)| name.value.clone()).collect();
            let (arguments, unknown) = match self.bind(frame, need) {
                Err(Stall::Unknown) => (Arguments::new(), names()),
                bound => (bound?, Vec::new()),
            };
            let needed = self.project.task(need.task);
            if needed.runs_on_this_system() && !needed.is_service() {
                called.push((Instance::new(needed.clone(), arguments), unknown));
            }
        }
        Ok(())
    }

    fn add_files(&mut self, mut frame: Frame, task: &Task, files: &mut Called) -> Resolved<()> {
        if task.files.sources.is_empty() && task.files.outputs.is_empty() {
            return Ok(());
        }
        frame.unknown.retain(|name| name != "item");
        for item in self.parts(&mut frame, task)? {
            frame.set_item(item);
            let lists = [
                (&task.files.sources, &mut files.sources),
                (&task.files.outputs, &mut files.outputs),
            ];
            for (texts, list) in lists {
                let patterns = self.patterns(&mut frame, texts)?;
                list.push(Paths { task: task.name.clone(), dir: self.dir(&frame), patterns });
            }
        }
        Ok(())
    }

    fn facts_of(
        &mut self,
        frame: &mut Frame,
        task: &Task,
        facts: &mut Facts,
        called: &mut Vec<(Instance, Vec<String>)>,
    ) -> Resolved<()> {
        for (name, value) in &frame.arguments {
            facts.add(FactKind::Argument, name, value.to_json().to_string());
        }
        for (index, step) in task.steps.iter().enumerate() {
            let mut parts = Vec::new();
            for script in step.scripts() {
                parts.push(self.script_fact(frame, script, facts)?);
            }
            match step {
                Step::Emit(event) => parts.push(format!("emit {}", event.value)),
                Step::Call(call) | Step::Phase(call) => {
                    parts.push(format!("call {}", call.name.value));
                    let mut known = Reference { arguments: Vec::new(), ..call.clone() };
                    let mut unknown = Vec::new();
                    for argument @ (name, definition) in &call.arguments {
                        for text in definition.texts() {
                            parts.push(format!(
                                "{}={}",
                                name.value,
                                self.text_fact(frame, text, facts)?
                            ));
                        }
                        match self.bind(
                            frame,
                            &Reference { arguments: vec![argument.clone()], ..call.clone() },
                        ) {
                            Err(Stall::Unknown) => unknown.push(name.value.clone()),
                            _ => known.arguments.push(argument.clone()),
                        }
                    }
                    if matches!(step, Step::Phase(_)) {
                        unknown.extend(self.captured_by_phases(task));
                    }
                    let callee = self.project.task(call.task).clone();
                    called.push((Instance::new(callee, self.bind(frame, &known)?), unknown));
                }
                Step::Run(_) | Step::Strategy(_) => {}
            }
            facts.add(FactKind::Step, &(index + 1).to_string(), parts.join(" ; "));
        }
        for (index, script) in task.finally.iter().enumerate() {
            let value = self.script_fact(frame, script, facts)?;
            facts.add(FactKind::Step, &format!("finally {}", index + 1), value);
        }
        self.setting_facts(frame, task, facts)
    }

    fn captured_by_phases(&self, pipeline: &Task) -> Vec<String> {
        let scripts = pipeline.calls().flat_map(|phase| self.project.task(phase.task).scripts());
        scripts.filter_map(|(_, script)| script.into.clone()).collect()
    }

    fn setting_facts(&mut self, frame: &mut Frame, task: &Task, facts: &mut Facts) -> Resolved<()> {
        facts.add(FactKind::Setting, "shell", self.shell(frame).join(" "));
        let remote = task.kubernetes.iter().flat_map(|it| [("image", &it.image), ("pod", &it.pod)]);
        for (name, text) in [("cwd", &task.cwd)].into_iter().chain(remote) {
            if let Some(text) = text {
                let value = self.text_fact(frame, text, facts)?;
                facts.add(FactKind::Setting, name, value);
            }
        }
        if let (Some(each), None) = (&task.each, &frame.item) {
            let items =
                self.items(frame, each).or_else(|stall| unless_unknown(stall, Vec::new()))?;
            facts.add(FactKind::Setting, "each", Value::List(items).to_json().to_string());
        }
        let declared = match self.environment(frame) {
            // Some entry waits for a step's output, so the entries count as they are written.
            Err(Stall::Unknown) => {
                let project = self.project.clone();
                let files =
                    project.scope_chain(task.scope).map(|scope| &project.scopes[scope].setting);
                let mut written = self.layered(frame, super::environment::Layers::Dotenv)?;
                for (name, variable) in
                    files.chain([&task.setting]).flat_map(|setting| &setting.env)
                {
                    let entry = written.entry(name.clone()).or_default();
                    entry.push_str(variable.span.text(&project.files));
                    for text in variable.value.texts() {
                        entry.push_str(&self.text_fact(frame, text, facts)?);
                    }
                }
                written
            }
            declared => declared?,
        };
        declared
            .into_iter()
            .for_each(|(name, value)| facts.add(FactKind::Environment, &name, value));
        for name in &task.files.env_inputs {
            if let Some(value) = self.inherited(name) {
                facts.add(FactKind::Environment, name, format!("{value:?}"));
            }
        }
        Ok(())
    }

    fn script_fact(
        &mut self,
        frame: &mut Frame,
        script: &Script,
        facts: &mut Facts,
    ) -> Resolved<String> {
        let mut value = self.text_fact(frame, &script.text, facts)?;
        value.extend(script.into.iter().map(|name| format!(" (into {name})")));
        value.extend(script.falls_through_on.iter().map(|pattern| format!(" (on {pattern})")));
        value.extend(script.ignore_error.then_some(" (ignore-error)"));
        Ok(value)
    }

    /// The rendered text, with a fact for each variable in it. Where it waits for a step's output,
    /// its source and all else that it names stand for it.
    fn text_fact(&mut self, frame: &mut Frame, text: &Text, facts: &mut Facts) -> Resolved<String> {
        let mut known = Known::new();
        let rendered = match self.apply(frame, text, &mut known, Template::render) {
            Err(Stall::Unknown) => {
                self.facts_behind(frame, text, facts)?;
                text.source().to_owned()
            }
            rendered => rendered?,
        };
        let reads_environment =
            known.keys().any(|name| self.means_environment(frame, frame.scope, name));
        for (name, value) in
            known.into_iter().filter(|(name, _)| name != "env" || !reads_environment)
        {
            let is_argument = frame.task.as_ref().is_some_and(|task| task.arg(&name).is_some());
            facts.add(
                if is_argument { FactKind::Argument } else { FactKind::Variable },
                &name,
                value.to_string(),
            );
        }
        Ok(rendered)
    }

    /// Facts for every name that the text could come to use, through variables that wait too.
    fn facts_behind(&mut self, frame: &mut Frame, text: &Text, facts: &mut Facts) -> Resolved<()> {
        let (project, task) = (self.project.clone(), frame.task.clone());
        let (mut stack, mut seen) = (vec![text], HashSet::new());
        while let Some(text) = stack.pop() {
            for (name, _) in text.template.names() {
                match self.value(frame, name) {
                    Ok(Value::Map(all)) if self.means_environment(frame, frame.scope, name) => {
                        let named =
                            all.into_iter().filter(|(name, _)| text.source().contains(name));
                        named.for_each(|(name, value)| {
                            facts.add(
                                FactKind::Environment,
                                &format!("env.{name}"),
                                value.to_string(),
                            )
                        });
                    }
                    Ok(value) => facts.add(FactKind::Variable, name, value.to_string()),
                    Err(Stall::Unknown) if seen.insert(name) => {
                        let own = task.as_ref().and_then(|task| task.setting.vars.get(name));
                        let Some(variable) =
                            own.or_else(|| Some(project.variable(frame.scope, name)?.1))
                        else {
                            continue;
                        };
                        facts.add(
                            FactKind::Variable,
                            name,
                            variable.span.text(&project.files).to_owned(),
                        );
                        for text in variable.value.texts() {
                            facts.add(
                                FactKind::Variable,
                                &format!("{name} = {}", text.source()),
                                String::new(),
                            );
                            stack.push(text);
                        }
                    }
                    Err(stall @ Stall::Shell(..)) => return Err(stall),
                    Err(_) => {}
                }
            }
        }
        Ok(())
    }
}

fn unless_unknown<T>(stall: Stall, instead: T) -> Resolved<T> {
    if matches!(stall, Stall::Unknown) { Ok(instead) } else { Err(stall) }
}
