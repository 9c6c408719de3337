//! Running one fully resolved command: the [`Executor`] trait and its implementations.

mod command;
pub(crate) mod jobserver;
pub(crate) mod kubernetes;
mod link;
pub(crate) mod local;
pub mod mock;

use std::future::Future;
use std::pin::Pin;

pub use command::{Command, Exit};
pub(crate) use command::{Ending, Io, RemoteSpec, Stdin};
pub use link::{Control, Link, Stream};
pub(crate) use link::{Report, Reporter};
pub use local::LocalExecutor;

/// The future that an [`Executor`] returns.
pub type Execution = Pin<Box<dyn Future<Output = Exit> + Send>>;

/// Runs commands. It sees no template, trigger, timeout or retry: those are the engine's.
pub trait Executor: Send + Sync + 'static {
    /// Runs `command` to its end.
    ///
    /// The future reports through `link` that the command has started and what it prints, and
    /// obeys each [`Control`] that arrives. After a signal or a kill it resolves only once the
    /// command and all that it started are gone.
    fn execute(&self, command: Command, link: Link) -> Execution;
}
