//! Reading one KDL node. Whatever nobody asks for is reported, so nothing is ever ignored.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::time::Duration;

use kdl::KdlNode;

use super::entry::Entry;
use crate::diagnostic::{Problem, SourceFile, Span, Spanned};
use crate::taskfile::Text;

/// What the nodes of one file share.
pub(in crate::taskfile) struct Reading<'a> {
    pub files: &'a [SourceFile],
    pub file: u32,
    pub scope: usize,
    pub problems: RefCell<Vec<Problem>>,
    /// Every variable that a template of the file names.
    pub mentioned: RefCell<HashSet<String>>,
}

impl Reading<'_> {
    pub fn report(&self, problem: Problem) {
        self.problems.borrow_mut().push(problem);
    }

    pub fn span(&self, span: miette::SourceSpan) -> Span {
        let whole = Span::new(self.file, span.offset()..span.offset() + span.len());
        let text = whole.text(self.files);
        let start = span.offset() + text.len() - text.trim_start().len();
        Span::new(self.file, start..start + text.trim().len())
    }
}

pub(super) struct Node<'a> {
    pub reading: &'a Reading<'a>,
    node: &'a KdlNode,
    values_taken: Cell<usize>,
    asked: RefCell<Vec<&'static str>>,
    all_properties_taken: Cell<bool>,
    children_taken: Cell<bool>,
}

impl<'a> Node<'a> {
    pub fn new(reading: &'a Reading<'a>, node: &'a KdlNode) -> Self {
        let (all_properties_taken, children_taken) = Default::default();
        let (values_taken, asked) = Default::default();
        Self { reading, node, values_taken, asked, all_properties_taken, children_taken }
    }

    pub fn name(&self) -> &'a str {
        self.node.name().value()
    }

    pub fn name_span(&self) -> Span {
        self.reading.span(self.node.name().span())
    }

    pub fn span(&self) -> Span {
        Span { start: self.name_span().start, ..self.reading.span(self.node.span()) }
    }

    pub fn complain(&self, message: impl Into<String>, help: impl Into<String>) {
        self.reading.report(Problem::new(message).at(self.name_span(), "here").help(help));
    }

    /// Reports the node as a whole, and so none of its parts.
    pub fn reject(&self, problem: Problem) {
        self.reading.report(problem);
        self.excuse();
    }

    /// Takes everything, so that dropping the node reports nothing.
    pub fn excuse(&self) {
        self.values_taken.set(usize::MAX);
        self.all_properties_taken.set(true);
        self.children_taken.set(true);
    }

    fn entries(&self) -> impl Iterator<Item = Entry<'a>> + use<'a> {
        let (reading, node) = (self.reading, self.name());
        self.node.entries().iter().map(move |entry| Entry { reading, entry, node })
    }

    fn unread_values(&self) -> impl Iterator<Item = Entry<'a>> + use<'a> {
        self.entries().filter(|entry| entry.entry.name().is_none()).skip(self.values_taken.get())
    }

    pub fn value(&self) -> Option<Entry<'a>> {
        let value = self.unread_values().next()?;
        self.values_taken.update(|taken| taken + 1);
        Some(value)
    }

    /// The next value; without one, a complaint that shows `example`.
    pub fn required(&self, what: &str, example: &str) -> Option<Entry<'a>> {
        self.value().or_else(|| {
            self.complain(
                format!("`{}` needs {what}", self.name()),
                format!("for example: {example}"),
            );
            None
        })
    }

    pub fn values(&self) -> Vec<Entry<'a>> {
        let values = self.unread_values().collect();
        self.values_taken.set(usize::MAX);
        values
    }

    pub fn at_least_one(&self, what: &str, example: &str) -> Vec<Entry<'a>> {
        self.required(what, example).into_iter().chain(self.values()).collect()
    }

    /// A node that takes a boolean means `#true` when it is bare.
    pub fn switch(&self) -> bool {
        self.value().is_none_or(|value| value.boolean().unwrap_or(true))
    }

    pub fn property(&self, name: &'static str) -> Option<Entry<'a>> {
        self.asked.borrow_mut().push(name);
        self.entries().find(|entry| entry.key() == Some(name))
    }

    pub fn flag(&self, name: &'static str) -> Option<bool> {
        self.property(name)?.boolean()
    }

    pub fn string(&self, name: &'static str) -> Option<String> {
        self.property(name)?.string()
    }

    pub fn text(&self, name: &'static str) -> Option<Text> {
        self.property(name)?.text()
    }

    pub fn duration(&self, name: &'static str) -> Option<Duration> {
        self.property(name)?.duration()
    }

    pub fn properties(&self) -> impl Iterator<Item = (Spanned<String>, Entry<'a>)> + use<'a> {
        self.all_properties_taken.set(true);
        self.entries().filter_map(|entry| {
            Some((Spanned { value: entry.key()?.to_owned(), span: entry.key_span() }, entry))
        })
    }

    pub fn children(&self) -> Vec<Node<'a>> {
        self.children_taken.set(true);
        self.node.iter_children().map(|child| Node::new(self.reading, child)).collect()
    }

    /// The `//` comment that stands right above the node.
    pub fn comment(&self) -> Option<String> {
        let text = &self.reading.files.get(self.reading.file as usize)?.text;
        let before = text.get(..self.name_span().start as usize)?.trim_end_matches([' ', '\t']);
        let above = before.strip_suffix('\n')?.rsplit('\n');
        let comments = above.map_while(|line| line.trim().strip_prefix("//"));
        let mut lines: Vec<&str> =
            comments.map(|line| line.trim_start_matches('/').trim()).collect();
        lines.reverse();
        Some(lines.join(" ").trim().to_owned()).filter(|comment| !comment.is_empty())
    }

    /// The mend for `run cargo build`, whose words were meant as one string.
    fn as_one_command(&self) -> Option<String> {
        let names = match self.name() {
            "task" | "service" => 1,
            "run" | "try" | "finally" => 0,
            _ => return None,
        };
        let values = self.entries().filter(|entry| entry.key().is_none()).skip(names);
        let words: Vec<_> = values.map(|value| value.span().text(self.reading.files)).collect();
        let command = Some(words.join(" ")).filter(|command| !command.contains('"'))?;
        Some(format!("put the command in quotes: \"{command}\""))
    }

    fn report_unread_properties(&self) {
        let (name, asked) = (self.name(), self.asked.borrow());
        let mut seen = HashSet::new();
        for entry in self.entries() {
            let Some(key) = entry.key() else { continue };
            if !self.all_properties_taken.get() && !asked.contains(&key) {
                let help = match asked.is_empty() {
                    true => format!("`{name}` takes no properties"),
                    false => format!("`{name}` takes {}=", asked.join("=, ")),
                };
                let problem = Problem::new(format!("`{name}` has no property `{key}`")).help(help);
                self.reading.report(
                    problem.at(entry.key_span(), "unknown").suggest(key, asked.iter().copied()),
                );
            } else if !seen.insert(key) {
                let problem =
                    Problem::new(format!("`{key}` is given twice")).help("keep one of them");
                self.reading.report(problem.at(entry.key_span(), "again here"));
            }
        }
    }
}

impl Drop for Node<'_> {
    fn drop(&mut self) {
        let name = self.name();
        if let Some(extra) = self.unread_values().next() {
            let problem = Problem::new(format!("`{name}` has a value too many"));
            let problem = problem.at(extra.span(), "unexpected");
            self.reading.report(problem.help(self.as_one_command().unwrap_or_else(|| {
                "text with spaces goes in one pair of quotes, and each setting on its own line"
                    .into()
            })));
        }
        self.report_unread_properties();
        if !self.children_taken.get() && self.node.children().is_some() {
            self.complain(format!("`{name}` takes no block"), "remove the { }");
        }
        if self.node.ty().is_some() || self.node.entries().iter().any(|entry| entry.ty().is_some())
        {
            self.complain("type annotations mean nothing in a task file", "remove the ( )");
        }
    }
}
