//! `--choose`: picking a task, and the arguments that it cannot do without.

use std::io;
use std::process::ExitCode;

use console::{Alignment, Key, Style, Term, measure_text_width, pad_str, truncate_str};

use super::screen::{self, one_line, paint};
use super::{Failure, Invocation, Outcome};
use crate::diagnostic::Problem;
use crate::sys::TerminalGuard;
use crate::taskfile::{Arguments, Goal};

const MOST_ROWS: usize = 12;

/// Hands the chosen goal to `run`.
pub(super) fn choose(mut invocation: Invocation, run: fn(Invocation) -> Outcome) -> Outcome {
    let project = invocation.project.clone();
    let tasks: Vec<_> = project.public_tasks().filter(|it| it.runs_on_this_system()).collect();
    if tasks.is_empty() {
        return Err(Problem::new("there is no task to choose from").into());
    }
    let term = Term::stderr();
    let Some(modes) = TerminalGuard::save().filter(|_| term.is_term()) else {
        let problem = Problem::new("`--choose` needs a terminal");
        return Err(problem.help("`runner --list` shows the tasks").into());
    };
    modes.read_all_keys();
    let colour = invocation.look.colour;
    let ask = |title: &str, items: &[Item<'_>], hidden| {
        let picker = Picker { term: &term, title, items, hidden, colour };
        picker.ask().map_err(|error| Failure::other(format!("cannot read the terminal: {error}")))
    };
    let cancelled = Ok(ExitCode::from(128 + libc::SIGINT as u8));

    let items = tasks.iter().map(|task| Item::new(&task.name, task.description.as_deref()));
    let Some(name) = ask("task", &items.collect::<Vec<_>>(), false)? else { return cancelled };
    let task = project.require(&name)?;
    let mut arguments = Arguments::new();
    for arg in task.args.iter().filter(|arg| arg.is_required()) {
        let choices: Vec<_> = arg.choices.iter().map(|choice| Item::new(choice, None)).collect();
        let Some(value) = ask(&arg.name, &choices, arg.secret)? else { return cancelled };
        arguments.insert(arg.variable.clone(), arg.accept(value.into())?);
    }
    drop(modes);
    invocation.goals = vec![Goal { task: task.id, arguments }];
    run(invocation)
}

struct Item<'a> {
    name: &'a str,
    description: String,
}

impl<'a> Item<'a> {
    fn new(name: &'a str, description: Option<&str>) -> Self {
        Self { name, description: one_line(description.unwrap_or("")) }
    }

    /// Lower is better: the letters together in the name, spread over it, or in the description.
    fn rank(&self, query: &str) -> Option<(u8, usize)> {
        let (name, query) = (self.name.to_lowercase(), query.to_lowercase());
        if let Some(at) = name.find(&query) {
            return Some((u8::from(name != query), at));
        }
        let mut letters = name.chars().enumerate();
        let places = query.chars().map(|wanted| Some(letters.find(|(_, it)| *it == wanted)?.0));
        match places.collect::<Option<Vec<_>>>().as_deref() {
            Some([first, .., last]) => Some((2, last - first)),
            _ => self.description.to_lowercase().find(&query).map(|at| (3, at)),
        }
    }
}

/// One question. Without items, the answer is what is typed.
struct Picker<'a> {
    term: &'a Term,
    title: &'a str,
    items: &'a [Item<'a>],
    hidden: bool,
    colour: bool,
}

impl Picker<'_> {
    /// `None` after Escape or Ctrl-C.
    fn ask(&self) -> io::Result<Option<String>> {
        let (mut query, mut selected) = (String::new(), 0);
        let answer = loop {
            let ranked = self.items.iter().filter_map(|item| Some((item.rank(&query)?, item)));
            let mut ranked: Vec<_> = ranked.collect();
            ranked.sort_by_key(|(rank, _)| *rank);
            let shown: Vec<&Item<'_>> = ranked.into_iter().map(|(_, item)| item).collect();
            self.term.write_str(&self.draw(&query, &shown, selected))?;
            let count = shown.len().max(1);
            let before = query.clone();
            match self.term.read_key_raw()? {
                Key::Escape | Key::CtrlC | Key::Char('\x04') => break None,
                Key::Enter if self.items.is_empty() => break Some(query),
                Key::Enter if !shown.is_empty() => break Some(shown[selected].name.to_owned()),
                Key::ArrowDown | Key::Tab | Key::Char('\x0e') => selected = (selected + 1) % count,
                Key::ArrowUp | Key::BackTab | Key::Char('\x10') => {
                    selected = (selected + count - 1) % count;
                }
                Key::Backspace => drop(query.pop()),
                Key::Char('\x15') => query.clear(),
                Key::Char(letter) if !letter.is_control() => query.push(letter),
                _ => {}
            }
            if query != before {
                selected = 0;
            }
        };
        self.term.write_str("\r\x1b[J")?;
        Ok(answer)
    }

    /// Draws from the start of the cursor's line, and leaves the cursor after the query.
    fn draw(&self, query: &str, shown: &[&Item<'_>], selected: usize) -> String {
        let width = screen::columns(io::stderr()).unwrap_or(80).saturating_sub(1).max(1);
        let rows = MOST_ROWS.min(usize::from(self.term.size().0).saturating_sub(1)).max(1);
        let fit = |text: &str| truncate_str(text, width, "…").into_owned();
        let query = if self.hidden { "*".repeat(query.chars().count()) } else { query.to_owned() };
        let prompt = fit(&format!("{}> {query}", self.title));
        let column = shown.iter().map(|item| measure_text_width(item.name)).max().unwrap_or(0);
        let visible = shown.iter().enumerate().skip((selected + 1).saturating_sub(rows)).take(rows);
        let mut text = "\r\x1b[J".to_owned();
        for (index, item) in visible.clone() {
            let name = pad_str(item.name, column.min(width / 2), Alignment::Left, None);
            let (mark, style) = match index == selected {
                true => ('>', Style::new().cyan().bold()),
                false => (' ', Style::new()),
            };
            let row = fit(format!("{mark} {name}  {}", item.description).trim_end());
            text += &format!("\r\n{}", paint(&row, style, self.colour));
        }
        text + &"\x1b[A".repeat(visible.count()) + "\r" + &prompt
    }
}
