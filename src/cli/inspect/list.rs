//! `--list`, `--summary`, and `--help` after a task.

use std::io;

use console::{Style, measure_text_width};
use serde_json::json;

use super::json;
use crate::cli::options::Colour;
use crate::cli::screen::{self, one_line, paint};
use crate::cli::{Invocation, Outcome, usage};
use crate::taskfile::{Arg, Kind, Project, Queue, Task};
use crate::text::quote;

/// A name with its arguments that is wider than this has its description on the next line.
const WIDEST_FIRST_COLUMN: usize = 40;
/// Where less than this is left, every description goes on the next line.
const NARROWEST_DESCRIPTION: usize = 20;
const INDENT: usize = 2;
const GAP: usize = 2;

pub(in crate::cli) fn summary(Invocation { project, options, .. }: Invocation) -> Outcome {
    let names = project.public_tasks().map(|task| task.name.as_str());
    match options.json {
        true => screen::print_json(&names.collect()),
        false => screen::print(&names.flat_map(|name| [name, "\n"]).collect::<String>()),
    }
}

pub(in crate::cli) fn list(Invocation { project, options, .. }: Invocation) -> Outcome {
    if options.json {
        let tasks = project.public_tasks().map(|task| json::task(&project, task));
        let queues = project.queues.iter().map(|queue| json::queue(&project, queue));
        let (tasks, queues): (Vec<_>, Vec<_>) = (tasks.collect(), queues.collect());
        return screen::print_json(&json!({ "tasks": tasks, "queues": queues }));
    }
    let sections = sections(&project);
    if sections.is_empty() {
        screen::say("There are no tasks to list. Add one: task hello \"echo hello\"");
    }
    print(&sections, options.color)
}

pub(in crate::cli) fn describe(Invocation { project, goals, options, .. }: Invocation) -> Outcome {
    let mut sections = Vec::new();
    for task in goals.iter().map(|goal| project.task(goal.task)) {
        sections.push(("Usage".to_owned(), vec![Row::of_task(&project, task)]));
        sections.push(("Arguments".to_owned(), task.args.iter().map(Row::of_argument).collect()));
    }
    sections.retain(|(_, rows)| !rows.is_empty());
    print(&sections, options.color)
}

fn print(sections: &[(String, Vec<Row>)], colour: Colour) -> Outcome {
    let width = screen::columns(io::stdout()).unwrap_or(usize::MAX);
    screen::print(&draw(sections, width, screen::look(colour, io::stdout()).colour))
}

struct Row {
    name: String,
    arguments: String,
    description: String,
}

impl Row {
    fn of_task(project: &Project, task: &Task) -> Self {
        let aliases: Vec<&str> = task.aliases.iter().map(|alias| alias.value.as_str()).collect();
        let notes = [
            project.default.contains(&task.id).then(|| "default".to_owned()),
            (task.group.is_some() && task.kind != Kind::Task).then(|| task.kind.name().to_owned()),
            (!aliases.is_empty()).then(|| format!("alias: {}", aliases.join(" "))),
            task.cron.as_ref().map(|cron| format!("cron: {}", cron.expression)),
            (!task.runs_on_this_system()).then(|| format!("only on {}", task.os.join(" "))),
        ];
        Self::new(&task.name, &usage::arguments(task), task.description.as_deref(), notes)
    }

    fn of_argument(arg: &Arg) -> Self {
        let notes = [
            arg.is_required().then(|| "required".to_owned()),
            (!arg.choices.is_empty()).then(|| format!("one of: {}", arg.choices.join(" "))),
            usage::default(arg).map(|value| format!("default: {value}")),
        ];
        Self::new(&format!("--{}", arg.name), "", arg.description.as_deref(), notes)
    }

    fn of_queue(project: &Project, queue: &Queue) -> Self {
        let worker = queue.worker.map(|worker| format!("worker: {}", project.task(worker).name));
        Self::new(&queue.name, "", queue.description.as_deref(), [worker])
    }

    fn new(
        name: &str,
        arguments: &str,
        description: Option<&str>,
        notes: impl IntoIterator<Item = Option<String>>,
    ) -> Self {
        let notes: Vec<String> = notes.into_iter().flatten().collect();
        let notes =
            if notes.is_empty() { String::new() } else { format!("({})", notes.join("; ")) };
        let description = one_line(&format!("{} {notes}", description.unwrap_or("")));
        // A name with a space could not be told from a name and an argument.
        let name = if name.contains(' ') { quote(name) } else { name.into() };
        Self { name: name.into_owned(), arguments: one_line(arguments), description }
    }

    fn head(&self) -> String {
        format!("{} {}", self.name, self.arguments).trim_end().to_owned()
    }
}

/// Tasks without a group, each group as it first appears, then services, pipelines and queues.
fn sections(project: &Project) -> Vec<(String, Vec<Row>)> {
    let mut tasks = vec![("Tasks".to_owned(), Vec::new())];
    let (mut services, mut pipelines) = (Vec::new(), Vec::new());
    for task in project.public_tasks() {
        let rows = match (task.group.as_deref().map(one_line), task.kind) {
            (None, Kind::Service) => &mut services,
            (None, Kind::Pipeline) => &mut pipelines,
            (None, _) => &mut tasks[0].1,
            (Some(group), _) => {
                let found = tasks.iter().rposition(|(title, _)| *title == group);
                let index = found.unwrap_or_else(|| {
                    tasks.push((group, Vec::new()));
                    tasks.len() - 1
                });
                &mut tasks[index].1
            }
        };
        rows.push(Row::of_task(project, task));
    }
    let queues = project.queues.iter().map(|queue| Row::of_queue(project, queue)).collect();
    let others = [("Services", services), ("Pipelines", pipelines), ("Queues", queues)];
    tasks.extend(others.map(|(title, rows)| (title.to_owned(), rows)));
    tasks.retain(|(_, rows)| !rows.is_empty());
    tasks
}

fn draw(sections: &[(String, Vec<Row>)], width: usize, colour: bool) -> String {
    let room = width.saturating_sub(INDENT + GAP + NARROWEST_DESCRIPTION);
    let widest = WIDEST_FIRST_COLUMN.min(width / 3).min(room);
    let rows = sections.iter().flat_map(|(_, rows)| rows);
    let heads = rows.map(|row| measure_text_width(&row.head()));
    let column = INDENT + heads.filter(|head| *head <= widest).max().unwrap_or(0) + GAP;
    let section = |(title, rows): &(String, Vec<Row>)| {
        let title = paint(title, Style::new().bold(), colour);
        rows.iter().fold(title + "\n", |text, row| text + &draw_row(row, column, width, colour))
    };
    sections.iter().map(section).collect::<Vec<_>>().join("\n")
}

fn draw_row(row: &Row, column: usize, width: usize, colour: bool) -> String {
    let (head, indent) = (row.head(), " ".repeat(INDENT));
    let mut lines = wrap(&head, width.saturating_sub(2 * INDENT));
    for (index, line) in lines.iter_mut().enumerate() {
        *line = match line.strip_prefix(&row.name).filter(|_| index == 0) {
            Some(arguments) => {
                format!("{indent}{}{arguments}", paint(&row.name, Style::new().cyan(), colour))
            }
            None if index == 0 => format!("{indent}{line}"),
            None => format!("{indent}{indent}{line}"),
        };
    }
    let mut description = wrap(&row.description, width.saturating_sub(column)).into_iter();
    if let ([only], Some(gap @ GAP..)) =
        (&mut lines[..], column.checked_sub(INDENT + measure_text_width(&head)))
    {
        only.extend(description.next().map(|first| " ".repeat(gap) + &first));
    }
    lines.extend(description.map(|line| " ".repeat(column) + &line));
    lines.join("\n") + "\n"
}

fn wrap(text: &str, width: usize) -> Vec<String> {
    let options = textwrap::Options::new(width.max(1))
        .word_splitter(textwrap::WordSplitter::NoHyphenation)
        .word_separator(textwrap::WordSeparator::AsciiSpace);
    let lines = textwrap::wrap(text, options).into_iter();
    lines.filter(|line| !line.is_empty()).map(String::from).collect()
}
