//! Webhooks, notifications and worktrees.
