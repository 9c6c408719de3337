//! Problems that point into a file, and how they are drawn.

mod excerpt;

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};

use miette::{GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic};
use serde::{Deserialize, Serialize};

use crate::text::secrets::without_secrets;
use excerpt::Excerpt;

/// Past this many, more problems only bury the first.
const MOST_SHOWN: usize = 50;
/// miette pads with `format!`, whose widths stop at 65,535; and no screen shows such a line.
const LONGEST_DRAWN_LINE: usize = 1000;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct SourceFile {
    pub path: PathBuf,
    pub text: String,
}

/// A range of bytes in one of a project's files.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct Span {
    pub file: u32,
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn new(file: u32, range: Range<usize>) -> Self {
        Self { file, start: range.start as u32, end: range.end as u32 }
    }

    pub fn text(self, files: &[SourceFile]) -> &str {
        let file = files.get(self.file as usize);
        file.and_then(|file| file.text.get(self.start as usize..self.end as usize)).unwrap_or("")
    }

    /// The place of `part` of `value`, the string written at this span. Escapes and indentation
    /// shift offsets, so this finds the same occurrence of the same text.
    pub fn narrowed(self, files: &[SourceFile], value: &str, part: Range<usize>) -> Self {
        let (Some(before), Some(needle)) = (value.get(..part.start), value.get(part)) else {
            return self;
        };
        let found = self.text(files).match_indices(needle).nth(before.matches(needle).count());
        match found.filter(|_| !needle.is_empty()) {
            Some((offset, _)) => {
                let start = self.start as usize + offset;
                Self::new(self.file, start..start + needle.len())
            }
            None => self,
        }
    }

    /// The file, and the line counted from 1.
    pub fn location(self, files: &[SourceFile]) -> Option<(&Path, usize)> {
        let file = files.get(self.file as usize)?;
        let before = file.text.as_bytes().get(..self.start as usize)?;
        Some((&file.path, memchr::memchr_iter(b'\n', before).count() + 1))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Spanned<T> {
    pub value: T,
    pub span: Span,
}

/// One thing that is wrong: what, where, and how to mend it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Problem {
    pub labels: Vec<(Span, String)>,
    pub message: String,
    pub help: Option<String>,
}

impl Problem {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), labels: Vec::new(), help: None }
    }

    pub fn at(mut self, span: Span, label: impl Into<String>) -> Self {
        self.labels.push((span, label.into()));
        self
    }

    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    pub fn maybe_help(mut self, help: Option<String>) -> Self {
        self.help = help.or(self.help);
        self
    }

    /// Offers the closest of `known`, in place of any help given before.
    pub fn suggest<'a>(self, wrong: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let closest = crate::text::suggest(wrong, known);
        self.maybe_help(closest.map(|name| format!("did you mean `{name}`?")))
    }

    pub fn draw(&self, files: &[SourceFile], look: Look) -> String {
        let mut labelled_files: Vec<u32> = Vec::new();
        for (span, _) in &self.labels {
            if !labelled_files.contains(&span.file) {
                labelled_files.push(span.file);
            }
        }
        let width = look.width.max(20);
        let theme = match look.colour {
            true => {
                GraphicalTheme { styles: miette::ThemeStyles::ansi(), ..GraphicalTheme::unicode() }
            }
            false => GraphicalTheme::unicode_nocolor(),
        };
        let handler = GraphicalReportHandler::new_themed(theme)
            .with_width(width)
            .with_break_words(false)
            .with_word_splitter(textwrap::WordSplitter::NoHyphenation)
            .with_word_separator(textwrap::WordSeparator::AsciiSpace);
        let mut drawn = String::new();
        // A miette report has one source, so labels in further files get a report each.
        let reports = labelled_files.len().max(1);
        for index in 0..reports {
            let mut part =
                MietteDiagnostic::new(if index == 0 { &self.message } else { "and here" });
            part.help = self.help.clone().filter(|_| index + 1 == reports);
            let report = self.report(part, labelled_files.get(index).copied(), files, width);
            if handler.render_report(&mut drawn, report.as_ref()).is_err() {
                return format!("{}\n", self.message);
            }
        }
        drawn
    }

    fn report(
        &self,
        mut part: MietteDiagnostic,
        id: Option<u32>,
        files: &[SourceFile],
        width: usize,
    ) -> miette::Report {
        let Some(file) = id.and_then(|id| files.get(id as usize)) else { return part.into() };
        let name = display_path(&file.path);
        let labels = self.labels.iter().filter(|(span, _)| Some(span.file) == id);
        if let Some((span, _)) = labels.clone().find(|(span, _)| !is_drawable(&file.text, *span)) {
            let line = span.location(files).map_or(1, |(_, line)| line);
            part.message = format!("{name}:{line}: {}", part.message);
            return part.into();
        }
        let labels = labels.map(|(span, label)| {
            let label = Some(label.clone()).filter(|label| !label.is_empty());
            LabeledSpan::new_with_span(label, span.start as usize..span.end as usize)
        });
        let mut labels: Vec<LabeledSpan> = labels.collect();
        let excerpt = Excerpt::new(name, &without_secrets(&file.text), &mut labels, width);
        miette::Report::from(part.with_labels(labels)).with_source_code(excerpt)
    }
}

fn is_drawable(text: &str, span: Span) -> bool {
    let (start, end) = (span.start as usize, span.end as usize);
    let (Some(before), Some(inside), Some(after)) =
        (text.get(..start), text.get(start..end), text.get(end..))
    else {
        return false;
    };
    let mut shown =
        before.rsplit('\n').take(2).chain(inside.lines()).chain(after.split('\n').take(2));
    shown.all(|line| line.len() <= LONGEST_DRAWN_LINE)
}

/// `path` as seen from the current folder, where it lies below it.
pub(crate) fn display_path(path: &Path) -> String {
    let here = std::env::current_dir().unwrap_or_default();
    let short = path.strip_prefix(here).ok().filter(|rest| !rest.as_os_str().is_empty());
    short.unwrap_or(path).display().to_string()
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Look {
    pub colour: bool,
    pub width: usize,
}

impl Look {
    pub const PLAIN: Self = Self { colour: false, width: 100 };
}

/// Problems together with the files that they point into.
#[derive(Clone, Debug, Default)]
pub(crate) struct Problems {
    pub files: Vec<SourceFile>,
    pub list: Vec<Problem>,
}

impl Problems {
    pub fn draw(&self, look: Look) -> String {
        let shown = self.list.iter().take(MOST_SHOWN);
        let drawn: Vec<String> = shown.map(|problem| problem.draw(&self.files, look)).collect();
        let footer = match self.list.len() {
            0 | 1 => String::new(),
            count if count > MOST_SHOWN => {
                format!("\n{count} errors; the first {MOST_SHOWN} are shown\n")
            }
            count => format!("\n{count} errors\n"),
        };
        drawn.join("\n") + &footer
    }
}

impl From<Problem> for Problems {
    fn from(problem: Problem) -> Self {
        Self { files: Vec::new(), list: vec![problem] }
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.draw(Look::PLAIN).trim_end())
    }
}
