//! Colour, width, and printing that survives a closed pipe.

use std::env;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::process::ExitCode;

use super::options::Colour;
use super::{Failure, Outcome};
use crate::diagnostic::Look;

/// How to draw on `stream`. `--color` wins over `NO_COLOR`, which wins over `CLICOLOR_FORCE`.
pub(super) fn look(choice: Colour, stream: impl AsFd) -> Look {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty());
    let colour = match choice {
        Colour::Always => true,
        Colour::Never => false,
        Colour::Auto if variable("NO_COLOR").is_some() => false,
        Colour::Auto if variable("CLICOLOR_FORCE").is_some_and(|value| value != "0") => true,
        Colour::Auto => {
            rustix::termios::isatty(&stream) && variable("TERM").is_none_or(|term| term != "dumb")
        }
    };
    Look { colour, width: columns(stream).unwrap_or(Look::PLAIN.width) }
}

/// The width of the terminal that `stream` is, or else `COLUMNS`.
pub(super) fn columns(stream: impl AsFd) -> Option<usize> {
    let measured = rustix::termios::tcgetwinsize(stream).ok().map(|size| usize::from(size.ws_col));
    let declared = || env::var("COLUMNS").ok()?.parse().ok().filter(|columns| *columns > 0);
    measured.filter(|columns| *columns > 0).or_else(declared)
}

/// Writes to standard output. A reader that has gone, as `head` does, is no error.
pub(super) fn print(text: &str) -> Outcome {
    print_bytes(text.as_bytes())
}

pub(super) fn print_bytes(bytes: &[u8]) -> Outcome {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::other(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(ExitCode::SUCCESS),
    }
}

pub(super) fn print_json(value: &serde_json::Value) -> Outcome {
    print(&format!("{value:#}\n"))
}

/// Writes a line to standard error, where all that `runner` itself says goes.
pub(super) fn say(line: &str) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

pub(super) fn paint(text: &str, style: console::Style, colour: bool) -> String {
    style.force_styling(colour).apply_to(text).to_string()
}

/// A user's text on one line, with nothing in it that a terminal would act on.
pub(super) fn one_line(text: &str) -> String {
    let words = text.split(|letter: char| letter.is_whitespace() || letter.is_control());
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
}
