//! A task runner: one `runner.kdl` describes a project's commands as a graph of events.
//!
//! This is the engine of the `runner` command, for use on a tokio runtime of either flavour with
//! I/O and time enabled. It installs no handler for Ctrl-C and leaves the terminal alone.
//!
//! - [`Orchestrator`] runs the tasks of a task file, or [`TaskDefinition`]s made in code.
//! - [`Script`] runs one command with timeouts and retries, and needs no task file.
//! - Both give a [`RunHandle`], and start commands through an [`exec::Executor`], which a test
//!   can swap for [`exec::mock::MockExecutor`].
//!
//! ```
//! use runner::{Orchestrator, Script, TaskDefinition};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), runner::Error> {
//! let greet = TaskDefinition::new("greet").arg("name").run("echo hello << name >>");
//! let orchestrator = Orchestrator::builder().task(greet).keep_history(false).start()?;
//! let run = orchestrator.run_with("greet", [("name", "$USER")])?;
//! run.wait().await?;
//! assert_eq!(run.stdout(), b"hello $USER\n");
//! orchestrator.shutdown().await;
//!
//! let sorted = Script::new("sort").stdin("b\na\n").retries(2).start()?;
//! sorted.wait().await?;
//! assert_eq!(sorted.stdout(), b"a\nb\n");
//! # Ok(())
//! # }
//! ```

#![warn(missing_docs)]

mod cli;
mod diagnostic;
mod engine;
pub mod exec;
mod files;
mod fresh;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
mod graph;
mod import;
mod layout;
mod library;
mod notice;
mod orchestrator;
mod outside;
mod queues;
mod record;
mod resolve;
mod schedule;
mod store;
mod supervisor;
mod sync;
mod sys;
mod taskfile;
mod template;
mod text;
mod ui;
mod watch;

#[doc(hidden)]
pub use cli::command_line;
pub use library::{
    CallbackResult, Error, Event, FailedAttempt, Orchestrator, OrchestratorBuilder, RunHandle,
    Script, Subscription, TaskDefinition, TaskInfo,
};
pub use record::{Attempt, RemoteCost, RunRecord, RunState};
