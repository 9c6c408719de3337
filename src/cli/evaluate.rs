//! `--evaluate`: the values of the task files' variables.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::sync::Arc;

use super::{Failure, Invocation, Outcome, run, screen};
use crate::diagnostic::Problem;
use crate::exec::local::LocalExecutor;
use crate::orchestrator::evaluate_shell;
use crate::resolve::{Frame, Resolver, Stall};
use crate::taskfile::{BUILT_IN, Project};
use crate::template::Value;
use crate::text::quote;

/// Each variable by its full name, with its scope and its own name.
fn variables(project: &Project) -> BTreeSet<(String, usize, &str)> {
    let own = project.variable_names(0).map(|name| (name.to_owned(), 0, name));
    let included = project.scopes.iter().enumerate().filter(|(_, scope)| !scope.prefix.is_empty());
    let included = included.flat_map(|(index, scope)| {
        scope
            .setting
            .vars
            .keys()
            .map(move |name| (format!("{}{name}", scope.prefix), index, name.as_str()))
    });
    own.chain(included).collect()
}

fn value(resolver: &mut Resolver, scope: usize, name: &str) -> Result<Value, Failure> {
    let mut frame = Frame::of_file(scope);
    // A variable may be written for the tasks that have one.
    frame.set_item(Some("<item>".into()));
    loop {
        match resolver.value(&mut frame, name) {
            Ok(value) => return Ok(value),
            Err(Stall::Shell(call, span)) => {
                let output =
                    evaluate_shell(Arc::new(LocalExecutor::new()), &call, span, None, true);
                resolver.supply(call, run::runtime()?.block_on(output));
            }
            Err(Stall::Failed(mut problem)) => {
                problem.message = resolver.secrets.mask(&problem.message).into_owned();
                return Err(Failure::Other(resolver.project.with_files(problem)));
            }
            Err(stall) => return Err(resolver.project.with_files(stall.into_problem()).into()),
        }
    }
}

pub(super) fn evaluate(invocation: Invocation, wanted: Option<String>) -> Outcome {
    let project = &invocation.project;
    let mut resolver = Resolver::new(project.clone(), run::order(&invocation)?.caller);
    let mut chosen = variables(project);
    if let Some(wanted) = &wanted {
        let built_in = BUILT_IN.into_iter().map(|name| (name.to_owned(), 0, name));
        let all: Vec<_> = chosen.into_iter().chain(built_in).collect();
        let found = all.iter().find(|(full, ..)| full == wanted).ok_or_else(|| {
            let problem = Problem::new(format!("no variable is named `{wanted}`"))
                .help("`runner --evaluate` shows them all");
            problem.suggest(wanted, all.iter().map(|(full, ..)| full.as_str()))
        })?;
        chosen = BTreeSet::from([found.clone()]);
    }
    let values = chosen
        .into_iter()
        .map(|(full, scope, name)| Ok((full, value(&mut resolver, scope, name)?)));
    let mut values = values.collect::<Result<Vec<_>, Failure>>()?;
    values.iter_mut().for_each(|(_, value)| resolver.secrets.mask_value(value));
    match (&values[..], invocation.options.json) {
        ([(_, value)], true) if wanted.is_some() => screen::print_json(&value.to_json()),
        ([(_, value)], false) if wanted.is_some() => screen::print(&format!("{value}\n")),
        (_, true) => screen::print_json(
            &values.iter().map(|(name, value)| (name.clone(), value.to_json())).collect(),
        ),
        (_, false) => {
            let width = values.iter().map(|(name, _)| name.chars().count()).max().unwrap_or(0);
            let mut text = String::new();
            for (name, value) in &values {
                let words: Vec<_> =
                    value.words().iter().map(|word| quote(word).into_owned()).collect();
                let _ =
                    writeln!(text, "{name:width$} = {}", words.join(" "), width = width.min(40));
            }
            screen::print(&text)
        }
    }
}
