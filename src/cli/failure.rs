//! Why a command line did not succeed, and its exit code.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use super::options::Colour;
use super::screen;
use crate::diagnostic::{Problem, Problems};

/// An action that has already said what went wrong returns its code as `Ok`.
pub(super) type Outcome = Result<ExitCode, Failure>;

#[derive(Debug)]
pub(super) enum Failure {
    /// Worded by clap. `--help` and `--version` end here too.
    Usage(clap::Error),
    /// A wrong command line or task file: exit code 2. `?` makes this of any `Problem`.
    Invalid(Problems),
    /// Anything else: exit code 1.
    Other(Problems),
}

impl Failure {
    pub fn other(message: impl Display) -> Self {
        Self::Other(Problem::new(message.to_string()).into())
    }

    pub fn report(self, colour: Colour) -> ExitCode {
        let look = screen::look(colour, io::stderr());
        let styled = |error: clap::Error, coloured: bool| match coloured {
            true => error.render().ansi().to_string(),
            false => error.render().to_string(),
        };
        let (text, code) = match self {
            Self::Usage(help) if !help.use_stderr() => {
                let help = styled(help, screen::look(colour, io::stdout()).colour);
                return screen::print(&help).unwrap_or_else(|failure| failure.report(colour));
            }
            Self::Usage(error) => (styled(error, look.colour), 2),
            Self::Invalid(problems) => (problems.draw(look), 2),
            Self::Other(problems) => (problems.draw(look), 1),
        };
        let _ = io::stderr().write_all(text.as_bytes());
        ExitCode::from(code)
    }
}

impl From<Problems> for Failure {
    fn from(problems: Problems) -> Self {
        Self::Invalid(problems)
    }
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Invalid(problem.into())
    }
}

impl From<clap::Error> for Failure {
    fn from(error: clap::Error) -> Self {
        Self::Usage(error)
    }
}
