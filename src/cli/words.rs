//! Picking `runner`'s own options out of the words, for clap to read.
//!
//! Only the task file can tell whose word `--force` is in `runner deploy --force`, so clap cannot
//! be given the whole command line.

use std::sync::LazyLock;

use clap::{Arg, Command, CommandFactory, FromArgMatches};

use super::options::Parsed;
use super::{Failure, action};

/// The words that have not been read yet.
pub(super) type Words<'a> = std::iter::Peekable<std::slice::Iter<'a, String>>;

/// Built only when an option needs it, which the commonest command lines do not.
pub(super) static COMMAND: LazyLock<Command> = LazyLock::new(|| {
    let mut command = Parsed::command();
    command.build();
    command
});

pub(super) fn is_option(word: &str) -> bool {
    word.strip_prefix('-').is_some_and(|rest| {
        !rest.is_empty() && !rest.starts_with(|first: char| first.is_ascii_digit())
    })
}

pub(super) fn is_action(arg: &Arg) -> bool {
    let mut groups = COMMAND.get_groups().filter(|group| group.get_id() == "Actions");
    groups.any(|group| group.get_args().any(|id| id == arg.get_id()))
}

/// The options that `word` names (`-kj4` names two), and whether it holds the last one's value.
pub(super) fn named_by(word: &str) -> (Vec<&'static Arg>, bool) {
    if let Some(long) = word.strip_prefix("--") {
        let name = long.split('=').next().unwrap_or(long);
        let is_it = |arg: &&Arg| {
            arg.get_long_and_visible_aliases().is_some_and(|names| names.contains(&name))
        };
        return (COMMAND.get_arguments().find(is_it).into_iter().collect(), name != long);
    }
    let mut found = Vec::new();
    let mut letters = word.chars().skip(1);
    for letter in letters.by_ref() {
        let arg = COMMAND.get_arguments().find(|arg| arg.get_short() == Some(letter));
        found.extend(arg);
        if arg.is_none_or(takes_value) {
            break;
        }
    }
    (found, letters.next().is_some())
}

pub(super) fn takes_value(arg: &Arg) -> bool {
    arg.get_action().takes_values() && !arg.is_require_equals_set()
}

#[derive(Clone, Default)]
pub(super) struct OptionWords {
    /// What clap is to read, but for the next field.
    words: Vec<String>,
    /// The action that takes operands, and those. It goes last, so `--logs --follow db` works.
    with_operands: Vec<String>,
    /// Long names, in the order given.
    pub actions: Vec<String>,
    pub options: Vec<String>,
}

impl OptionWords {
    /// Takes `word`, and its value out of `rest`.
    pub fn take(&mut self, word: &str, rest: &mut Words<'_>) {
        if let Some(option) = Common::read(word) {
            self.options.push(option.name().to_owned());
            return self.words.push(word.to_owned());
        }
        let (named, holds_value) = named_by(word);
        for arg in &named {
            let list = if is_action(arg) { &mut self.actions } else { &mut self.options };
            list.extend(arg.get_long().map(str::to_owned));
        }
        let hungry = named.last().filter(|arg| takes_value(arg));
        if hungry.is_some_and(|arg| is_action(arg)) {
            self.words.append(&mut self.with_operands);
            return match word.split_once('=') {
                Some((option, value)) => self.with_operands.extend([option, value].map(Into::into)),
                None => self.with_operands.push(word.to_owned()),
            };
        }
        self.words.push(word.to_owned());
        if let Some(arg) = hungry.filter(|_| !holds_value) {
            // `-j build` has no number, as under make.
            let is_value = |next: &&String| arg.get_id() != "jobs" || next.parse::<i64>().is_ok();
            self.words.extend(rest.next_if(is_value).cloned());
        }
    }

    /// Takes every `-f` and `-C` among `words`, whoever they were meant for.
    pub fn take_finding(&mut self, words: &[String]) {
        let finds = |arg: &&Arg| arg.get_help_heading() == Some("Find");
        let mut words = words.iter().peekable();
        while let Some(word) = words.next() {
            if is_option(word) && named_by(word).0.iter().any(finds) {
                self.take(word, &mut words);
            }
        }
    }

    /// The action that takes operands, and how many it has so far.
    pub fn operands(&self) -> Option<(&'static Arg, usize)> {
        let (option, operands) = self.with_operands.split_first()?;
        Some((named_by(option).0.pop()?, operands.len()))
    }

    /// False if no action that was given takes operands.
    pub fn take_operand(&mut self, word: &str) -> bool {
        let takes = !self.with_operands.is_empty();
        self.with_operands.extend(takes.then(|| word.to_owned()));
        takes
    }

    /// The action given, if its words are not tasks.
    pub fn action_without_goals(&self) -> Option<&str> {
        self.actions.iter().map(String::as_str).find(|name| !action::TAKE_GOALS.contains(name))
    }

    pub fn finding_count(&self) -> usize {
        self.options.iter().filter(|name| *name == "file" || *name == "directory").count()
    }

    /// Keeps `--help` from clap, and says whether it was given.
    pub fn take_help(&mut self) -> bool {
        self.words.extract_if(.., |word| word == "--help" || word == "-h").count() > 0
    }

    pub fn wants_help(&self) -> bool {
        self.options.iter().any(|name| name == "help" || name == "version")
    }

    pub fn parse(&self) -> Result<Parsed, Failure> {
        if !self.wants_help() {
            action::check_together(&self.actions, &self.options, || {
                let all = COMMAND.get_arguments().filter(|arg| is_action(arg));
                all.filter_map(Arg::get_long).collect()
            })?;
        }
        Ok(self.parse_alone()?)
    }

    /// Reads each option without asking whether it goes with the action.
    pub fn parse_alone(&self) -> Result<Parsed, clap::Error> {
        self.parse_common().map_or_else(|| self.parse_by_clap(), Ok)
    }

    fn parse_by_clap(&self) -> Result<Parsed, clap::Error> {
        let words = self.words.iter().chain(&self.with_operands).map(String::as_str);
        let matches = COMMAND.clone().try_get_matches_from(["runner"].into_iter().chain(words))?;
        Parsed::from_arg_matches(&matches)
    }

    fn parse_common(&self) -> Option<Parsed> {
        let mut parsed = Parsed::default();
        for word in self.words.iter().chain(&self.with_operands) {
            match Common::read(word)? {
                Common::Silent => parsed.options.silent = true,
                Common::Jobs(jobs) => parsed.options.jobs = Some(jobs),
            }
        }
        Some(parsed)
    }
}

/// The two spellings that are read without building clap's command.
enum Common {
    Silent,
    Jobs(usize),
}

impl Common {
    fn read(word: &str) -> Option<Self> {
        match word {
            "-s" => Some(Self::Silent),
            _ => word.strip_prefix("-j")?.parse().ok().map(Self::Jobs),
        }
    }

    fn name(&self) -> &'static str {
        match self {
            Self::Silent => "silent",
            Self::Jobs(_) => "jobs",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_short_cut_reads_what_clap_reads() {
        for line in ["", "-s", "-j4", "-j0 -s -s", "-j2 -j3"] {
            let mut given = OptionWords::default();
            line.split_whitespace().for_each(|word| given.take(word, &mut [].iter().peekable()));
            assert_eq!(given.parse_common(), Some(given.parse_by_clap().unwrap()), "{line}");
        }
    }

    #[test]
    fn every_option_goes_with_some_action() {
        Parsed::command().debug_assert();
        let (actions, options): (Vec<_>, Vec<_>) =
            COMMAND.get_arguments().partition(|arg| is_action(arg));
        for option in options.iter().filter(|arg| arg.get_help_heading().is_some()) {
            let option = option.get_long().unwrap();
            let mut homes = actions.iter().map(|arg| arg.get_long()).chain([None]);
            assert!(homes.any(|action| action::accepts(action, option)), "--{option}");
        }
    }
}
