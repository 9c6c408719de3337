//! `--init` and `--import`: the two ways to a first task file.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use crate::cli::{Failure, Outcome, Request, locate, screen};
use crate::diagnostic::{Problem, display_path};
use crate::import::{self, ImportError};
use crate::taskfile::FILE_NAMES;

const FIRST_FILE: &str = r#"vars {
    greeting "Hello"
}

// Greet someone
task hello {
    arg name default="world"
    run "echo << greeting >>, << name >>!"
}

// Run every check
task check {
    needs lint test
}

task lint "echo 'put your linter here'"
task test "echo 'put your tests here'"
"#;

pub(in crate::cli) fn init(Request { options, dir, .. }: Request) -> Outcome {
    let usual = FILE_NAMES.iter().map(|name| dir.join(name)).find(|path| path.exists());
    let path = options.file.or(usual).unwrap_or_else(|| dir.join(FILE_NAMES[0]));
    let shown = display_path(&path);
    let written = File::create_new(&path).and_then(|mut new| new.write_all(FIRST_FILE.as_bytes()));
    written.map_err(|error| match error.kind() {
        std::io::ErrorKind::AlreadyExists => Failure::other(format!("{shown} already exists")),
        _ => Failure::other(format!("cannot write {shown}: {error}")),
    })?;
    screen::say(&format!("Wrote {shown}. Try `runner hello`, or `runner --list`."));
    if let Some(foreign) = import::find_foreign(&dir) {
        screen::say(&format!("Or {}.", locate::import_advice(&foreign)));
    }
    Ok(ExitCode::SUCCESS)
}

pub(in crate::cli) fn import(file: &Path) -> Outcome {
    let imported = import::import(file).map_err(|error| match error {
        ImportError::ToolMissing { .. } => Failure::other(error),
        _ => Problem::new(error.to_string()).into(),
    })?;
    let code = screen::print(&imported.kdl)?;
    imported.warnings.iter().for_each(|warning| screen::say(&format!("warning: {warning}")));
    let tasks = if imported.tasks == 1 { "task" } else { "tasks" };
    let tally = format!("Imported {} {tasks}", imported.tasks);
    screen::say(&match (imported.warnings.len(), imported.tasks_with_warnings) {
        (0, _) => format!("{tally}."),
        (_, 0) => format!("{tally}. Each warning is also an `// import:` comment."),
        (_, some) => {
            format!("{tally}, {some} with warnings. Each is also an `// import:` comment.")
        }
    });
    Ok(code)
}
