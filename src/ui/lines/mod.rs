//! Cuts a task's bytes into lines that are safe to show among other tasks' lines.
//!
//! Colours are kept, and closed and reopened at each line's end. A line that is drawn over keeps
//! its last form. Every other escape sequence is dropped.

use memchr::{memchr, memchr_iter, memchr3};

const ESCAPE: u8 = 0x1b;
const BACKSPACE: u8 = 0x08;
const BELL: u8 = 0x07;
const RESET: &[u8] = b"\x1b[0m";
/// A longer line is handed on in pieces.
const LONGEST_HELD: usize = 128 * 1024;
const LONGEST_SEQUENCE: usize = 128;
const MOST_STYLES: usize = 16;
const TAIL_BYTES: usize = 4096;

#[derive(Default)]
pub(super) struct Lines {
    keeps_colour: bool,
    line: Vec<u8>,
    has_text: bool,
    /// The start of this line has been handed on already.
    begun: bool,
    /// The cursor is back at the start, so more text replaces the line.
    returned: bool,
    /// The colour sequences in force.
    styles: Vec<Vec<u8>>,
    within: Within,
    parameters: Vec<u8>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Within {
    #[default]
    Text,
    Escape,
    Control,
    /// A title, link or picture, which runs until a bell or the next escape.
    String,
}

/// Takes a piece of a line, with no newline, and whether the line ends there.
pub(super) trait Emit: FnMut(&[u8], bool) {}
impl<T: FnMut(&[u8], bool)> Emit for T {}

impl Lines {
    pub fn new(keeps_colour: bool) -> Self {
        Self { keeps_colour, ..Self::default() }
    }

    pub fn push(&mut self, bytes: &[u8], emit: &mut impl Emit) {
        let plain = memchr3(ESCAPE, b'\r', BACKSPACE, bytes).is_none();
        let mut start = 0;
        for end in memchr_iter(b'\n', bytes) {
            let line = &bytes[start..end];
            start = end + 1;
            let is_untouched = self.line.is_empty() && !self.has_text && !self.begun;
            if plain && is_untouched && self.within == Within::Text {
                emit(line, true);
            } else {
                self.take(line, emit);
                self.hand_on(true, emit);
            }
        }
        self.take(&bytes[start..], emit);
    }

    /// The line so far, if there is anything to see.
    pub fn unfinished(&self) -> Option<String> {
        let reset = if self.keeps_colour { "\x1b[0m" } else { "" };
        self.has_text.then(|| String::from_utf8_lossy(&self.line).into_owned() + reset)
    }

    pub fn is_unfinished(&self) -> bool {
        self.has_text
    }

    /// Hands on the line so far, short of a character that has only partly arrived.
    pub fn spill(&mut self, emit: &mut impl Emit) {
        if !self.has_text {
            return;
        }
        let last = self.line.utf8_chunks().last().map_or(0, |chunk| chunk.invalid().len());
        let rest = self.line.split_off(self.line.len() - last);
        self.hand_on(false, emit);
        self.has_text = !rest.is_empty();
        self.line.extend(rest);
    }

    /// Ends the last line, and forgets its colours.
    pub fn end(&mut self, emit: &mut impl Emit) {
        if self.has_text || self.begun {
            self.hand_on(true, emit);
        }
        *self = Self::new(self.keeps_colour);
    }

    fn hand_on(&mut self, ends: bool, emit: &mut impl Emit) {
        if !self.has_text {
            self.line.clear();
        } else if !self.styles.is_empty() {
            self.line.extend(RESET);
        }
        emit(&self.line, ends);
        self.begun = !ends;
        if ends {
            (self.returned, self.within) = (false, Within::Text);
        }
        self.restart();
    }

    fn restart(&mut self) {
        self.line.clear();
        self.line.extend(self.styles.iter().flatten());
        self.has_text = false;
    }

    /// `bytes` holds no newline.
    fn take(&mut self, mut bytes: &[u8], emit: &mut impl Emit) {
        while let Some((&byte, rest)) = bytes.split_first() {
            if self.within == Within::Text && ![ESCAPE, b'\r', BACKSPACE].contains(&byte) {
                let length = memchr3(ESCAPE, b'\r', BACKSPACE, bytes).unwrap_or(bytes.len());
                self.draw_over(emit);
                self.line.extend_from_slice(&bytes[..length]);
                self.has_text = true;
                bytes = &bytes[length..];
            } else {
                self.take_control(byte, emit);
                bytes = rest;
            }
            match self.has_text {
                _ if self.line.len() <= LONGEST_HELD => {}
                true => self.spill(emit),
                false => self.restart(),
            }
        }
    }

    fn draw_over(&mut self, emit: &mut impl Emit) {
        if std::mem::take(&mut self.returned) {
            if std::mem::take(&mut self.begun) {
                emit(b"", true);
            }
            self.restart();
        }
    }

    fn take_control(&mut self, byte: u8, emit: &mut impl Emit) {
        match (self.within, byte) {
            (_, ESCAPE) => self.within = Within::Escape,
            (Within::Text, BACKSPACE) => self.rub_out(),
            (Within::Text, _) => self.returned = self.has_text || self.begun,
            (Within::Escape, b'[') => {
                self.within = Within::Control;
                self.parameters.clear();
            }
            (Within::Escape, b']' | b'P' | b'X' | b'^' | b'_') => self.within = Within::String,
            (Within::Control, 0x20..0x40) if self.parameters.len() < LONGEST_SEQUENCE => {
                self.parameters.push(byte);
            }
            (Within::Control, _) => {
                self.within = Within::Text;
                self.obey(byte, emit);
            }
            (Within::Escape, 0x20..0x30) => {}
            (Within::Escape, _) | (Within::String, BELL) => self.within = Within::Text,
            (Within::String, _) => {}
        }
    }

    fn obey(&mut self, command: u8, emit: &mut impl Emit) {
        let numbers = |bytes: &[u8]| bytes.iter().all(|byte| matches!(byte, b'0'..=b';'));
        match (command, self.parameters.as_slice()) {
            (b'm', parameters) if self.keeps_colour && numbers(parameters) => self.restyle(),
            (b'G', b"" | b"0" | b"1") => self.returned = self.has_text || self.begun,
            (b'K', b"1" | b"2") => {
                self.returned = true;
                self.draw_over(emit);
            }
            (b'K' | b'J', _) => self.draw_over(emit),
            _ => {}
        }
    }

    fn restyle(&mut self) {
        let sequence = [b"\x1b[", self.parameters.as_slice(), b"m"].concat();
        self.line.extend(&sequence);
        if self.parameters.iter().all(|byte| matches!(byte, b'0' | b';')) {
            return self.styles.clear();
        }
        self.styles.retain(|style| *style != sequence);
        if self.styles.len() == MOST_STYLES {
            self.styles.remove(0);
        }
        self.styles.push(sequence);
    }

    /// Takes back the last character, unless a colour sequence is in the way.
    fn rub_out(&mut self) {
        let recent = &self.line[self.line.len().saturating_sub(LONGEST_SEQUENCE + 3)..];
        if recent.ends_with(b"m") && memchr(ESCAPE, recent).is_some() {
            return;
        }
        let Some(last) = recent.utf8_chunks().last() else { return };
        let length = match last.invalid() {
            [] => last.valid().chars().next_back().map_or(0, char::len_utf8),
            broken => broken.len(),
        };
        self.line.truncate(self.line.len() - length);
    }
}

/// The last few thousand bytes of some output.
#[derive(Default)]
pub(crate) struct Tail {
    bytes: Vec<u8>,
    cut: bool,
}

impl Tail {
    pub fn push(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(&bytes[bytes.len().saturating_sub(TAIL_BYTES + 1)..]);
        if self.bytes.len() > TAIL_BYTES {
            self.bytes.drain(..self.bytes.len() - TAIL_BYTES);
            self.cut = true;
        }
    }

    pub fn lines(&self, most: usize, keeps_colour: bool) -> Vec<String> {
        let mut found = Vec::new();
        let mut emit = |line: &[u8], _| found.push(String::from_utf8_lossy(line).into_owned());
        let mut lines = Lines::new(keeps_colour);
        lines.push(&self.bytes, &mut emit);
        lines.end(&mut emit);
        while found.pop_if(|line| line.trim().is_empty()).is_some() {}
        let torn = usize::from(self.cut && found.len() > 1);
        found.split_off(found.len().saturating_sub(most).max(torn))
    }
}

#[cfg(test)]
mod tests;
