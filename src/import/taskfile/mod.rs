//! Task's Taskfile.yml. Included files are flattened into `namespace:task`.

mod runs;
mod scope;
mod steps;
mod task;
mod template;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::fields::{entries, left_out, optional, string};
use super::model::{ECHO_NOTE, Project, Scope, Variable, add_note};
use super::phrase::Phrase;
use super::{ImportError, MAX_DEPTH, folder_of, read_text, review};
use crate::taskfile::MAX_FILE_BYTES;
use scope::{dotenv, environment, shell, undeclared, variables};
use template::Translator;

/// Ends files that each include the next one twice.
const MAX_INCLUDES: usize = 10_000;

pub(super) fn read(path: &Path, text: &str) -> Result<Project, ImportError> {
    let mut reader = Reader {
        root: folder_of(path),
        project: Project::default(),
        used: BTreeSet::new(),
        policies: runs::Policies::new(),
        open: Vec::new(),
        includes: 0,
        included_bytes: 0,
    };
    reader.open.extend(path.canonicalize());
    let file = parse(path, text)?;
    reader.add_file(&file, &Place { run: optional(&file["run"]), ..Place::default() })?;
    let Reader { mut project, mut used, policies, .. } = reader;

    used.retain(|name| project.scope.vars.iter().all(|known| known.name != *name));
    let undeclared: Vec<_> = used.iter().map(|name| undeclared(name, &project.scope.env)).collect();
    project.scope.vars.extend(undeclared);
    project.default =
        project.tasks.iter().find(|task| task.name == "default").map(|task| task.name.clone());
    runs::resolve_calls(&mut project, &policies);
    runs::note_differences(&mut project, &policies);
    review::note_shadowing(&mut project);
    Ok(project)
}

fn parse(path: &Path, text: &str) -> Result<Value, ImportError> {
    let options = serde_saphyr::options! { strict_booleans: true };
    let file: Value = serde_saphyr::from_str_with_options(text, options)
        .map_err(|error| ImportError::invalid(path, error))?;
    if ["tasks", "includes", "vars"].iter().any(|key| file[key].is_object()) {
        Ok(file)
    } else {
        Err(ImportError::invalid(path, "it has no `tasks`"))
    }
}

struct Reader<'a> {
    root: &'a Path,
    project: Project,
    /// Variables that have to be declared at the top.
    used: BTreeSet<String>,
    policies: runs::Policies,
    /// The files being read, outermost first.
    open: Vec<PathBuf>,
    includes: usize,
    included_bytes: u64,
}

/// Where a file stands among the includes. Paths are relative to the root.
#[derive(Clone, Default)]
struct Place {
    /// Empty, or ending in a colon.
    namespace: String,
    folder: PathBuf,
    cwd: PathBuf,
    internal: bool,
    /// The variables that the includes pass down.
    vars: Vec<Variable>,
    run: Option<String>,
}

impl Place {
    fn translator(&self) -> Translator {
        let mut folder = Phrase::splice("root");
        self.folder.iter().for_each(|part| folder.push_str(&format!("/{}", part.display())));
        Translator { bound: vec![("TASKFILE_DIR".into(), folder)], ..Translator::default() }
    }

    fn task_name(&self, name: &str) -> String {
        name.strip_prefix(':').map_or_else(|| format!("{}{name}", self.namespace), str::to_owned)
    }
}

impl Reader<'_> {
    fn add_file(&mut self, file: &Value, place: &Place) -> Result<(), ImportError> {
        let mut translator = place.translator();
        let mut scope = Scope { shell: shell(&[file]), ..Scope::default() };
        let notes = &mut self.project.notes;
        for (key, value) in entries(file) {
            match key {
                "version" | "tasks" | "includes" | "set" | "shopt" | "run" | "method" => {}
                "vars" => scope.vars = variables(value, &[], &mut translator),
                "env" => scope.env = environment(value, &mut translator),
                "dotenv" => scope.dotenv = dotenv(value, &mut translator, notes),
                "silent" if value == true => add_note(notes, ECHO_NOTE),
                "silent" => {}
                _ => notes.push(left_out(key, value)),
            }
        }
        self.used.append(&mut translator.used);
        self.merge(scope);
        for (name, definition) in entries(&file["tasks"]) {
            self.add_task(name, definition, file, place);
        }
        entries(&file["includes"])
            .try_for_each(|(name, include)| self.include(name, include, place))
    }

    /// Task puts the variables of all files in one table.
    fn merge(&mut self, scope: Scope) {
        let all = &mut self.project.scope;
        if all.shell.is_empty() {
            all.shell = scope.shell;
        }
        all.dotenv.extend(scope.dotenv);
        for (known, added) in [(&mut all.vars, scope.vars), (&mut all.env, scope.env)] {
            for variable in added {
                match known.iter_mut().find(|known| known.name == variable.name) {
                    Some(known) if known.value == variable.value => {}
                    Some(known) => {
                        add_note(&mut known.notes, "an included file's other value is left out")
                    }
                    None => known.push(variable),
                }
            }
        }
    }

    fn include(&mut self, name: &str, include: &Value, outer: &Place) -> Result<(), ImportError> {
        let written = string(if include.is_object() { &include["taskfile"] } else { include });
        let named = outer.folder.join(&written);
        let inside = ["Taskfile.yml", "Taskfile.yaml", "taskfile.yml", "taskfile.yaml"]
            .map(|file| named.join(file));
        let Some(found) =
            [named].into_iter().chain(inside).find(|path| self.root.join(path).is_file())
        else {
            self.project
                .notes
                .push(format!("the include `{name}` is left out: {written} is no file here"));
            return Ok(());
        };
        let path = self.root.join(&found);
        let identity = path.canonicalize().unwrap_or_else(|_| path.clone());
        if self.open.contains(&identity) || self.open.len() >= MAX_DEPTH {
            return Err(ImportError::invalid(
                &path,
                "it includes itself, or includes nest too deeply",
            ));
        }
        let folder =
            folder_of(&found).components().filter(|part| part.as_os_str() != ".").collect();
        let mut place = Place { folder, ..outer.clone() };
        if include["flatten"] != true {
            place.namespace += &format!("{name}:");
        }
        let mut translator = outer.translator();
        for (key, value) in entries(include) {
            match key {
                "taskfile" | "optional" | "flatten" => {}
                "dir" if !string(value).contains("{{") => {
                    place.cwd = outer.folder.join(string(value))
                }
                "internal" => place.internal |= value == true,
                "vars" => {
                    place.vars.retain(|known| value[&known.name].is_null());
                    place.vars.extend(variables(value, &self.project.scope.vars, &mut translator));
                }
                _ => self.project.notes.push(left_out(&format!("includes.{name}.{key}"), value)),
            }
        }
        self.used.append(&mut translator.used);
        self.open.push(identity);
        let file = self.read_included(&path)?;
        self.add_file(&file, &place)?;
        self.open.pop();
        Ok(())
    }

    fn read_included(&mut self, path: &Path) -> Result<Value, ImportError> {
        let text = read_text(path)?;
        self.includes += 1;
        self.included_bytes += text.len() as u64;
        if self.includes > MAX_INCLUDES || self.included_bytes > MAX_FILE_BYTES {
            let size = MAX_FILE_BYTES >> 20;
            let reason =
                format!("includes go past the limit of {MAX_INCLUDES} files or {size} MiB");
            return Err(ImportError::invalid(path, reason));
        }
        parse(path, &text)
    }
}
