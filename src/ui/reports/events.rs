//! Every notice but output, as JSON Lines. Keys and types may be added, never changed.

use std::collections::HashMap;
use std::path::Path;
use std::time::Instant;

use serde_json::{Value, json};

use super::Sink;
use crate::diagnostic::Problem;
use crate::notice::{Level, Notice, Observer, RunId, RunView};
use crate::record::RunState;
use crate::store::history::record_json;

const VERSION: u32 = 1;

pub(crate) struct EventLog {
    sink: Sink,
    /// When each unfinished run entered its state.
    entered: HashMap<RunId, Instant>,
}

impl EventLog {
    pub fn create(path: &Path) -> Result<Self, Problem> {
        Ok(Self { sink: Sink::create("event log", path)?, entered: HashMap::new() })
    }

    fn write(&mut self, kind: &str, run: Option<RunView>, details: Value) {
        let time = format!("{:.6}", jiff::Timestamp::now());
        let mut line = json!({ "version": VERSION, "time": time, "type": kind });
        let run = run.map(|run| {
            let record = run.record;
            json!({ "wave": run.wave.0, "run": run.id.0, "task": record.task, "label": record.label })
        });
        for part in run.into_iter().chain([details]) {
            if let (Value::Object(line), Value::Object(part)) = (&mut line, part) {
                line.extend(part);
            }
        }
        self.sink.write(&format!("{line}\n"));
    }

    fn changed(&mut self, run: RunView, from: RunState) {
        let (now, to) = (Instant::now(), run.record.state);
        let entered = match to.is_final() {
            true => self.entered.remove(&run.id),
            false => self.entered.insert(run.id, now),
        };
        let spent = entered.map_or(0, |entered| (now - entered).as_millis() as u64);
        self.write("state", Some(run), json!({ "from": from, "to": to, "spent_ms": spent }));
    }
}

impl Observer for EventLog {
    fn notice(&mut self, notice: Notice<'_>) {
        match notice {
            Notice::Goal { .. } | Notice::Judged { .. } => {}
            Notice::WaveStarted { wave } => {
                self.write("wave-started", None, json!({ "wave": wave.0 }));
            }
            Notice::Planned { run } => {
                self.entered.insert(run.id, Instant::now());
                let part_of = run.part_of.map(|whole| whole.0);
                let details = json!({ "part_of": part_of, "cause": run.record.cause });
                self.write("planned", Some(run), details);
            }
            Notice::State { run, from } => self.changed(run, from),
            Notice::Command { run, text, .. } => {
                self.write("command", Some(run), json!({ "command": text }));
            }
            Notice::Event { name, wave, run } => {
                self.write("event", run, json!({ "wave": wave.0, "event": name }));
            }
            Notice::Note { level, text, run } => {
                let level = match level {
                    Level::Detail => "detail",
                    Level::Info => "info",
                    Level::Warning => "warning",
                };
                self.write("note", run, json!({ "level": level, "text": text }));
            }
            Notice::Finished { run, from, .. } => {
                self.changed(run, from);
                self.write("finished", Some(run), json!({ "record": record_json(run.record) }));
            }
            Notice::WaveFinished { wave, exit_code, failure } => {
                let failure = failure.map(|run| run.0);
                let details = json!({ "wave": wave.0, "exit_code": exit_code, "failure": failure });
                self.write("wave-finished", None, details);
            }
            Notice::CommandEnded { .. }
            | Notice::Restored { .. }
            | Notice::Output { .. }
            | Notice::ScreenLent
            | Notice::ScreenReturned => {}
        }
    }

    fn flush(&mut self) -> Option<Instant> {
        self.sink.flush();
        None
    }

    fn finish(&mut self) -> Result<(), Problem> {
        self.sink.finish()
    }
}
