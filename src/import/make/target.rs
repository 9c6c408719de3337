//! One rule as a task.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::Makefile;
use super::database::Rule;
use super::expand::Expander;
use super::syntax::references;
use crate::files;
use crate::import::model::{Call, ECHO_NOTE, Setting, Step, Task, Variable, add_note};
use crate::import::phrase::Phrase;
use crate::text::quote;

pub(super) struct Targets<'a> {
    pub makefile: &'a Makefile<'a>,
    pub rules: &'a BTreeMap<String, Rule>,
    /// The file's variables that the tasks use.
    pub used: BTreeSet<String>,
    /// Notes on the file as a whole.
    pub notes: Vec<String>,
}

impl Targets<'_> {
    pub fn task(&mut self, rule: &Rule) -> Task {
        let mut task = Task::named(&rule.target);
        let head = self.makefile.source.targets.get(&rule.target);
        task.description = head.and_then(|head| head.description.clone());
        let maker = rule.group.iter().filter(|name| self.rules.contains_key(*name)).min();
        if let Some(maker) = maker.filter(|maker| **maker != rule.target) {
            task.needs.push(Call::plain(maker));
            return task;
        }
        let mut seen = HashSet::new();
        let needed = rule.prerequisites.iter().chain(&rule.order_only);
        let needed = needed.filter(|name| self.rules.contains_key(*name) && seen.insert(*name));
        task.needs = needed.map(Call::plain).collect();
        let absent =
            |name: &&String| !self.rules.contains_key(*name) && !self.makefile.exists(name);
        for name in rule.prerequisites.iter().chain(&rule.order_only).filter(absent) {
            add_note(
                &mut task.notes,
                format!("its prerequisite `{name}` has no rule and is no file"),
            );
        }
        self.add_files(&mut task, rule);
        self.add_variables(&mut task, rule);
        self.add_recipe(&mut task, rule);
        if rule.merged {
            task.notes.push("its `::` rules are joined, and now always run together".into());
        }
        if rule
            .place
            .as_ref()
            .is_some_and(|at| self.makefile.source.conditional_recipes.contains(at))
        {
            task.notes.push("depends on a condition that was decided at import".into());
        }
        if head.is_some_and(|head| head.computed.iter().any(|text| self.lists_files(text))) {
            task.notes.push("its prerequisites are the files found at import".into());
        }
        task
    }

    fn lists_files(&self, text: &str) -> bool {
        let (mut pending, mut seen) = (vec![text], HashSet::new());
        while let Some(text) = pending.pop() {
            for name in references(text).filter(|name| seen.insert(*name)) {
                let written = self.makefile.source.assignments.get(name).into_iter().flatten();
                pending.extend(written.map(|written| written.value.as_str()));
            }
        }
        seen.contains("wildcard") || seen.contains("shell")
    }

    /// Many makefiles leave out `.PHONY`, so a target has to show that it is a file.
    fn is_file(&self, rule: &Rule) -> bool {
        let is_written = |line: &String| {
            let words: Vec<_> = line.trim_start_matches(['@', '-']).split_whitespace().collect();
            let creates = |pair: &[&str]| matches!(pair, ["-o" | ">" | "-p" | "touch" | "mkdir" | "venv", name] if *name == rule.target);
            line.contains("$@") || line.contains("$(@)") || words.windows(2).any(creates)
        };
        !self.makefile.database.lists(".PHONY", &rule.target)
            && (rule.target.contains(['.', '/'])
                || rule.stem.is_some()
                || self.makefile.exists(&rule.target)
                || rule.recipe.iter().any(is_written))
    }

    fn add_files(&self, task: &mut Task, rule: &Rule) {
        let always_remade =
            |name: &String| self.rules.get(name).is_some_and(|rule| !self.is_file(rule));
        if rule.recipe.is_empty()
            || !self.is_file(rule)
            || rule.prerequisites.iter().any(always_remade)
        {
            return;
        }
        if rule.prerequisites.is_empty() {
            let command = format!("test ! -e {}", quote(&rule.target)).into();
            return task.settings.push(Setting::Require { command, skip: true, message: None });
        }
        let glob = |name: &String| Phrase::from(files::escape(name));
        let mut seen = HashSet::new();
        task.sources =
            rule.prerequisites.iter().filter(|name| seen.insert(*name)).map(glob).collect();
        let made: BTreeSet<_> = rule.group.iter().chain([&rule.target]).collect();
        task.outputs = made.into_iter().map(glob).collect();
    }

    fn add_variables(&mut self, task: &mut Task, rule: &Rule) {
        let makefile = self.makefile;
        for own in &rule.variables {
            let name = &own.name;
            if !task.needs.is_empty() {
                task.notes.push(format!("the tasks it needs no longer see its `{name}`"));
            }
            if makefile.is_macro(name, Some(own)) {
                continue;
            }
            let inherited = if own.operator == "+=" { makefile.database.value(name) } else { "" };
            let text = if inherited.is_empty() {
                own.value.clone()
            } else {
                format!("{inherited} {}", own.value)
            };
            let defined = makefile.define(name, &text, None, Some(rule), &mut self.used);
            task.scope
                .vars
                .extend(defined.unwrap_or_else(|reason| vec![Variable::lost(name, &reason)]));
            if makefile.exports(name)
                || makefile.source.exported.contains(&format!("{}: {name}", rule.target))
            {
                task.scope.env.push(Variable::text(name, Phrase::variable(name)));
            }
        }
        task.scope.vars.sort_by(|a, b| a.name.cmp(&b.name));
    }

    fn add_recipe(&mut self, task: &mut Task, rule: &Rule) {
        let database = &self.makefile.database;
        let one_shell = database.rules.contains_key(".ONESHELL");
        let ignores_all =
            database.rules.get(".IGNORE").is_some_and(|all| all.prerequisites.is_empty())
                || database.lists(".IGNORE", &rule.target);
        let mut expander = Expander::new(self.makefile, Some(rule));
        let joined = [rule.recipe.join("\n")];
        for original in if one_shell { joined.as_slice() } else { &rule.recipe } {
            let mut script = match expander.expand(original) {
                Ok(script) => script,
                Err(reason) => {
                    task.steps.push(Step::Lost { original: original.clone(), reason });
                    continue;
                }
            };
            let shared = script.take_prefix("@-+ \t");
            let mut commands = Vec::new();
            for mut line in script.logical_lines() {
                let marks = shared.clone() + &line.take_prefix("@-+ \t");
                if marks.contains('@') {
                    add_note(&mut self.notes, ECHO_NOTE);
                }
                commands.push((line, ignores_all || marks.contains('-')));
            }
            if one_shell {
                let script = Phrase::join(commands.into_iter().map(|(line, _)| line), "\n");
                commands = vec![(script, ignores_all || shared.contains('-'))];
            }
            task.steps.extend(commands.into_iter().filter_map(|(script, ignore_error)| {
                match script.literal() {
                    Some("") => None,
                    Some(text) if text.starts_with('#') && !text.contains('\n') => {
                        Some(Step::Comment(text.trim_start_matches(['#', ' ']).to_owned()))
                    }
                    _ => Some(Step::Run { script, ignore_error }),
                }
            }));
        }
        if rule
            .recipe
            .iter()
            .any(|line| line.trim_start_matches(['@', '-', '+']).starts_with("make "))
        {
            task.notes.push("this still runs make".into());
        }
        expander.used.retain(|name| rule.variables.iter().all(|own| own.name != *name));
        self.used.append(&mut expander.used);
        task.scope.vars.extend(expander.commands);
        task.notes.extend(expander.notes);
    }
}
