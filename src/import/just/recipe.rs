//! One recipe as a task.

use serde_json::Value;

use super::expression::{self, Translator};
use super::{Module, command_line, dependencies};
use crate::import::fields::{entries, items, left_out, optional, string};
use crate::import::model::{
    Argument, ECHO_NOTE, Project, Setting, Step, Task, Untranslated, Variable, add_note, words,
};
use crate::import::phrase::{Phrase, identifier};

pub(super) fn fill(task: &mut Task, recipe: &Value, module: &Module<'_>, project: &mut Project) {
    task.description = optional(&recipe["doc"]);
    task.private = recipe["private"] == true;
    task.cwd = module.folder().map(Phrase::from);
    let mut body = Body {
        interpreter: (module.setting("default_script") == true).then(|| words("sh -eu")),
        positional: module.setting("positional_arguments") == true,
        parallel: false,
        silent: recipe["quiet"] == true || module.setting("quiet") == true,
    };
    if module.setting("no_cd") == true {
        task.cwd = Some(Phrase::splice("invocation_dir"));
    }
    for attribute in items(&recipe["attributes"]) {
        let (key, value) = entries(attribute)
            .next()
            .unwrap_or((attribute.as_str().unwrap_or_default(), &Value::Null));
        apply_attribute(task, &mut body, key, value, module);
    }

    let parameters = items(&recipe["parameters"]);
    let mut arguments: Vec<_> = parameters.iter().map(|p| argument(p, &mut task.notes)).collect();
    let mut translator = Translator::new(module, &arguments);
    let mut defaults = Vec::new();
    for parameter in parameters {
        let name = string(&parameter["name"]);
        let default = Some(&parameter["default"]).filter(|default| !default.is_null());
        defaults.push(
            default.map(|default| translator.translate(default)).transpose().unwrap_or_else(
                |reason| {
                    task.notes.push(format!("`{name}` has lost its default: {reason}"));
                    None
                },
            ),
        );
        if parameter["export"] == true || module.setting("export") == true {
            let value = translator.translate(&serde_json::json!(["variable", name]));
            task.scope.env.extend(value.map(|value| Variable::text(&name, value)));
        }
    }

    let afterwards = dependencies::add(task, recipe, module, &mut translator);
    project.in_order |= task.needs.len() > 1 && !body.parallel;
    task.scope.vars.extend(translator.take_variables());

    let positional = body.positional.then(|| set_positional(&arguments));
    let lines = items(&recipe["body"]);
    if recipe["shebang"] == true || body.interpreter.is_some() {
        script(task, lines, body.interpreter, positional, &mut translator);
    } else {
        for command in lines.split_inclusive(|line| !continues(line)) {
            body.silent |= add_command(task, command, positional.as_ref(), &mut translator);
        }
        if body.silent {
            add_note(&mut project.notes, ECHO_NOTE);
        }
    }
    task.steps.extend(afterwards);
    arguments.iter_mut().zip(defaults).for_each(|(argument, default)| argument.default = default);
    task.arguments = arguments;
}

/// How the lines of a recipe run.
struct Body {
    interpreter: Option<Vec<String>>,
    positional: bool,
    parallel: bool,
    silent: bool,
}

fn apply_attribute(
    task: &mut Task,
    body: &mut Body,
    key: &str,
    value: &Value,
    module: &Module<'_>,
) {
    match (key, items(value)) {
        // The dump has these in other fields too.
        ("private" | "doc" | "default" | "arg", _) => {}
        ("group", _) if task.group.is_none() => task.group = optional(value),
        ("confirm", [] | [Value::String(_)]) => {
            let question = optional(value).unwrap_or_else(|| format!("Run {}?", task.name));
            task.settings.push(Setting::Confirm(question));
        }
        ("linux" | "macos", _) => match task.settings.last_mut() {
            Some(Setting::Os(systems)) => systems.push(key.to_owned()),
            _ => task.settings.push(Setting::Os(words(key))),
        },
        ("unix" | "windows", _) => {}
        ("no-cd", _) => task.cwd = Some(Phrase::splice("invocation_dir")),
        ("working-directory", [Value::String(folder)]) => {
            let base = std::path::PathBuf::from(module.folder().unwrap_or_default());
            task.cwd = Some(base.join(folder).to_string_lossy().into());
        }
        ("env", [Value::String(name), Value::String(text)]) => {
            task.scope.env.push(Variable::text(name, text.into()));
        }
        ("script", []) => body.interpreter = Some(words("sh -eu")),
        ("script", _) => body.interpreter = Some(command_line(value)),
        ("positional-arguments", _) => body.positional = true,
        ("parallel", _) => body.parallel = true,
        (_, []) => task.notes.push(format!("`[{key}]` has no counterpart and is left out")),
        _ => task.notes.push(left_out(&format!("[{key}]"), value)),
    }
}

fn argument(parameter: &Value, notes: &mut Vec<String>) -> Argument {
    let name = string(&parameter["name"]);
    for (key, value) in entries(parameter) {
        match key {
            "name" | "default" | "export" | "help" => {}
            "kind" if value == "plus" && parameter["default"].is_null() => {
                notes.push(format!("`{name}` needed at least one word, and now may be empty"));
            }
            "kind" => {}
            _ if value.is_null() || value == false || key == "long" && *value == name => {}
            _ => notes.push(left_out(&format!("[arg({name}, {key})]"), value)),
        }
    }
    let (description, rest) = (optional(&parameter["help"]), parameter["kind"] != "singular");
    Argument { name, description, rest, ..Argument::default() }
}

/// The command that makes the arguments `$1`, `$2` and so on.
fn set_positional(arguments: &[Argument]) -> Phrase {
    let values = arguments.iter().map(|argument| Phrase::words(identifier(&argument.name)));
    Phrase::join(["set --".into()].into_iter().chain(values), " ")
}

fn uses_positional(text: &str) -> bool {
    let is_positional = |c: char| c.is_ascii_digit() || "@*#".contains(c);
    text.split('$').skip(1).any(|after| after.trim_start_matches('{').starts_with(is_positional))
}

fn continues(line: &Value) -> bool {
    items(line).last().and_then(Value::as_str).is_some_and(|text| text.ends_with('\\'))
}

/// Adds the command that `lines` make up, and says whether it was marked silent.
fn add_command(
    task: &mut Task,
    lines: &[Value],
    positional: Option<&Phrase>,
    translator: &mut Translator<'_>,
) -> bool {
    let original = as_written(lines);
    if let Some(comment) = original.strip_prefix('#') {
        task.steps.push(Step::Comment(comment.trim().to_owned()));
        return false;
    }
    let joined = lines.iter().map(|line| {
        let mut fragments = items(line).to_vec();
        if let Some(Value::String(last)) = fragments.last_mut().filter(|_| continues(line)) {
            last.pop();
        }
        let mut text = translate_line(&fragments, translator)?;
        text.take_prefix(" \t");
        Ok(text)
    });
    let mut script = match joined.collect::<Result<Phrase, Untranslated>>() {
        Ok(script) => script,
        Err(reason) => {
            translator.commands.clear();
            task.steps.push(Step::Lost { original, reason });
            return false;
        }
    };
    let marks = script.take_prefix("@-");
    script.take_prefix(" \t");
    if original.trim_start_matches(['@', '-']).split_whitespace().any(|word| word == "just") {
        add_note(&mut task.notes, "this still runs just");
    }
    if let Some(set) = positional.filter(|_| uses_positional(&original)) {
        script = Phrase::join([set.clone(), script], "; ");
    }
    if script.literal() != Some("") {
        add_run(task, script, marks.contains('-'), translator);
    }
    marks.contains('@')
}

fn script(
    task: &mut Task,
    lines: &[Value],
    interpreter: Option<Vec<String>>,
    positional: Option<Phrase>,
    translator: &mut Translator<'_>,
) {
    let original = as_written(lines);
    let translated = lines.iter().map(|line| translate_line(items(line), translator));
    let mut script: Vec<Phrase> = match translated.collect() {
        Ok(script) => script,
        Err(reason) => return task.steps.push(Step::Lost { original, reason }),
    };
    if let Some(interpreter) = interpreter.filter(|_| !original.starts_with("#!")) {
        script.insert(0, format!("#!/usr/bin/env -S {}", interpreter.join(" ")).into());
    }
    let first = script.first().map(Phrase::value).unwrap_or_default();
    let is_shell =
        first.split([' ', '/']).any(|word| ["sh", "bash", "dash", "zsh"].contains(&word));
    match positional {
        Some(set) if is_shell && uses_positional(&original) => script.insert(1, set),
        Some(_) if !is_shell => task.notes.push("the script gets no positional arguments".into()),
        _ => {}
    }
    add_run(task, Phrase::join(script, "\n"), false, translator);
}

/// Backticks run just before the command that holds them.
fn add_run(task: &mut Task, script: Phrase, ignore_error: bool, translator: &mut Translator<'_>) {
    let captures = translator.commands.drain(..);
    task.steps.extend(captures.map(|(into, script)| Step::Capture { script, into }));
    task.steps.push(Step::Run { script, ignore_error });
}

fn translate_line(
    fragments: &[Value],
    translator: &mut Translator<'_>,
) -> Result<Phrase, Untranslated> {
    let fragments = fragments.iter().map(|fragment| match fragment.as_str() {
        Some(text) => Ok(text.replace("{{{{", "{{").into()),
        None => translator.translate(&fragment[0]),
    });
    fragments.collect()
}

/// The lines, much as the justfile has them.
fn as_written(lines: &[Value]) -> String {
    let fragment = |fragment: &Value| match fragment.as_str() {
        Some(text) => text.to_owned(),
        None => format!("{{{{ {} }}}}", expression::as_written(&fragment[0])),
    };
    let lines = lines.iter().map(|line| items(line).iter().map(fragment).collect::<String>());
    lines.collect::<Vec<_>>().join("\n")
}
