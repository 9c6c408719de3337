//! Every option, as clap sees it. The words that name tasks never reach clap.

use std::path::PathBuf;

use clap::{Args, Parser, ValueEnum};

use crate::ui::OutputMode;

pub(super) const USAGE: &str =
    "runner [OPTION...] [NAME=value...] [TASK [ARGUMENT...]]... [-- ARGUMENT...]";
const WORDS: &str = "\
Tasks run one after another, and a name may hold `*`. A task takes as many of the following words \
as it has arguments: by position, as NAME=value or as --NAME value. Any other NAME=value overrides \
a variable. Words after `--` go to the last task.";

#[derive(Debug, Default, PartialEq, Parser)]
#[command(name = "runner", version, about = "Run the tasks in runner.kdl")]
#[command(override_usage = USAGE, after_help = WORDS, max_term_width = 100)]
pub(super) struct Parsed {
    #[command(flatten)]
    pub options: Options,
    #[command(flatten)]
    pub actions: Actions,
}

/// The options that change how an action is done. `Action::accepts` says which go with which.
#[derive(Clone, Debug, Default, PartialEq, Args)]
#[command(about = None, long_about = None)]
pub(super) struct Options {
    /// Run up to N commands at once; 0 or no number means no limit
    #[arg(short, long, value_name = "N", help_heading = "Run", overrides_with = "jobs")]
    #[arg(num_args = 0..=1, default_missing_value = "0")]
    pub jobs: Option<usize>,
    /// Run the named tasks together
    #[arg(short, long, help_heading = "Run")]
    pub parallel: bool,
    /// After a failure, go on with all that does not need the failed task
    #[arg(short, long, help_heading = "Run", conflicts_with = "fail_fast")]
    pub keep_going: bool,
    /// After a failure, cancel what is running
    #[arg(long, help_heading = "Run")]
    pub fail_fast: bool,
    /// Run tasks even if they are up to date
    #[arg(short = 'B', long, help_heading = "Run")]
    pub force: bool,
    /// Print the commands and run none
    #[arg(short = 'n', long, help_heading = "Run")]
    pub dry_run: bool,
    /// Leave out what the named tasks need
    #[arg(long, help_heading = "Run")]
    pub no_deps: bool,
    /// Start no task through `on`
    #[arg(long, help_heading = "Run")]
    pub no_triggers: bool,
    /// Answer yes to every `confirm`
    #[arg(short, long, help_heading = "Run")]
    pub yes: bool,
    /// Run Kubernetes tasks on this machine
    #[arg(long, help_heading = "Run")]
    pub local: bool,
    /// With --watch: look for changes by polling
    #[arg(long, help_heading = "Run", display_order = 101)]
    pub poll: bool,
    /// With --watch: clear the screen before each rerun
    #[arg(long, help_heading = "Run", display_order = 102)]
    pub clear: bool,

    /// Use this task file
    #[arg(short, long, value_name = "PATH", help_heading = "Find")]
    pub file: Option<PathBuf>,
    /// Change to this folder first
    #[arg(short = 'C', long, value_name = "DIR", help_heading = "Find")]
    #[arg(value_hint = clap::ValueHint::DirPath)]
    pub directory: Option<PathBuf>,

    /// How to show the tasks' output
    #[arg(long, value_name = "MODE", help_heading = "Output", overrides_with = "output")]
    #[arg(value_enum, default_value_t, hide_default_value = true)]
    pub output: OutputMode,
    /// Show only the tasks' output and errors
    #[arg(short, long, visible_alias = "quiet", help_heading = "Output")]
    #[arg(overrides_with = "silent", conflicts_with = "verbose")]
    pub silent: bool,
    /// Say more about what runs and why
    #[arg(short, long, help_heading = "Output", overrides_with = "verbose")]
    pub verbose: bool,
    /// When to use colour
    #[arg(long, value_name = "WHEN", help_heading = "Output", overrides_with = "color")]
    #[arg(value_enum, default_value_t, hide_default_value = true)]
    pub color: Colour,
    /// Print a listing as JSON
    #[arg(long, help_heading = "Output")]
    pub json: bool,
    /// Write every event to PATH, as JSON Lines
    #[arg(long, value_name = "PATH", help_heading = "Output")]
    pub events: Option<PathBuf>,
    /// Write a Chrome trace of the run to PATH
    #[arg(long, value_name = "PATH", help_heading = "Output")]
    pub trace: Option<PathBuf>,
    /// Write a JUnit report of the run to PATH
    #[arg(long, value_name = "PATH", help_heading = "Output")]
    pub junit: Option<PathBuf>,

    /// With --logs: keep printing as more is written
    #[arg(long, help_heading = "Inspect", display_order = 101)]
    pub follow: bool,
    /// With --push: items with a higher number are taken first
    #[arg(long, value_name = "N", help_heading = "Queues", display_order = 101)]
    #[arg(allow_negative_numbers = true)]
    pub priority: Option<i64>,
}

/// The options that say what to do. At most one is given, except in `--fmt --check`.
#[derive(Debug, Default, PartialEq, Args)]
#[command(about = None, long_about = None)]
pub(super) struct Actions {
    /// Fire an event, and run what it triggers
    #[arg(long, value_name = "EVENT", help_heading = "Run")]
    pub trigger: Option<String>,
    /// Go on from a pipeline's first unfinished phase
    #[arg(long, value_name = "PIPELINE", help_heading = "Run")]
    pub resume: Option<String>,
    /// Run again when files change
    #[arg(short, long, help_heading = "Run")]
    pub watch: bool,

    /// List the tasks, services, pipelines and queues
    #[arg(short, long, help_heading = "Inspect")]
    pub list: bool,
    /// Print only the tasks' names
    #[arg(long, help_heading = "Inspect")]
    pub summary: bool,
    /// Print a task's definition
    #[arg(long, value_name = "TASK", help_heading = "Inspect")]
    pub show: Option<String>,
    /// Print one variable's value, or all of them
    #[arg(long, value_name = "VAR", help_heading = "Inspect")]
    pub evaluate: Option<Option<String>>,
    /// Draw the graph of the named tasks, or of all
    #[arg(long, value_name = "FORMAT", help_heading = "Inspect", require_equals = true)]
    pub graph: Option<Option<GraphFormat>>,
    /// Explain why the named tasks would run, or would not
    #[arg(long, help_heading = "Inspect")]
    pub why: bool,
    /// Exit with 0 if the named tasks are up to date, else with 1
    #[arg(short, long, help_heading = "Inspect")]
    pub question: bool,
    /// Look for errors in the task file
    #[arg(long, help_heading = "Inspect")]
    pub check: bool,
    /// Show past runs of one task, or of all
    #[arg(long, value_name = "TASK", help_heading = "Inspect")]
    pub history: Option<Option<String>>,
    /// Show what is running, and each task's last result
    #[arg(long, help_heading = "Inspect")]
    pub status: bool,
    /// Print a task's kept output
    #[arg(long, value_name = "TASK", help_heading = "Inspect")]
    pub logs: Option<String>,

    /// Start the named services or tasks in the background
    #[arg(long, help_heading = "Background")]
    pub start: bool,
    /// Stop these, or all of the project's
    #[arg(long, value_name = "NAME", help_heading = "Background", num_args = 0..)]
    pub stop: Option<Vec<String>>,
    /// Stop these and start them again
    #[arg(long, value_name = "NAME", help_heading = "Background", num_args = 0..)]
    pub restart: Option<Vec<String>>,
    /// Let these be started again
    #[arg(long, value_name = "NAME", help_heading = "Background", num_args = 0..)]
    pub enable: Option<Vec<String>>,
    /// Keep these from being started
    #[arg(long, value_name = "NAME", help_heading = "Background", num_args = 0..)]
    pub disable: Option<Vec<String>>,
    /// Cancel a task that is running
    #[arg(long, value_name = "TASK", help_heading = "Background")]
    pub cancel: Option<String>,
    /// Write a line to a running task's standard input
    #[arg(long, value_names = ["NAME", "TEXT"], help_heading = "Background")]
    #[arg(allow_hyphen_values = true)]
    pub send: Option<Vec<String>>,
    /// Stop the supervisor and all that it runs
    #[arg(long, help_heading = "Background")]
    pub shutdown: bool,
    /// Print the shell hook that `autostop` needs
    #[arg(long, value_name = "SHELL", help_heading = "Background")]
    pub activate: Option<HookShell>,

    /// Run a queue's worker until the queue is empty
    #[arg(long, value_name = "QUEUE", help_heading = "Queues")]
    pub drain: Option<String>,
    /// Show a queue's items
    #[arg(long, value_name = "QUEUE", help_heading = "Queues")]
    pub queue: Option<String>,
    /// Put a queue's dead items back
    #[arg(long, value_name = "QUEUE", help_heading = "Queues")]
    pub requeue: Option<String>,
    /// Add an item to a queue; `-` reads one item a line
    #[arg(long, value_names = ["QUEUE", "ITEM"], help_heading = "Queues")]
    #[arg(allow_hyphen_values = true)]
    pub push: Option<Vec<String>>,

    /// Write a first runner.kdl
    #[arg(long, help_heading = "Set up")]
    pub init: bool,
    /// Print a justfile, Makefile, Taskfile.yml, package.json or cmdorc.toml as KDL
    #[arg(long, value_name = "FILE", help_heading = "Set up")]
    pub import: Option<PathBuf>,
    /// Format the task file; with --check, only say whether it is formatted
    #[arg(long, help_heading = "Set up")]
    pub fmt: bool,
    /// Pick a task from a list, and run it
    #[arg(long, help_heading = "Set up")]
    pub choose: bool,
    /// Print a shell's completion script
    #[arg(long, value_name = "SHELL", help_heading = "Set up")]
    pub completions: Option<clap_complete::Shell>,
    /// Print a manual page
    #[arg(long, value_name = "PAGE", help_heading = "Set up")]
    pub man: Option<Option<ManPage>>,
    /// Delete fingerprints and cached outputs; history and queues stay
    #[arg(long, help_heading = "Set up")]
    pub clean: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub(super) enum Colour {
    #[default]
    Auto,
    Always,
    Never,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(super) enum GraphFormat {
    Tree,
    Dot,
    Mermaid,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(super) enum HookShell {
    Bash,
    Zsh,
    Fish,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(super) enum ManPage {
    Runner,
    #[value(name = "runner.kdl")]
    TaskFile,
}
