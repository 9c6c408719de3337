//! One pattern: the folder that it starts from, and the names to match below it.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::name::{NamePattern, class_length};
use super::paths::{below, resolve};
use crate::store::StateDir;

const SPECIAL: [char; 7] = ['*', '?', '[', ']', '{', '}', '\\'];
const MAX_LENGTH: usize = 4096;
const MAX_ALTERNATIVES: usize = 1024;

/// Says what is wrong with a pattern as someone wrote it.
pub(crate) fn check_pattern(written: &str) -> Result<(), String> {
    let text = written.strip_prefix('!').unwrap_or(written);
    Pattern::parse(Path::new("/"), text)?;
    if is_literal(text) {
        return Ok(());
    }
    globset::Glob::new(text).map(drop).map_err(|error| error.kind().to_string())
}

/// The pattern that matches just this path.
pub(crate) fn escape(path: &str) -> String {
    let mut pattern = String::with_capacity(path.len());
    for c in path.chars() {
        if SPECIAL.contains(&c) || (c == '!' && pattern.is_empty()) {
            pattern.push('\\');
        }
        pattern.push(c);
    }
    pattern
}

/// Whether the pattern is a plain path, usable as it stands.
pub(crate) fn is_literal(pattern: &str) -> bool {
    !pattern.starts_with('!') && !pattern.contains(SPECIAL)
}

#[derive(Clone, Debug)]
enum Segment {
    /// `**`
    Deep,
    Name(NamePattern),
}

/// A pattern without braces. A *position* in it is the number of segments already matched; the
/// position after the last one is inside a named folder, where everything matches.
#[derive(Clone, Debug)]
pub(super) struct Pattern {
    /// The absolute path up to the first wildcard.
    pub base: PathBuf,
    /// The same place as results spell it.
    pub shown: PathBuf,
    segments: Vec<Segment>,
}

/// One way in which a name matches.
pub(super) struct Step {
    /// A file of this name is a match.
    pub is_match: bool,
    /// The position inside a folder of this name.
    pub inside: Option<usize>,
    pub spelled_out: bool,
}

impl Pattern {
    /// One pattern for each alternative of `text`.
    pub fn parse(dir: &Path, text: &str) -> Result<Vec<Self>, String> {
        if text.is_empty() {
            return Err("it is empty".into());
        }
        if text.contains('\0') {
            return Err("a path cannot hold a NUL character".into());
        }
        if text.len() > MAX_LENGTH {
            return Err(format!("it is longer than {MAX_LENGTH} bytes"));
        }
        if !text.contains(['{', '\\']) {
            return Ok(vec![Self::parse_alternative(dir, text)?]);
        }
        let alternatives = expand_braces(text)?;
        let alternatives = alternatives.iter().filter(|text| !text.is_empty());
        let patterns = alternatives.map(|text| Self::parse_alternative(dir, text));
        // The braces or backslashes may be part of a file's name.
        patterns.chain([Ok(Self::new(dir, text.into(), Vec::new()))]).collect()
    }

    fn parse_alternative(dir: &Path, text: &str) -> Result<Self, String> {
        let mut start = PathBuf::with_capacity(text.len());
        start.push(if text.starts_with('/') { "/" } else { "" });
        let mut segments = Vec::new();
        for part in text.split('/').filter(|part| !matches!(*part, "" | ".")) {
            if segments.is_empty() && !part.contains(SPECIAL) {
                start.push(part);
                continue;
            }
            let name = NamePattern::parse(part);
            match name.literal() {
                Some(literal) if segments.is_empty() => start.push(literal),
                Some("..") => return Err("`..` cannot follow a wildcard".into()),
                _ if part != "**" => segments.push(Segment::Name(name)),
                _ if matches!(segments.last(), Some(Segment::Deep)) => {}
                _ => segments.push(Segment::Deep),
            }
        }
        if text.ends_with('/') && matches!(segments.last(), Some(Segment::Name(_))) {
            segments.push(Segment::Deep);
        }
        Ok(Self::new(dir, start, segments))
    }

    fn new(dir: &Path, start: PathBuf, segments: Vec<Segment>) -> Self {
        let base = resolve(dir, &start);
        let shown = below(&base, dir).map_or(start, Path::to_owned);
        Self { base, shown, segments }
    }

    /// Whether the base is all there is to it.
    pub fn is_plain(&self) -> bool {
        self.segments.is_empty()
    }

    /// Whether everything matches from this position on.
    pub fn takes_all(&self, position: usize) -> bool {
        matches!(self.segments.get(position..), Some([] | [Segment::Deep]))
    }

    /// Reports each way in which `name` matches at `position`.
    pub fn step(&self, position: usize, name: &OsStr, mut report: impl FnMut(Step)) {
        let name = name.as_bytes();
        let open_to_wildcards = name != b".git" && name != StateDir::NAME.as_bytes();
        let mut position = position;
        if !matches!(self.segments.get(position), Some(Segment::Name(_))) {
            if open_to_wildcards {
                let is_match = self.takes_all(position);
                report(Step { is_match, inside: Some(position), spelled_out: false });
            }
            position += 1;
        }
        let Some(Segment::Name(pattern)) = self.segments.get(position) else { return };
        let spelled_out = pattern.spells(name);
        if spelled_out || (open_to_wildcards && pattern.matches_by_wildcard(name)) {
            let is_match = position + 1 == self.segments.len();
            let inside = (!is_match || spelled_out).then_some(position + 1);
            report(Step { is_match, inside, spelled_out });
        }
    }

    /// Whether `path` matches as a file, and the positions inside it as a folder.
    fn follow(&self, path: &Path) -> (bool, Vec<usize>) {
        let Some(names) = below(path, &self.base) else { return (false, Vec::new()) };
        let (mut is_match, mut positions) = (self.is_plain(), vec![0]);
        for name in names {
            is_match = false;
            for position in std::mem::take(&mut positions) {
                self.step(position, name, |step| {
                    is_match |= step.is_match;
                    positions.extend(step.inside.filter(|inside| !positions.contains(inside)));
                });
            }
        }
        (is_match, positions)
    }

    pub fn matches(&self, file: &Path) -> bool {
        self.follow(file).0
    }

    /// Whether everything in `folder` matches.
    pub fn covers(&self, folder: &Path) -> bool {
        self.follow(folder).1.into_iter().any(|position| self.takes_all(position))
    }

    /// Whether anything in `folder` can match.
    pub fn reaches(&self, folder: &Path) -> bool {
        self.base.starts_with(folder) || !self.follow(folder).1.is_empty()
    }
}

fn expand_braces(text: &str) -> Result<Vec<String>, String> {
    let (mut done, mut pending) = (Vec::new(), vec![text.to_owned()]);
    while let Some(text) = pending.pop() {
        match first_closed_group(&text) {
            Some((before, choices, after)) => {
                pending.extend(choices.iter().map(|choice| [before, choice, after].concat()));
            }
            None => done.push(text),
        }
        if done.len() + pending.len() > MAX_ALTERNATIVES {
            return Err(format!("its braces make more than {MAX_ALTERNATIVES} alternatives"));
        }
    }
    Ok(done)
}

/// Splits at the first `{…}` to close: what is before it, its choices, and what is after it.
fn first_closed_group(text: &str) -> Option<(&str, Vec<&str>, &str)> {
    let mut marks = Vec::new();
    let mut at = 0;
    loop {
        match text.as_bytes().get(at)? {
            b'\\' => at += 1,
            b'[' => at += class_length(&text[at + 1..]),
            b'{' => marks = vec![at],
            b',' if !marks.is_empty() => marks.push(at),
            b'}' if let Some(&open) = marks.first() => {
                marks.push(at);
                let choices = marks.windows(2).map(|pair| &text[pair[0] + 1..pair[1]]);
                return Some((&text[..open], choices.collect(), &text[at + 1..]));
            }
            _ => {}
        }
        at += 1;
    }
}
