//! Streams a container's log, each byte once, over as many connections as it takes.

use std::time::Duration;

use futures_util::AsyncReadExt;
use jiff::Timestamp;
use tokio::sync::watch;
use tokio::time::sleep;

use super::api::{Api, encode};
use super::error::ApiError;
use super::pacing::Backoff;
use crate::exec::{Report, Reporter, Stream};

/// How long a followed log may stay open and silent once its container has ended.
const LINGER: Duration = Duration::from_secs(2);
/// How long the rest of an ended container's log is waited for.
const PATIENCE: Duration = Duration::from_secs(15);
/// A log ends a moment before the pod's status says so, and is not asked for again meanwhile.
const STATUS_LAG: Duration = Duration::from_secs(1);
const LONGEST_TIMESTAMP: usize = 40;

pub(super) struct Log<'a> {
    api: &'a Api,
    reporter: &'a Reporter,
    path: String,
    ended: watch::Receiver<bool>,
    cursor: Cursor,
    backoff: Backoff,
}

impl<'a> Log<'a> {
    /// `ended` turns true when the container has.
    pub fn new(
        api: &'a Api,
        reporter: &'a Reporter,
        (pod, container): (&str, &str),
        ended: watch::Receiver<bool>,
    ) -> Self {
        let (pods, pod, container) = (api.core("pods"), encode(pod), encode(container));
        let path = format!("{pods}/{pod}/log?container={container}&timestamps=true");
        Self { api, reporter, path, ended, cursor: Cursor::default(), backoff: Backoff::default() }
    }

    pub async fn copy(mut self) -> Result<(), ApiError> {
        while !*self.ended.borrow() {
            // Whatever went wrong, the last read below either makes up for it or reports it.
            let wait = match self.read("&follow=true", LINGER).await {
                Ok(()) => STATUS_LAG,
                Err(ApiError::Status { retry_after, .. }) => retry_after,
                Err(_) => Duration::ZERO,
            };
            tokio::select! {
                () = self.backoff.pause(wait) => {}
                () = after_end(&mut self.ended, Duration::ZERO) => break,
            }
        }
        // A stream that a proxy closed looks just like one that is complete, so ask once more.
        self.backoff = Backoff::default();
        while let Err(error) = self.read("", PATIENCE).await {
            let patience = if error == ApiError::Timeout { Duration::ZERO } else { PATIENCE };
            self.backoff.after(error, patience).await?;
        }
        Ok(())
    }

    async fn read(&mut self, options: &str, silence: Duration) -> Result<(), ApiError> {
        let since =
            self.cursor.rewind().map(|at| format!("&sinceTime={}", encode(&at.to_string())));
        let path = format!("{}{options}{}", self.path, since.unwrap_or_default());
        let mut reader = self.api.open(&path).await?;
        let mut buffer = vec![0; 32 * 1024];
        loop {
            let read = tokio::select! {
                biased;
                read = reader.read(&mut buffer) => read,
                () = after_end(&mut self.ended, silence) => return Err(ApiError::Timeout),
            };
            let length = read.map_err(|error| ApiError::Broken(error.to_string()))?;
            let Some(chunk) = buffer.get(..length).filter(|chunk| !chunk.is_empty()) else {
                return Ok(());
            };
            let fresh = self.cursor.feed(chunk);
            if !fresh.is_empty() {
                self.backoff = Backoff::default();
                self.reporter.send(Report::Output(Stream::Stdout, fresh)).await;
            }
        }
    }
}

async fn after_end(ended: &mut watch::Receiver<bool>, delay: Duration) {
    // A sender that has gone means the same.
    let _ = ended.wait_for(|ended| *ended).await;
    sleep(delay).await;
}

/// Takes the timestamps off a log, and drops what an earlier connection has delivered.
///
/// `sinceTime` counts in whole seconds, so a position is a second and a number of bytes in it.
#[derive(Default)]
struct Cursor {
    second: Option<i64>,
    delivered: usize,
    /// How much of `delivered` this connection has yet to repeat.
    repeats: usize,
    timestamp: Vec<u8>,
    place: Place,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Place {
    #[default]
    Timestamp,
    Line,
    /// In a line from before `second`, which will not be sent again. The two streams are stamped
    /// apart, so times can step back.
    EarlierLine,
}

impl Cursor {
    /// Prepares for a new connection, and gives the time that it has to start from.
    fn rewind(&mut self) -> Option<Timestamp> {
        self.repeats = self.delivered;
        self.timestamp.clear();
        self.place = Place::Timestamp;
        Timestamp::from_second(self.second?).ok()
    }

    fn feed(&mut self, chunk: &[u8]) -> Vec<u8> {
        let mut fresh = Vec::with_capacity(chunk.len());
        for mut piece in chunk.split_inclusive(|byte| *byte == b'\n') {
            let ends_line = piece.ends_with(b"\n");
            while let (Place::Timestamp, [byte, rest @ ..]) = (self.place, piece) {
                piece = rest;
                self.timestamp.push(*byte);
                if matches!(byte, b' ' | b'\n') || self.timestamp.len() > LONGEST_TIMESTAMP {
                    self.begin_line(&mut fresh);
                }
            }
            self.deliver(piece, &mut fresh);
            if ends_line {
                self.place = Place::Timestamp;
            }
        }
        fresh
    }

    fn begin_line(&mut self, fresh: &mut Vec<u8>) {
        let word = std::mem::take(&mut self.timestamp);
        let time = str::from_utf8(&word).ok().and_then(|word| word.trim_end().parse().ok());
        self.place = Place::Line;
        match time.map(Timestamp::as_second) {
            // The node's own complaints come without a time.
            None => self.deliver(&word, fresh),
            second if second > self.second => {
                (self.second, self.delivered, self.repeats) = (second, 0, 0);
            }
            second if second < self.second => self.place = Place::EarlierLine,
            Some(_) => {}
        }
    }

    fn deliver(&mut self, mut bytes: &[u8], fresh: &mut Vec<u8>) {
        if self.place == Place::Line {
            let (repeated, rest) = bytes.split_at(self.repeats.min(bytes.len()));
            self.repeats -= repeated.len();
            self.delivered = self.delivered.saturating_add(rest.len());
            bytes = rest;
        }
        fresh.extend_from_slice(bytes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LINES: [(&str, &[u8]); 6] = [
        ("2030-01-01T00:00:01.100000000Z", b"same\n"),
        ("2030-01-01T00:00:01.100000000Z", b"same\n"),
        ("2030-01-01T00:00:02.000000001Z", b"\n"),
        ("2030-01-01T02:00:02.500000000+02:00", b" two  words \xff\n"),
        ("2030-01-01T00:00:02.400000000Z", b"2031-01-01T00:00:00Z a time of its own\n"),
        ("2030-01-01T00:00:07.000000000Z", b"no newline"),
    ];

    fn served(since: Option<Timestamp>) -> Vec<u8> {
        let wanted = LINES.iter().filter(|(time, _)| time.parse().ok() >= since);
        wanted.flat_map(|(time, line)| [time.as_bytes(), b" ", line].concat()).collect()
    }

    #[test]
    fn a_log_cut_at_any_byte_arrives_exactly_once() {
        let whole = served(None);
        for cut in 0..=whole.len() {
            let mut cursor = Cursor::default();
            let mut seen = cursor.feed(&whole[..cut]);
            for size in [1, 7] {
                for chunk in served(cursor.rewind()).chunks(size) {
                    seen.extend(cursor.feed(chunk));
                }
            }
            assert_eq!(seen, LINES.map(|(_, line)| line).concat(), "cut at {cut}");
        }
    }

    #[test]
    fn a_line_stamped_out_of_order_does_not_shift_the_position() {
        let mut cursor = Cursor::default();
        assert_eq!(cursor.feed(b"2030-01-01T00:00:02Z a\n2030-01-01T00:00:01.9Z b\n"), b"a\nb\n");
        cursor.rewind();
        assert_eq!(cursor.feed(b"2030-01-01T00:00:02Z a\n2030-01-01T00:00:02.1Z c\n"), b"c\n");
    }

    #[test]
    fn text_without_a_timestamp_is_kept() {
        let text = format!("unable to retrieve logs\n\n{}\n", "x".repeat(99));
        assert_eq!(Cursor::default().feed(text.as_bytes()), text.as_bytes());
    }
}
