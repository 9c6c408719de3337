//! `--check`.

use std::process::ExitCode;

use serde_json::{Value, json};

use super::json::location;
use crate::cli::{Failure, Invocation, Outcome, Request, screen};
use crate::diagnostic::{Problem, Problems, display_path};
use crate::resolve::{Caller, Resolver};

pub(in crate::cli) fn check(request: Request) -> Outcome {
    let as_json = request.options.json;
    match request.load().and_then(with_dotenv_files) {
        Ok(_) if as_json => screen::print_json(&report(&Problems::default())),
        Ok(invocation) => {
            let files = invocation.project.files.iter().map(|file| display_path(&file.path));
            screen::say(&match &files.collect::<Vec<_>>()[..] {
                [only] => format!("No errors in {only}"),
                several => format!("No errors in {} files", several.len()),
            });
            Ok(ExitCode::SUCCESS)
        }
        Err(Failure::Invalid(problems)) if as_json => {
            screen::print_json(&report(&problems)).map(|_| ExitCode::from(2))
        }
        Err(failure) => Err(failure),
    }
}

fn with_dotenv_files(invocation: Invocation) -> Result<Invocation, Failure> {
    let project = &invocation.project;
    let resolver = Resolver::new(project.clone(), Caller::default());
    match resolver.check_dotenv_files(&project.tasks().collect::<Vec<_>>()) {
        list if list.is_empty() => Ok(invocation),
        list => Err(Problems { files: project.files.clone(), list }.into()),
    }
}

fn report(Problems { files, list }: &Problems) -> Value {
    let error = |problem: &Problem| {
        let labels = problem.labels.iter();
        let labels =
            labels.map(|(span, text)| json!({ "text": text, "location": location(files, *span) }));
        let labels: Vec<_> = labels.collect();
        json!({ "message": problem.message, "help": problem.help, "labels": labels })
    };
    json!({ "ok": list.is_empty(), "errors": list.iter().map(error).collect::<Vec<_>>() })
}
