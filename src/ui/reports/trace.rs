//! Runs on a time line, in Chrome's trace format.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;
use std::time::Instant;

use serde_json::{Value, json};

use super::Sink;
use crate::diagnostic::Problem;
use crate::notice::{Notice, Observer, RunId, RunView};
use crate::record::RunState;
use crate::store::history::record_json;

const PROCESS: u32 = 1;

pub(crate) struct Trace {
    sink: Sink,
    origin: Instant,
    open: HashMap<RunId, Slice>,
    lanes: usize,
    free_lanes: BTreeSet<usize>,
}

/// Times are microseconds since the origin.
struct Slice {
    lane: usize,
    start: u64,
    command: Option<(String, u64)>,
}

impl Trace {
    pub fn create(path: &Path) -> Result<Self, Problem> {
        let mut sink = Sink::create("trace", path)?;
        let name = json!({ "ph": "M", "pid": PROCESS, "name": "process_name", "args": { "name": "runner" } });
        sink.write(&format!("{{\"displayTimeUnit\":\"ms\",\"traceEvents\":[\n{name}"));
        let origin = Instant::now();
        Ok(Self { sink, origin, open: HashMap::new(), lanes: 0, free_lanes: BTreeSet::new() })
    }

    fn now(&self) -> u64 {
        self.origin.elapsed().as_micros() as u64
    }

    fn write(&mut self, lane: usize, mut event: Value) {
        event["pid"] = PROCESS.into();
        event["tid"] = lane.into();
        self.sink.write(&format!(",\n{event}"));
    }

    fn write_span(&mut self, lane: usize, category: &str, name: &str, start: u64, args: Value) {
        let length = self.now() - start;
        let event = json!({
            "ph": "X", "cat": category, "name": name, "ts": start, "dur": length, "args": args,
        });
        self.write(lane, event);
    }

    fn begin(&mut self, run: RunId) {
        if self.open.contains_key(&run) {
            return;
        }
        let lane = self.free_lanes.pop_first().unwrap_or_else(|| {
            self.lanes += 1;
            let args = json!({ "name": format!("lane {}", self.lanes) });
            self.write(self.lanes, json!({ "ph": "M", "name": "thread_name", "args": args }));
            self.lanes
        });
        self.open.insert(run, Slice { lane, start: self.now(), command: None });
    }

    fn end_command(&mut self, run: RunId) {
        let Some(slice) = self.open.get_mut(&run) else { return };
        let (lane, Some((text, start))) = (slice.lane, slice.command.take()) else { return };
        let name = text.trim().lines().next().unwrap_or_default();
        self.write_span(lane, "command", name, start, json!({ "command": text }));
    }

    fn end(&mut self, run: RunView) {
        self.end_command(run.id);
        let Some(Slice { lane, start, .. }) = self.open.remove(&run.id) else { return };
        self.write_span(lane, "task", &run.record.label, start, record_json(run.record));
        self.free_lanes.insert(lane);
    }
}

impl Observer for Trace {
    fn notice(&mut self, notice: Notice<'_>) {
        match notice {
            Notice::State { run, .. } => {
                if matches!(run.record.state, RunState::Checking | RunState::Starting) {
                    self.begin(run.id);
                }
            }
            Notice::Command { run, text, .. } => {
                self.begin(run.id);
                self.end_command(run.id);
                let command = Some((text.to_owned(), self.now()));
                self.open.entry(run.id).and_modify(|slice| slice.command = command);
            }
            Notice::CommandEnded { run } => self.end_command(run.id),
            Notice::Finished { run, .. } => self.end(run),
            _ => {}
        }
    }

    fn finish(&mut self) -> Result<(), Problem> {
        self.sink.write("\n]}\n");
        self.sink.finish()
    }
}
