//! Actions that set a project or a shell up.

mod format;
mod man;
mod roff;
mod start;

pub(super) use format::format;
pub(super) use man::man;
pub(super) use start::{import, init};
