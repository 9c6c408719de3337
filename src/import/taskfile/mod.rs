//! Task's Taskfile.yml. Included files are flattened into `namespace:task`.

mod runs;
mod steps;
mod task;
mod template;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::fields::{entries, items, left_out, optional, string, strings};
use super::model::{Definition, ECHO_NOTE, Project, Scope, Variable, add_note, words};
use super::phrase::{Phrase, identifier};
use super::{ImportError, MAX_DEPTH, folder_of, read_text, review};
use template::{REST, Translator};

pub(super) fn read(path: &Path, text: &str) -> Result<Project, ImportError> {
    let mut reader = Reader {
        root: folder_of(path),
        project: Project::default(),
        used: BTreeSet::new(),
        policies: runs::Policies::new(),
        open: Vec::new(),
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

/// Task's templates see the environment as variables.
fn undeclared(name: &str, env: &[Variable]) -> Variable {
    if name == REST {
        return Variable::lost(name, "only a task can take the words after `--`");
    }
    let sets_it = |entry: &&Variable| {
        let mut mentioned = BTreeSet::new();
        entry.value.phrase().mentions(&mut mentioned);
        entry.name == name && !mentioned.contains(&identifier(name))
    };
    env.iter().find(sets_it).cloned().unwrap_or_else(|| Variable::from_outside(name))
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
        self.add_file(&parse(&path, &read_text(&path)?)?, &place)?;
        self.open.pop();
        Ok(())
    }
}

/// Task's built-in shell speaks bash and stops at the first error.
fn shell(levels: &[&Value]) -> Vec<String> {
    let mut shell = words("bash");
    for (key, flag) in [("set", "-o"), ("shopt", "-O")] {
        for option in levels.iter().flat_map(|level| strings(&level[key])) {
            shell.extend(if option.len() == 1 {
                vec![format!("-{option}")]
            } else {
                vec![flag.to_owned(), option]
            });
        }
    }
    shell.push("-ec".into());
    shell
}

/// By its own name, a variable means the one in `outer`, or else the environment's.
fn variables(table: &Value, outer: &[Variable], translator: &mut Translator) -> Vec<Variable> {
    let variable = |(name, value): (&str, &Value)| {
        let hidden = match outer.iter().rfind(|known| known.name == name).map(|known| &known.value)
        {
            Some(Definition::Text(text)) => text.clone(),
            Some(Definition::Shell(_)) if string(value).contains(&format!(".{name}")) => {
                return Variable::lost(name, "it builds on an `sh` variable of the same name");
            }
            _ => Phrase::environment(name, Some(&Phrase::default())),
        };
        translator.bound.push((name.to_owned(), hidden));
        let definition = match value {
            Value::Object(_) if value["sh"].is_string() => {
                translator.translate(string(&value["sh"]).trim_end()).map(Definition::Shell)
            }
            Value::Object(_) | Value::Array(_) => Err(format!("{value} is no text")),
            _ => translator.translate(&string(value)).map(Definition::Text),
        };
        translator.bound.pop();
        let mut variable = definition.map_or_else(
            |reason| Variable::lost(name, &reason),
            |value| Variable::new(name, value),
        );
        if value == false {
            variable
                .notes
                .push("is now the text \"false\", which a condition takes as true".into());
        }
        variable
    };
    entries(table).map(variable).collect()
}

/// Under Task the real environment wins over `env`.
fn environment(table: &Value, translator: &mut Translator) -> Vec<Variable> {
    let entry = |(name, value): (&str, &Value)| {
        let definition = match value["sh"].as_str() {
            Some(command) => translator.translate(command.trim_end()).map(|command| {
                let parts = [
                    format!("printenv {} || ", crate::text::quote(name)).into(),
                    command.subshell(),
                ];
                Definition::Shell(parts.into_iter().collect())
            }),
            None => translator
                .translate(&string(value))
                .map(|text| Definition::Text(Phrase::environment(name, Some(&text)))),
        };
        definition
            .map_or_else(|reason| Variable::lost(name, &reason), |value| Variable::new(name, value))
    };
    entries(table).map(entry).collect()
}

/// Under Task the first file wins, here the last.
fn dotenv(files: &Value, translator: &mut Translator, notes: &mut Vec<String>) -> Vec<Phrase> {
    let file = |file: &Value| {
        let path = translator.translate(&string(file));
        path.map_err(|reason| notes.push(format!("a `dotenv` file is left out: {reason}"))).ok()
    };
    items(files).iter().rev().filter_map(file).collect()
}
