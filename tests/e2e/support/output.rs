//! How a run ended. Each assertion shows the whole output when it fails.

use std::fmt;

#[derive(Clone, Debug)]
pub struct Output {
    pub stdout: String,
    pub stderr: String,
    /// As a shell reports it: 128+N after signal N.
    pub code: i32,
    /// The signal that ended the process, if one did.
    pub signal: Option<i32>,
}

impl Output {
    #[track_caller]
    fn check(self, holds: impl FnOnce(&Self) -> bool, expected: fmt::Arguments<'_>) -> Self {
        assert!(holds(&self), "expected {expected}\n{self}");
        self
    }

    #[track_caller]
    pub fn succeeds(self) -> Self {
        self.exits(0)
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        self.check(|it| it.code == code, format_args!("exit code {code}"))
    }

    /// Succeeded, with exactly this on standard output.
    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        self.succeeds().stdout_is(text)
    }

    #[track_caller]
    pub fn stdout_is(self, text: &str) -> Self {
        self.check(|it| it.stdout == text, format_args!("stdout to be {text:?}"))
    }

    #[track_caller]
    pub fn stdout_has(self, text: &str) -> Self {
        self.check(|it| it.stdout.contains(text), format_args!("{text:?} in stdout"))
    }

    #[track_caller]
    pub fn stdout_lacks(self, text: &str) -> Self {
        self.check(|it| !it.stdout.contains(text), format_args!("no {text:?} in stdout"))
    }

    #[track_caller]
    pub fn stderr_is(self, text: &str) -> Self {
        self.check(|it| it.stderr == text, format_args!("stderr to be {text:?}"))
    }

    /// Finds a message also where it was wrapped to the width.
    #[track_caller]
    pub fn stderr_has(self, text: &str) -> Self {
        self.check(|it| it.says(text), format_args!("{text:?} in stderr"))
    }

    #[track_caller]
    pub fn stderr_lacks(self, text: &str) -> Self {
        self.check(|it| !it.says(text), format_args!("no {text:?} in stderr"))
    }

    fn says(&self, text: &str) -> bool {
        let words = self.stderr.split_whitespace().filter(|word| *word != "│");
        self.stderr.contains(text) || words.collect::<Vec<_>>().join(" ").contains(text)
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        match serde_json::from_str(&self.stdout) {
            Ok(value) => value,
            Err(error) => panic!("stdout is not JSON: {error}\n{self}"),
        }
    }
}

impl fmt::Display for Output {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { stdout, stderr, code, .. } = self;
        write!(formatter, "--- exit code {code}\n--- stdout\n{stdout}--- stderr\n{stderr}")
    }
}
