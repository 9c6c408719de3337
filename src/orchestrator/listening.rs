//! What has to be found in a command's output, and kept of it.

use regex::Regex;

use super::state::RunData;
use crate::diagnostic::Span;
use crate::exec::Stream;
use crate::resolve::StreamMask;
use crate::taskfile::{Probe, Ready, ScriptPlace};

/// Of a longer line, patterns see only the latest part.
const LONGEST_LINE: usize = 64 << 10;

#[derive(Default)]
pub(super) struct Listening {
    pub into: Option<Capture>,
    pub try_pattern: Option<Pattern>,
    pub ready_pattern: Option<Pattern>,
    /// The engine is to hear of all output.
    pub minds_silence: bool,
    pub masks: [StreamMask; 2],
}

/// The standard output of a step with `into`.
pub(super) struct Capture {
    pub name: String,
    pub span: Span,
    pub bytes: Vec<u8>,
}

impl Listening {
    pub fn new(run: &RunData, place: ScriptPlace, ready: Option<&Ready>) -> Self {
        let (task, script) = (run.task(), run.task().script(place));
        let capture = |script: &crate::taskfile::Script| {
            Some(Capture { name: script.into.clone()?, span: script.text.span, bytes: Vec::new() })
        };
        Self {
            into: script.and_then(capture),
            try_pattern: script.and_then(|script| Pattern::new(script.falls_through_on.as_ref()?)),
            ready_pattern: ready.and_then(|ready| match &ready.probe {
                Probe::Output(pattern) => Pattern::new(pattern),
                _ => None,
            }),
            minds_silence: task.supervision.timeout.idle.is_some()
                || task.supervision.stuck.is_some(),
            masks: Default::default(),
        }
    }
}

/// Looks for a regex in each line, without its colours, and in a line that has no end yet.
pub(super) struct Pattern {
    regex: Regex,
    lines: [Vec<u8>; 2],
    found: bool,
}

impl Pattern {
    /// Loading has shown that it compiles.
    pub fn new(source: &str) -> Option<Self> {
        Some(Self { regex: Regex::new(source).ok()?, lines: Default::default(), found: false })
    }

    /// True once, for the bytes that complete the first match.
    pub fn finds(&mut self, stream: Stream, bytes: &[u8]) -> bool {
        if self.found {
            return false;
        }
        let line = &mut self.lines[stream as usize];
        for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
            line.drain(..line.len().saturating_sub(LONGEST_LINE));
            line.extend_from_slice(piece);
            let text = String::from_utf8_lossy(line);
            if self.regex.is_match(console::strip_ansi_codes(&text).trim_end_matches(['\r', '\n']))
            {
                self.found = true;
                break;
            }
            if piece.ends_with(b"\n") {
                line.clear();
            }
        }
        self.found
    }
}
