//! Runs as test cases, in the JUnit XML that CI systems read.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::time::Instant;

use super::Sink;
use crate::diagnostic::{Look, Problem, display_path};
use crate::notice::{Notice, Observer, RunId, RunView};
use crate::record::RunState;
use crate::ui::lines::Tail;
use crate::ui::summary::verdict;

pub(crate) struct Junit {
    sink: Sink,
    started: (Instant, jiff::Timestamp),
    output: HashMap<RunId, Tail>,
    /// Runs that have parts, which stand for them unless they fail on their own.
    wholes: HashSet<RunId>,
    /// Kept until the end, because the counts come first.
    cases: String,
    tests: usize,
    failures: usize,
    skipped: usize,
}

impl Junit {
    pub fn create(path: &Path) -> Result<Self, Problem> {
        Ok(Self {
            sink: Sink::create("JUnit report", path)?,
            started: (Instant::now(), jiff::Timestamp::now()),
            output: HashMap::new(),
            wholes: HashSet::new(),
            cases: String::new(),
            tests: 0,
            failures: 0,
            skipped: 0,
        })
    }

    fn add(&mut self, run: RunView, problem: Option<&Problem>) {
        let output = self.output.remove(&run.id).unwrap_or_default();
        if self.wholes.remove(&run.id) && problem.is_none() {
            return;
        }
        let (record, files) = (run.record, &run.project.files);
        let place = run.task.name_span.location(files).map_or(String::new(), |(file, line)| {
            format!(r#" file="{}" line="{line}""#, attribute(&display_path(file)))
        });
        self.tests += 1;
        self.cases += &format!(
            "    <testcase name=\"{}\" classname=\"{}\" time=\"{:.3}\"{place}>\n",
            attribute(&record.label),
            attribute(&record.task),
            record.duration.as_secs_f64(),
        );
        let message = attribute(&verdict(record));
        match record.state {
            RunState::Success | RunState::UpToDate => {}
            RunState::Skipped | RunState::Cancelled => {
                self.skipped += 1;
                self.cases += &format!("      <skipped message=\"{message}\"/>\n");
            }
            _ => {
                self.failures += 1;
                let drawn = problem.map(|problem| text(&problem.draw(files, Look::PLAIN)));
                let drawn = drawn.unwrap_or_default();
                self.cases += &format!("      <failure message=\"{message}\">{drawn}</failure>\n");
            }
        }
        let lines = output.lines(usize::MAX, false);
        if !lines.is_empty() {
            self.cases += &format!("      <system-out>{}</system-out>\n", text(&lines.join("\n")));
        }
        self.cases += "    </testcase>\n";
    }
}

impl Observer for Junit {
    fn notice(&mut self, notice: Notice<'_>) {
        match notice {
            Notice::Planned { run } => self.wholes.extend(run.part_of),
            Notice::Output { run, bytes, .. } => self.output.entry(run.id).or_default().push(bytes),
            Notice::Finished { run, problem, .. } => self.add(run, problem),
            _ => {}
        }
    }

    fn finish(&mut self) -> Result<(), Problem> {
        let Self { tests, failures, skipped, .. } = self;
        let time = self.started.0.elapsed().as_secs_f64();
        let counts = format!(
            r#"name="runner" tests="{tests}" failures="{failures}" errors="0" time="{time:.3}""#
        );
        let timestamp = self.started.1.strftime("%Y-%m-%dT%H:%M:%S");
        self.sink.write(&format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {counts}>\n  \
             <testsuite {counts} skipped=\"{skipped}\" timestamp=\"{timestamp}\">\n"
        ));
        self.sink.write(&self.cases);
        self.sink.write("  </testsuite>\n</testsuites>\n");
        self.sink.finish()
    }
}

fn text(given: &str) -> String {
    let mut escaped = String::with_capacity(given.len());
    for character in given.chars() {
        match character {
            '&' => escaped += "&amp;",
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '\r' => escaped += "&#13;",
            '\t' | '\n' => escaped.push(character),
            // XML 1.0 has no way to write these.
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => escaped.push(char::REPLACEMENT_CHARACTER),
            _ => escaped.push(character),
        }
    }
    escaped
}

fn attribute(given: &str) -> String {
    text(given).replace('"', "&quot;").replace('\n', "&#10;").replace('\t', "&#9;")
}
