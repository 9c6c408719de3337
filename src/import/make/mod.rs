//! A Makefile, by way of GNU make's database.

mod database;
mod expand;
mod functions;
mod patterns;
mod source;
mod syntax;
mod target;
mod variables;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::model::{ECHO_NOTE, Project, Variable, add_note, words};
use super::phrase::Phrase;
use super::{ImportError, folder_of, read_text};
use database::{Database, Rule};
use expand::Expander;
use source::Source;
use target::Targets;

/// Variables that steer make itself.
const SETTINGS: [&str; 4] = ["SHELL", "MAKEFLAGS", "MAKEFILE_LIST", "VPATH"];

struct Makefile<'a> {
    folder: &'a Path,
    database: Database,
    source: Source,
}

pub(super) fn read(path: &Path, text: &str) -> Result<Project, ImportError> {
    translate(path, text, database::load(path)?)
}

#[cfg(fuzzing)]
pub(super) fn read_listing(path: &Path, text: &str, listing: &str) -> Result<Project, ImportError> {
    translate(path, text, database::parse(listing))
}

fn translate(path: &Path, text: &str, mut database: Database) -> Result<Project, ImportError> {
    let folder = folder_of(path);
    patterns::convert_suffix_rules(&mut database);
    let mut source = Source::default();
    let own_name = path.file_name().unwrap_or_default().to_string_lossy();
    source.scan(&own_name, text);
    let list = database.value("MAKEFILE_LIST");
    for file in list.strip_prefix(&*own_name).unwrap_or_default().split_whitespace() {
        source.scan(file, &read_text(&folder.join(file))?);
    }
    Ok(Makefile { folder, database, source }.project())
}

impl Makefile<'_> {
    fn project(&self) -> Project {
        let rules = self.resolve_rules();
        let mut ordered: Vec<_> = rules.values().collect();
        ordered.sort_by_key(|rule| {
            self.source.targets.get(&rule.target).map_or(usize::MAX, |head| head.position)
        });
        let mut targets = Targets {
            makefile: self,
            rules: &rules,
            used: BTreeSet::new(),
            notes: self.notes(&rules),
        };
        let tasks = ordered.into_iter().map(|rule| targets.task(rule)).collect();
        let mut project = Project { tasks, notes: targets.notes, ..Project::default() };
        project.in_order = project.tasks.iter().any(|task| task.needs.len() > 1);
        let goal = self.database.value(".DEFAULT_GOAL").trim();
        project.default = rules.contains_key(goal).then(|| goal.to_owned());

        let mut expander = Expander::new(self, None);
        let flags = if self.database.rules.contains_key(".POSIX") { "-ec" } else { "-c" };
        let flags =
            Some(self.database.value(".SHELLFLAGS")).filter(|set| !set.is_empty()).unwrap_or(flags);
        match expander.settle(&format!("{} {flags}", self.database.value("SHELL"))) {
            Ok(shell) => project.scope.shell = words(shell.strip_prefix("/bin/").unwrap_or(&shell)),
            Err(reason) => project.notes.push(format!("`SHELL` is left out: {reason}")),
        }

        let declared = self.database.variables.values().filter(|variable| variable.place.is_some());
        let mut names: BTreeSet<_> = declared.map(|variable| variable.name.clone()).collect();
        names.retain(|name| !name.starts_with('.') && !SETTINGS.contains(&name.as_str()));
        for name in names.iter().filter(|name| self.exports(name)) {
            let mut variable = Variable::text(name, Phrase::variable(name));
            if self.reaches(name, None, variables::varies_by_rule) {
                variable.notes.push("is exported without the parts that vary by rule".into());
            }
            targets.used.insert(name.clone());
            project.scope.env.push(variable);
        }
        names.retain(|name| !self.is_macro(name, None));
        names.extend(targets.used);
        project.scope.vars = self.variables(names);
        project
    }

    /// What cannot be carried over of the file as a whole.
    fn notes(&self, rules: &BTreeMap<String, Rule>) -> Vec<String> {
        let mut notes = self.source.notes.clone();
        for rule in self.database.rules.values().filter(|rule| patterns::is_special(rule)) {
            match rule.target.as_str() {
                ".SILENT" => add_note(&mut notes, ECHO_NOTE),
                name @ (".SECONDEXPANSION" | ".DEFAULT" | ".INTERMEDIATE" | ".DELETE_ON_ERROR") => {
                    notes.push(format!("`{name}` has no counterpart and is left out"));
                }
                _ => {}
            }
        }
        for pattern in self.database.patterns.iter().filter(|pattern| pattern.place.is_some()) {
            let head = format!("{}: {}", pattern.target, pattern.prerequisites.join(" "));
            notes.push(if rules.values().any(|rule| rule.place == pattern.place) {
                format!("`{}` became one task for each file that needs it now; `each files=` would cover new ones", head.trim())
            } else {
                format!("`{}` is left out, as no target needs it\n{}", head.trim(), pattern.recipe.join("\n"))
            });
        }
        if self.database.has_pattern_variables {
            notes.push("variables set for a pattern (`%.o: NAME = value`) are left out".into());
        }
        if self.source.assignments.contains_key("MAKEFLAGS") {
            notes.push("`MAKEFLAGS` has no counterpart and is left out".into());
        }
        for include in &self.source.includes {
            let files = Expander::new(self, None).settle(include).unwrap_or_default();
            if files.split_whitespace().any(|file| !file.contains('*') && !self.exists(file)) {
                notes.push(format!("`include {include}` names a missing file, which is left out"));
            }
        }
        notes
    }

    fn exists(&self, name: &str) -> bool {
        self.folder.join(name).exists()
    }

    /// make also exports whatever it found in the environment, where `PATH` and `HOME` always are.
    fn exports(&self, name: &str) -> bool {
        self.source.exports_all
            || self.database.rules.contains_key(".EXPORT_ALL_VARIABLES")
            || self.source.exported.contains(name)
            || ["PATH", "HOME"].contains(&name)
    }
}
