//! What the operating system offers, and all that differs between Linux and macOS.

mod dirs;
mod process;
#[cfg_attr(target_os = "linux", path = "table_linux.rs")]
#[cfg_attr(target_os = "macos", path = "table_macos.rs")]
mod table;

pub(crate) use dirs::{UserDir, make_private_dir, user_dir};
pub(crate) use process::ProcessId;
