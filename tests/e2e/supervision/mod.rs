//! The settings that watch over a run, and what is remembered of it.

mod history;
mod locks;
mod requirements;
mod retries;
mod secrets;
mod server;
mod strategies;
mod timeouts;
mod webhooks;
mod worktrees;

use serde_json::Value;

/// The exit code of each attempt in a run's record.
fn exit_codes(run: &Value) -> Value {
    let attempts = run["attempts"].as_array().unwrap();
    attempts.iter().map(|attempt| attempt["exit_code"].clone()).collect()
}
