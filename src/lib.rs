//! A task runner: one `runner.kdl` describes a project's commands as a graph of events.

pub mod exec;
mod files;
mod fresh;
mod import;
mod layout;
mod outside;
mod record;
mod schedule;
mod store;
mod supervisor;
mod sys;
mod template;
mod text;
mod watch;
