//! Where a command's streams lead, and what is done with the bytes that come back.

use super::Core;
use super::listening::{Listening, Pattern};
use super::side_commands::as_value;
use crate::diagnostic::Problem;
use crate::engine::{Heard, Input};
use crate::exec::{Control, Io, Stdin, Stream};
use crate::notice::{Notice, RunId};
use crate::template::MAX_BYTES;

/// More than this is not cached, so that output of any size streams in constant memory.
const MOST_CACHED_OUTPUT: usize = 16 << 20;

impl Core {
    /// What the observers want, with more captured where the orchestrator has to read along.
    pub(super) fn connect(
        &self,
        id: RunId,
        listening: &Listening,
        alone: bool,
        interactive: bool,
    ) -> Io {
        let wanted = |alone, interactive| {
            self.setup
                .observers
                .iter()
                .find_map(|observer| observer.connect(alone, interactive))
                .unwrap_or(Io::CAPTURED)
        };
        let mut io = wanted(alone, interactive);
        if self.setup.reads_keys && !interactive {
            io = Io { stdin: Stdin::Null, foreground: false, ..io };
        }
        let Some(run) = self.runs.get(&id) else { return io };
        let (task, supervision) = (run.task(), &run.task().supervision);
        let overhearers = run.extra.iter().flat_map(|extra| &extra.overheard_by);
        let is_cached = task.files.cache
            || overhearers
                .clone()
                .any(|it| self.runs.get(it).is_some_and(|it| it.task().files.cache));
        let reads_along = listening.minds_silence
            || listening.try_pattern.is_some()
            || listening.ready_pattern.is_some()
            || supervision.retry.as_ref().is_some_and(|retry| retry.matching.is_some())
            || overhearers.count() > 0
            || task.history.output
            || is_cached;
        if reads_along && !(io.capture_stdout && io.capture_stderr) {
            let Io { merged, pty_columns, .. } = wanted(false, false);
            io = Io { capture_stdout: true, capture_stderr: true, merged, pty_columns, ..io };
        }
        // These bytes are used again, in a place that may be no terminal and may part the streams.
        if listening.into.is_some() || is_cached {
            io = Io { capture_stdout: true, merged: false, pty_columns: None, ..io };
        }
        if supervision.stuck.as_ref().is_some_and(|stuck| stuck.nudge.is_some()) {
            io.stdin = Stdin::Piped;
        }
        io
    }

    pub(super) fn on_output(&mut self, token: u64, stream: Stream, bytes: Vec<u8>) {
        let Some(command) = self.commands.all.get_mut(&token) else { return };
        let (id, listening) = (command.run, &mut command.listening);
        let finds = |pattern: &mut Option<Pattern>| {
            pattern.as_mut().is_some_and(|it| it.finds(stream, &bytes))
        };
        let news = [
            (listening.minds_silence, Heard::Output),
            (finds(&mut listening.try_pattern), Heard::TryPattern),
            (finds(&mut listening.ready_pattern), Heard::Ready),
        ];
        let is_running = command.ticket.is_some();
        self.inputs.extend(
            news.into_iter()
                .filter(|(is_so, _)| *is_so && is_running)
                .map(|(_, it)| Input::Heard(id, it)),
        );
        let capture = listening.into.as_mut().filter(|_| stream == Stream::Stdout);
        let is_shown = capture.is_none();
        if let Some(capture) = capture.filter(|capture| capture.bytes.len() <= MAX_BYTES) {
            capture.bytes.extend_from_slice(&bytes);
            if capture.bytes.len() > MAX_BYTES {
                let _ = command.controls.send(Control::Kill);
            }
        }
        for reader in self.readers(id) {
            self.match_for_retry(reader, stream, &bytes);
        }
        if is_shown {
            self.show(token, stream, bytes, false);
        }
    }

    /// The run and the callers that read its output too, if there is anything to read it for.
    fn readers(&self, id: RunId) -> Vec<RunId> {
        let Some(run) = self.runs.get(&id) else { return Vec::new() };
        let reads = run.task().files.cache || run.task().supervision.retry.is_some();
        run.extra
            .iter()
            .flat_map(|extra| extra.overheard_by.iter().copied())
            .chain(reads.then_some(id))
            .collect()
    }

    fn match_for_retry(&mut self, id: RunId, stream: Stream, bytes: &[u8]) {
        let Some(run) = self.runs.get_mut(&id) else { return };
        let Some(source) =
            run.instance.task.supervision.retry.as_ref().and_then(|it| it.matching.as_ref())
        else {
            return;
        };
        let pattern = &mut run.extra.get_or_insert_default().retry_pattern;
        if pattern.is_none() {
            *pattern = Pattern::new(source);
        }
        if pattern.as_mut().is_some_and(|pattern| pattern.finds(stream, bytes)) {
            self.inputs.push_back(Input::Heard(id, Heard::RetryPattern));
        }
    }

    fn show(&mut self, token: u64, stream: Stream, mut bytes: Vec<u8>, is_last: bool) {
        let Some(command) = self.commands.all.get_mut(&token) else { return };
        let id = command.run;
        let wave = self.runs.get(&id).and_then(|run| self.waves.get(&run.wave));
        if let Some(secrets) =
            wave.map(|wave| &wave.resolver.secrets).filter(|secrets| !secrets.is_empty())
        {
            bytes = command.listening.masks[stream as usize].mask(secrets, &bytes, is_last);
        }
        if !bytes.is_empty() {
            self.publish(id, stream, &bytes);
        }
    }

    /// Shows, logs and caches output that holds no secret.
    pub(super) fn publish(&mut self, id: RunId, stream: Stream, bytes: &[u8]) {
        self.tell_of(id, |run| Notice::Output { run, stream, bytes });
        self.write_log(id, bytes);
        for reader in self.readers(id) {
            let Some(kept) = self.runs.get_mut(&reader).map(|run| &mut run.extra().captured) else {
                continue;
            };
            if let Some((chunks, size)) = kept {
                *size += bytes.len();
                match chunks.last_mut().filter(|(last, _)| *last == stream) {
                    Some((_, chunk)) => chunk.extend_from_slice(bytes),
                    None => chunks.push((stream, bytes.to_vec())),
                }
            }
            kept.take_if(|(_, size)| *size > MOST_CACHED_OUTPUT);
        }
    }

    /// Lets out what the masks hold back, and sets the variable of an `into`.
    pub(super) fn finish_output(&mut self, token: u64) -> Result<(), Problem> {
        for stream in [Stream::Stdout, Stream::Stderr] {
            self.show(token, stream, Vec::new(), true);
        }
        let Some(command) = self.commands.all.get_mut(&token) else { return Ok(()) };
        let (id, Some(capture)) = (command.run, command.listening.into.take()) else {
            return Ok(());
        };
        let value = match capture.bytes.len() > MAX_BYTES {
            true => Err("its output is past the limit of 16 MiB"),
            false => as_value(capture.bytes),
        };
        let value = value.map_err(|cause| {
            Problem::new(format!("`{}` cannot be set: {cause}", capture.name))
                .at(capture.span, "this command")
        })?;
        if let Some((run, wave)) = self.run_and_wave(id) {
            if wave.resolver.is_secret(run.task(), &capture.name) {
                wave.resolver.secrets.add(&value.as_str().into());
            }
            run.frame.capture([(capture.name, value)]);
        }
        Ok(())
    }
}
