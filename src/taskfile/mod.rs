//! From the text of task files to checked, immutable definitions with spans. Runs nothing.

mod compiled;
pub(crate) mod events;
mod find;
mod instance;
mod lexical;
mod link;
mod load;
mod parse;
mod project;
mod settings;
pub(crate) mod syntax;
mod task;

pub(crate) use find::{FILE_NAMES, find};
pub(crate) use instance::Instance;
pub(crate) use load::{Source, load, load_uncached, read_bytes, read_text};
pub(crate) use parse::parse_port;
pub(crate) use project::{Project, Queue, Scope, Trigger};
pub(crate) use settings::*;
pub(crate) use task::*;

/// The most tasks in a project, and the most task instances in a wave.
pub(crate) const MAX_INSTANCES: usize = 100_000;
/// The deepest nesting of blocks and of includes.
pub(crate) const MAX_DEPTH: usize = 64;
pub(crate) const MAX_FILE_BYTES: u64 = 8 << 20;

/// Variables that every template can use.
pub(crate) const BUILT_IN: [&str; 12] = [
    "env",
    "root",
    "invocation_dir",
    "os",
    "arch",
    "cpus",
    "task",
    "event",
    "events",
    "changed",
    "item",
    "attempt",
];

pub(crate) fn default_shell() -> Vec<String> {
    vec!["sh".into(), "-ec".into()]
}
