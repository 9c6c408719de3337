//! Turns a queue's items into waves: for `--drain`, for a watcher and for the supervisor.
//!
//! The store decides what becomes of an item, and the engine how its wave runs.

mod drain;
mod item;
mod orders;
mod serve;
mod shift;
mod store;
mod tally;

pub(crate) use drain::{Drained, drain};
pub(crate) use item::{excerpt, item_value};
pub(crate) use serve::serve;
pub(crate) use shift::Progress;
