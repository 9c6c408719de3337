//! The names of the events that `runner` fires itself.

pub(crate) const STARTED: &str = "command_started";
pub(crate) const SUCCESS: &str = "command_success";
pub(crate) const FAILED: &str = "command_failed";
pub(crate) const CANCELLED: &str = "command_cancelled";
pub(crate) const SKIPPED: &str = "command_skipped";
pub(crate) const FINISHED: &str = "command_finished";
pub(crate) const RETRYING: &str = "command_retrying";
pub(crate) const SLOW: &str = "command_slow";
pub(crate) const STUCK: &str = "task_stuck";
pub(crate) const RECOVERED: &str = "task_recovered";
pub(crate) const ESCALATE: &str = "escalate";
pub(crate) const VIOLATED: &str = "constraint_violated";
pub(crate) const FALLBACK: &str = "strategy_fallback";
pub(crate) const EXHAUSTED: &str = "strategy_exhausted";
pub(crate) const SERVICE_READY: &str = "service_ready";
pub(crate) const SERVICE_STOPPED: &str = "service_stopped";
pub(crate) const PIPELINE_BLOCKED: &str = "pipeline_blocked";
pub(crate) const PIPELINE_PHASE: &str = "pipeline_phase";
pub(crate) const PIPELINE_RETRY: &str = "pipeline_retry";
pub(crate) const CRON: &str = "cron";
pub(crate) const QUEUE_PUSH: &str = "queue_push";
pub(crate) const QUEUE_TAKE: &str = "queue_take";
pub(crate) const QUEUE_COMPLETE: &str = "queue_complete";
pub(crate) const QUEUE_DEAD: &str = "queue_dead";
pub(crate) const FILE_CHANGED: &str = "file_changed";
pub(crate) const ORCHESTRATOR_STARTED: &str = "orchestrator_started";
pub(crate) const ORCHESTRATOR_SHUTDOWN: &str = "orchestrator_shutdown";

/// Kinds that are followed by a task's name.
pub(crate) const OF_TASKS: [&str; 20] = [
    STARTED,
    SUCCESS,
    FAILED,
    CANCELLED,
    SKIPPED,
    FINISHED,
    RETRYING,
    SLOW,
    STUCK,
    RECOVERED,
    ESCALATE,
    VIOLATED,
    FALLBACK,
    EXHAUSTED,
    SERVICE_READY,
    SERVICE_STOPPED,
    PIPELINE_BLOCKED,
    PIPELINE_PHASE,
    PIPELINE_RETRY,
    CRON,
];
pub(crate) const OF_QUEUES: [&str; 4] = [QUEUE_PUSH, QUEUE_TAKE, QUEUE_COMPLETE, QUEUE_DEAD];

pub(crate) fn name(kind: &str, subject: &str) -> String {
    [kind, ":", subject].concat()
}

/// What follows the colon, if `event` is of this kind.
pub(crate) fn subject<'a>(event: &'a str, kind: &str) -> Option<&'a str> {
    event.strip_prefix(kind)?.strip_prefix(':')
}
