//! Looking up a name, by the order of precedence, and evaluating what it stands for.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::environment::Layers;
use super::{Frame, Resolved, Resolver, ShellCall, Stall};
use crate::diagnostic::{Problem, Span};
use crate::taskfile::*;
use crate::template::{RenderError, Template, Value};

/// For all the variables that one run uses.
const MAX_TOTAL_BYTES: usize = 128 << 20;

pub(super) type Known = BTreeMap<String, Value>;

/// What variables can use while they are evaluated. It narrows where the environment is itself
/// being worked out, so that nothing comes to depend on itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Sight {
    /// For the path of a dotenv file.
    pub without_dotenv: bool,
    /// For the folder and environment of an `sh=`.
    pub without_shell: bool,
}

/// Where a name's value comes from.
struct Declared<'a> {
    name: String,
    definition: &'a Definition,
    /// The scope that its own names are looked up in.
    scope: usize,
    /// The scope of the file that wrote it, unless a task did.
    file: Option<usize>,
    arg: Option<&'a Arg>,
    secret: bool,
}

enum Found<'a> {
    Value(Value),
    Declared(Declared<'a>),
}

/// A variable whose templates are being evaluated.
struct Pending<'a> {
    declared: Declared<'a>,
    known: Known,
    values: Vec<Value>,
}

pub(super) fn assemble(definition: &Definition, mut values: Vec<Value>) -> Value {
    match definition {
        Definition::Constant(value) => value.clone(),
        Definition::One(_) | Definition::Shell(_) => values.pop().unwrap_or(Value::None),
        Definition::List(_) => Value::List(values.into_iter().flat_map(elements).collect()),
    }
}

fn elements(value: Value) -> Vec<Value> {
    match value {
        Value::List(items) => items,
        other => vec![other],
    }
}

impl Resolver {
    /// Applies `how` to one of a task's own templates. `known` ends up with what it used.
    pub(super) fn apply<T>(
        &mut self,
        frame: &mut Frame,
        text: &Text,
        known: &mut Known,
        how: fn(&Template, &Known) -> Result<T, RenderError>,
    ) -> Resolved<T> {
        self.apply_in(frame, (Sight::default(), frame.scope), Layers::All, text, known, how)
    }

    pub(super) fn apply_in<T>(
        &mut self,
        frame: &mut Frame,
        (sight, scope): (Sight, usize),
        env: Layers,
        text: &Text,
        known: &mut Known,
        how: fn(&Template, &Known) -> Result<T, RenderError>,
    ) -> Resolved<T> {
        loop {
            let name = match how(&text.template, known) {
                Ok(result) => return Ok(result),
                Err(RenderError::Failed(error)) => {
                    return Err(text.problem(&self.project.files, error).into());
                }
                Err(RenderError::Missing(name)) => name,
            };
            let value = match self.means_environment(frame, scope, &name) {
                true => self.environment_value(frame, env)?,
                false => self.variable(frame, sight, scope, &name)?,
            };
            known.insert(name, value);
        }
    }

    /// One is wrong if it fits nothing that its name means to these tasks.
    pub(super) fn check_overrides(&self, tasks: &[&Arc<Task>]) -> Vec<Problem> {
        let check = |(name, text): (&String, &String)| {
            let mut results = tasks.iter().filter_map(|task| {
                let value = Value::from(text.as_str());
                match task.args.iter().find(|arg| arg.variable == *name) {
                    Some(arg) => Some(as_argument(value, arg)),
                    None => Some(as_variable(value, name, self.seen_by(task, name)?)),
                }
            });
            results.next()?.err().filter(|_| results.all(|result| result.is_err()))
        };
        self.caller.overrides.iter().filter_map(check).collect()
    }

    /// The variable that the name means in the task's own templates.
    pub(super) fn seen_by<'a>(&'a self, task: &'a Task, name: &str) -> Option<&'a Variable> {
        task.setting.vars.get(name).or_else(|| Some(self.project.variable(task.scope, name)?.1))
    }

    pub(super) fn means_environment(&self, frame: &Frame, scope: usize, name: &str) -> bool {
        let is_own = |task: &Task| task.arg(name).is_some() || task.setting.vars.contains_key(name);
        name == "env"
            && !frame.task.as_deref().is_some_and(is_own)
            && !frame.captured.contains_key(name)
            && self.project.variable(scope, name).is_none()
    }

    /// Uses a stack of its own, because variables can name each other thousands deep.
    pub(super) fn variable(
        &mut self,
        frame: &mut Frame,
        sight: Sight,
        scope: usize,
        name: &str,
    ) -> Resolved<Value> {
        let (project, task) = (self.project.clone(), frame.task.clone());
        let mut stack: Vec<Pending<'_>> = Vec::new();
        let mut wanted = (scope, name.to_owned());
        loop {
            let mut done = match self.find(&project, task.as_deref(), frame, sight, &wanted)? {
                Found::Value(value) => Some((wanted.1, value)),
                Found::Declared(declared) => {
                    stack.push(Pending { declared, known: Known::new(), values: Vec::new() });
                    None
                }
            };
            wanted = loop {
                let Some(top) = stack.last_mut() else {
                    return done.map(|(_, value)| value).ok_or(Stall::Unknown);
                };
                top.known.extend(done.take());
                if let Some(missing) = evaluate(top, &project)? {
                    break (top.declared.scope, missing);
                }
                if let Some(Pending { declared, values, known }) = stack.pop() {
                    let value = self.settle(frame, sight, &declared, values)?;
                    make_room(frame, &declared.name, &value)?;
                    let made_from = known.values().filter(|it| !matches!(it, Value::Map(_)));
                    self.secrets.add_if_disguised(&value, made_from);
                    frame
                        .values
                        .insert((sight, declared.scope, declared.name.clone()), value.clone());
                    done = Some((declared.name, value));
                }
            };
        }
    }

    fn find<'a>(
        &mut self,
        project: &'a Project,
        task: Option<&'a Task>,
        frame: &mut Frame,
        sight: Sight,
        (scope, name): &(usize, String),
    ) -> Resolved<Found<'a>> {
        if frame.unknown.contains(name) {
            return Err(Stall::Unknown);
        }
        if let Some(captured) = frame.captured.get(name) {
            return Ok(Found::Value(captured.as_str().into()));
        }
        let arg = task.and_then(|task| task.args.iter().find(|arg| arg.variable == *name));
        let own =
            task.and_then(|task| task.setting.vars.get(name)).map(|own| (frame.scope, own, None));
        let variable = own.or_else(|| {
            project.variable(*scope, name).map(|(holder, it)| (holder, it, Some(it.scope)))
        });
        let secret =
            arg.is_some_and(|arg| arg.secret) || variable.is_some_and(|(_, it, _)| it.secret);
        let overridden = self.caller.overrides.get(name).map(|text| Value::from(text.as_str()));
        let given = match (frame.arguments.get(name).cloned(), overridden, arg, variable) {
            (Some(given), _, Some(_), _) => Some(given),
            (None, Some(given), Some(arg), _) => Some(as_argument(given, arg)?),
            (Some(given), _, None, Some((_, it, _)))
            | (None, Some(given), None, Some((_, it, _))) => Some(as_variable(given, name, it)?),
            (None, None, Some(arg), _) if arg.default.is_none() => Some(match arg.kind {
                ArgKind::Flag => Value::Bool(false),
                ArgKind::Rest => Value::List(Vec::new()),
                ArgKind::Single => {
                    return Err(Problem::new(format!("the argument `{name}` is not given"))
                        .at(arg.span, "has no default")
                        .into());
                }
            }),
            _ => None,
        };
        if let Some(value) = given {
            if secret {
                self.secrets.add(&value);
            }
            return Ok(Found::Value(value));
        }
        let (definition, scope, file) = match (arg.and_then(|arg| arg.default.as_ref()), variable) {
            (Some(default), _) => (default, frame.scope, None),
            (None, Some((scope, variable, file))) => (&variable.value, scope, file),
            (None, None) => return self.built_in(frame, sight, name).map(Found::Value),
        };
        Ok(match frame.values.get(&(sight, scope, name.clone())) {
            Some(value) => Found::Value(value.clone()),
            None => Found::Declared(Declared {
                name: name.clone(),
                definition,
                scope,
                file,
                arg,
                secret,
            }),
        })
    }

    fn settle(
        &mut self,
        frame: &mut Frame,
        sight: Sight,
        declared: &Declared<'_>,
        values: Vec<Value>,
    ) -> Resolved<Value> {
        let mut value = assemble(declared.definition, values);
        if let Definition::Shell(text) = declared.definition {
            value = self.shell_value(frame, sight, declared.file, value.to_string(), text.span)?;
        }
        if let Some(arg) = declared.arg {
            value = as_argument(value, arg)?;
        }
        if declared.secret {
            self.secrets.add(&value);
        }
        Ok(value)
    }

    /// A file's `sh=` runs in that file's surroundings, and so once for all of its tasks.
    pub(super) fn shell_value(
        &mut self,
        frame: &mut Frame,
        sight: Sight,
        file: Option<usize>,
        script: String,
        span: Span,
    ) -> Resolved<Value> {
        if sight.without_shell {
            return Err(Stall::Unknown);
        }
        let mut of_file = file.map(Frame::of_file);
        let frame = of_file.as_mut().unwrap_or(frame);
        let layers = if sight.without_dotenv { Layers::None } else { Layers::WithoutShell };
        let env = self.layered(frame, layers)?;
        let folder = self.folder(frame, Sight { without_shell: true, ..sight }, layers).ok();
        let cwd = folder
            .filter(|cwd| cwd.is_dir())
            .unwrap_or_else(|| self.project.scopes[frame.scope].dir.clone());
        let call = ShellCall { script, shell: self.shell(frame), cwd, env };
        match self.shell_values.get(&call) {
            Some(output) => output.clone().map(Value::Text).map_err(Stall::Failed),
            None => Err(Stall::Shell(call, span)),
        }
    }

    fn built_in(&mut self, frame: &mut Frame, sight: Sight, name: &str) -> Resolved<Value> {
        let path = |path: &std::path::Path| match path.to_str() {
            Some(text) => Ok(Value::from(text)),
            None => {
                Err(Problem::new(format!("`{name}` is {}, which is not UTF-8", path.display())))
            }
        };
        Ok(match name {
            "env" => self.environment_value(frame, Layers::seen_by_variables(sight))?,
            "root" => path(&self.project.root)?,
            "invocation_dir" => path(&self.caller.invocation_dir)?,
            "os" => std::env::consts::OS.into(),
            "arch" => std::env::consts::ARCH.into(),
            "cpus" => Value::Int(crate::sys::cpus() as i64),
            "task" => frame.task.as_ref().map_or("", |task| &task.name).into(),
            "event" => frame.events.first().map_or("", |event| event).into(),
            "events" => Value::List(frame.events.iter().map(|event| (&**event).into()).collect()),
            "changed" => self.changed(frame),
            "attempt" => Value::Int(frame.attempt.into()),
            "item" => frame.item.clone().ok_or_else(|| {
                Problem::new("`item` has no value here")
                    .help("it is set in the instances of an `each`, and in a worker that its queue starts")
            })?,
            _ => {
                let problem = Problem::new(format!("`{name}` has no value yet"));
                return Err(problem.help("the step whose `into` sets it has not succeeded").into());
            }
        })
    }

    /// The files that triggered the run, or else all that started the wave, as its file names them.
    fn changed(&self, frame: &Frame) -> Value {
        let mut paths: Vec<&str> = frame
            .events
            .iter()
            .filter_map(|it| events::subject(it, events::FILE_CHANGED))
            .collect();
        if paths.is_empty() {
            paths.extend(self.caller.changed.iter().map(String::as_str));
        }
        let dir = &self.project.scopes[frame.scope].dir;
        let paths =
            paths.into_iter().map(|path| crate::files::normalise(&self.project.root.join(path)));
        Value::List(
            paths
                .map(|path| crate::files::relative_to(&path, dir).to_string_lossy().as_ref().into())
                .collect(),
        )
    }
}

fn make_room(frame: &mut Frame, name: &str, value: &Value) -> Result<(), Problem> {
    let total = frame.size_of_values + value.size();
    if total > MAX_TOTAL_BYTES {
        let limit = MAX_TOTAL_BYTES >> 20;
        return Err(Problem::new(format!(
            "with `{name}`, the variables go past the limit of {limit} MiB"
        )));
    }
    frame.size_of_values = total;
    Ok(())
}

/// Goes on with the variable's templates, and returns the name that they still lack.
fn evaluate(pending: &mut Pending<'_>, project: &Project) -> Result<Option<String>, Problem> {
    let definition = pending.declared.definition;
    while let Some(text) = definition.texts().get(pending.values.len()) {
        let result = match definition {
            Definition::Shell(_) => text.template.render(&pending.known).map(Value::Text),
            _ => text.template.evaluate(&pending.known),
        };
        match result {
            Ok(value) => pending.values.push(value),
            Err(RenderError::Missing(name)) => return Ok(Some(name)),
            Err(RenderError::Failed(error)) => return Err(text.problem(&project.files, error)),
        }
        if pending.values.iter().map(Value::size).sum::<usize>() > crate::template::MAX_BYTES {
            return Err(Problem::new("this list expands past the limit of 16 MiB")
                .at(text.span, "too much"));
        }
    }
    Ok(None)
}

fn as_argument(value: Value, arg: &Arg) -> Result<Value, Problem> {
    let value = match (arg.kind, value) {
        (ArgKind::Rest, Value::Text(text)) => split(&text, &arg.name, arg.span)?,
        (_, value) => value,
    };
    arg.accept(value).map_err(|problem| problem.at(arg.span, "declared here"))
}

/// Gives text the type of the variable that it overrides.
fn as_variable(value: Value, name: &str, variable: &Variable) -> Result<Value, Problem> {
    let Value::Text(text) = &value else { return Ok(value) };
    match &variable.value {
        Definition::List(_) | Definition::Constant(Value::List(_)) => {
            split(text, name, variable.span)
        }
        Definition::Constant(Value::Int(_)) => Ok(text.parse().map_or(value, Value::Int)),
        Definition::Constant(Value::Bool(_)) => match text.as_str() {
            "true" | "#true" | "1" | "yes" => Ok(Value::Bool(true)),
            "false" | "#false" | "0" | "no" | "" => Ok(Value::Bool(false)),
            _ => Err(Problem::new(format!("`{name}` is true or false"))
                .at(variable.span, "declared here")),
        },
        _ => Ok(value),
    }
}

fn split(text: &str, name: &str, span: Span) -> Result<Value, Problem> {
    let words = shlex::split(text).ok_or_else(|| {
        Problem::new(format!("the value for the list `{name}` has a quote that is never closed"))
            .at(span, "declared here")
            .help("a value for a list is split into words as a shell would")
    })?;
    Ok(Value::List(words.into_iter().map(Value::Text).collect()))
}
