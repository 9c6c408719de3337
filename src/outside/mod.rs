//! What a run does beyond its commands: webhooks, desktop notifications and git worktrees.
//!
//! Everything here blocks, and words its own errors.

pub(crate) mod notify;
pub(crate) mod webhook;
pub(crate) mod worktree;

/// Whether a test can use `program`. A missing one skips the test, or fails it in CI.
#[cfg(test)]
fn is_installed(program: &str) -> bool {
    let found = std::process::Command::new(program).arg("--version").output().is_ok();
    if !found {
        assert!(std::env::var_os("CI").is_none(), "{program} is not installed");
        eprintln!("skipped: {program} is not installed");
    }
    found
}
