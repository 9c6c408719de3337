//! `--show`: a task as it is written.

use std::io;

use console::Style;

use super::json;
use crate::cli::screen::{self, paint};
use crate::cli::{Invocation, Outcome};
use crate::diagnostic::{Span, display_path};
use crate::taskfile::{Project, Task};
use crate::text::secrets::secret_values;

pub(in crate::cli) fn show(Invocation { project, options, .. }: Invocation, name: &str) -> Outcome {
    let task = project.require(name)?;
    let source = source(&project, task);
    if options.json {
        let mut shown = json::task(&project, task);
        shown["source"] = source.into();
        return screen::print_json(&shown);
    }
    let place = task.span.location(&project.files);
    let place = place.map(|(path, line)| format!("{}:{line}", display_path(path)));
    let colour = screen::look(options.color, io::stderr()).colour;
    screen::say(&paint(&place.unwrap_or_default(), Style::new().dim(), colour));
    screen::print(&(source + "\n"))
}

/// With the comment above it, and with `***` for each secret value.
fn source(project: &Project, task: &Task) -> String {
    let part = |start, end| Span { start, end, ..task.span }.text(&project.files);
    let above = part(0, task.span.start).rsplit('\n').skip(1).map(str::trim);
    let mut comment: Vec<&str> = above.take_while(|line| line.starts_with("//")).collect();
    comment.reverse();
    let mut text: String = comment.into_iter().flat_map(|line| [line, "\n"]).collect();

    let (written, mut at) = (task.span.text(&project.files), 0);
    for secret in secret_values(written) {
        text.extend([&written[at..secret.start], "\"***\""]);
        at = secret.end;
    }
    text += &written[at..];
    text.trim_end_matches(';').to_owned()
}
