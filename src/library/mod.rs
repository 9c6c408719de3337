//! The public face: a thin layer over one orchestrator `Core`, which does all the running.
//!
//! Requests go in through the core's handle. What comes back is seen by one observer, `relay`,
//! which keeps the `board` that handles read and calls the subscribers.

mod board;
mod builder;
mod definition;
mod error;
mod events;
mod orchestrator;
mod relay;
mod run;
mod script;
mod session;
mod taps;
mod tasks;

use crate::sync::lock;
pub use builder::OrchestratorBuilder;
pub use definition::TaskDefinition;
pub use error::Error;
pub use events::{CallbackResult, Event, Subscription};
pub use orchestrator::Orchestrator;
pub use run::RunHandle;
pub use script::Script;
pub use taps::FailedAttempt;
pub use tasks::TaskInfo;

/// Calls the user's code. A panic comes back as its message.
fn guarded<T>(call: impl FnOnce() -> T) -> Result<T, String> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(call)).map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied());
        format!("it panicked: {}", text.unwrap_or("no message"))
    })
}
