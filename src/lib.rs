//! A task runner: one `runner.kdl` describes a project's commands as a graph of events.

mod cli;
mod diagnostic;
mod engine;
pub mod exec;
mod files;
mod fresh;
mod graph;
mod import;
mod layout;
mod notice;
mod orchestrator;
mod outside;
mod record;
mod resolve;
mod schedule;
mod store;
mod supervisor;
mod sys;
mod taskfile;
mod template;
mod text;
mod ui;
mod watch;

#[doc(hidden)]
pub use cli::command_line;
