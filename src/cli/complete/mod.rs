//! Completion: the scripts that `--completions` prints, and the answers that they ask for.
//!
//! A script runs `runner --complete SHELL LINE`, with the line up to the cursor. The answer's first
//! line is `files`, `folders` or `words`. Each further one is a word, a tab and a description.

mod bash;
mod offer;

use std::ffi::OsString;

use clap::CommandFactory;
use clap_complete::Shell;

use super::goals::assignment;
use super::options::Parsed;
use super::{Outcome, screen};
use offer::Offer;

/// Not one of clap's options: it is for the scripts alone.
pub(super) const QUESTION: &str = "--complete";

pub(super) fn script(shell: Shell) -> Outcome {
    let mut generated = Vec::new();
    screen::print(&match shell {
        Shell::Bash => include_str!("../../../completions/runner.bash").into(),
        Shell::Zsh => include_str!("../../../completions/_runner").into(),
        Shell::Fish => include_str!("../../../completions/runner.fish").into(),
        _ => {
            clap_complete::generate(shell, &mut Parsed::command(), "runner", &mut generated);
            String::from_utf8_lossy(&generated)
        }
    })
}

/// Whatever is wrong, with the line or the task file, this only offers less.
pub(super) fn answer(question: impl Iterator<Item = OsString>) -> Outcome {
    let question: Vec<String> = question.map(|word| word.to_string_lossy().into()).collect();
    let [shell, line, more @ ..] = &question[..] else { return screen::print("words\n") };
    let (words, current) = split(line);
    let words: Vec<String> =
        words.into_iter().skip_while(|word| assignment(word).is_some()).skip(1).collect();
    let candidates = match offer::offer(&words, &current) {
        Offer::Files => return screen::print("files\n"),
        Offer::Folders => return screen::print("folders\n"),
        Offer::Words(candidates) => candidates,
    };
    let lines = match (shell.as_str(), more) {
        ("bash", [tail, kind]) => bash::replies(candidates, &current, line, tail, kind),
        _ => candidates.iter().map(|it| format!("{}\t{}", it.word, it.description)).collect(),
    };
    screen::print(&lines.iter().fold("words\n".to_owned(), |text, line| text + line + "\n"))
}

/// The finished words, and the one being typed, whose quote may still be open.
fn split(line: &str) -> (Vec<String>, String) {
    let closed = |closer: &&str| shlex::split(&format!("{line}.{closer}"));
    let mut words = ["", "'", "\""].iter().find_map(closed).unwrap_or_default();
    let mut current = words.pop().unwrap_or_default();
    current.pop();
    if let Ok(home) = std::env::var("HOME") {
        let in_home = words.iter_mut().filter(|word| word.starts_with("~/"));
        in_home.for_each(|word| word.replace_range(..1, &home));
    }
    (words, current)
}
