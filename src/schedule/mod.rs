//! Cron ticks as inputs.
