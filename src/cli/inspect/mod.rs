//! Actions that show what the task file says. None of them runs anything.

mod check;
mod draw;
mod graph;
mod json;
mod list;
mod show;

pub(super) use check::check;
pub(super) use draw::graph;
pub(super) use list::{describe, list, summary};
pub(super) use show::show;
