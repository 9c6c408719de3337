//! Who reads a rendered template.

use serde::{Deserialize, Serialize};

const POSIX_SHELLS: &str = "ash bash dash ksh ksh93 mksh oksh pdksh posh sh yash zsh";

/// Decides how values are quoted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Dialect {
    /// Variables, environment values and paths: no quoting.
    Text,
    Shell,
    /// Any other interpreter: each value needs `| tojson` or `| raw`.
    Foreign,
}

impl Dialect {
    /// By the script's `#!` line, or else by the shell's command line (empty for the default).
    pub(crate) fn of_script(script: &str, shell: &[String]) -> Self {
        let program = match script.strip_prefix("#!") {
            Some(rest) => interpreter(rest.lines().next().unwrap_or("").split_whitespace()),
            None if shell.is_empty() => return Self::Shell,
            None => interpreter(shell.iter().map(String::as_str)),
        };
        let name = program.unwrap_or("");
        let unversioned = name.trim_end_matches(|c: char| c.is_ascii_digit() || ".-".contains(c));
        if POSIX_SHELLS.split(' ').any(|shell| shell == unversioned) {
            Self::Shell
        } else {
            Self::Foreign
        }
    }
}

/// The file name of the program that ends up running, seen through `env` and `busybox`.
fn interpreter<'a>(mut words: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    loop {
        let word = words.next()?;
        let word = word.strip_prefix("-S").or(word.strip_prefix("--split-string=")).unwrap_or(word);
        let name = word.rsplit('/').next().unwrap_or(word);
        if matches!(word, "-u" | "--unset" | "-C" | "--chdir" | "-P") {
            words.next();
        } else if !(word.starts_with('-')
            || word.contains('=')
            || matches!(name, "" | "env" | "busybox"))
        {
            return Some(name);
        }
    }
}
