//! Reads from a pod's status how far its command has come.

use serde_json::Value;

use super::api::{items, text};
use super::error::{KubeError, Obstacle};

/// Words of a registry that will answer the same next time. Any other failure may pass.
const FINAL_PULL_ERRORS: [&str; 4] = ["not found", "manifest unknown", "denied", "unauthorized"];

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Progress {
    Waiting(Obstacle),
    Running,
    /// With what cut the command short, if anything did.
    Exited(i32, Option<KubeError>),
    /// There will be no exit code.
    Failed(KubeError),
}

pub(super) fn progress(pod: &Value, container: &str) -> Progress {
    let status = &pod["status"];
    let ours = items(&status["containerStatuses"]).iter().find(|each| each["name"] == container);
    let state = ours.map_or(&Value::Null, |ours| &ours["state"]);
    if let Some(code) = state["terminated"]["exitCode"].as_i64() {
        return terminated(pod, &state["terminated"], i32::try_from(code).unwrap_or(1));
    }
    if status["phase"] == "Failed" {
        return Progress::Failed(failure(pod));
    }
    if state["running"].is_object() {
        return Progress::Running;
    }
    if let Some(blocked) =
        items(&status["initContainerStatuses"]).iter().chain(ours).find_map(stuck)
    {
        return blocked;
    }
    Progress::Waiting(match condition(pod, "PodScheduled", "False") {
        Some(refusal) => Obstacle::Unschedulable(explain(refusal)),
        None => Obstacle::Pending,
    })
}

/// As [`progress`], for the last state of a pod that is gone.
pub(super) fn last_progress(pod: &Value, container: &str) -> Progress {
    match progress(pod, container) {
        Progress::Waiting(_) | Progress::Running => {
            Progress::Failed(disruption(pod).unwrap_or(KubeError::PodDeleted))
        }
        ended => ended,
    }
}

fn terminated(pod: &Value, state: &Value, code: i32) -> Progress {
    match text(&state["reason"]) {
        "OOMKilled" if code != 0 => Progress::Exited(code, Some(KubeError::OutOfMemory)),
        "StartError" | "ContainerCannotRun" => {
            Progress::Failed(KubeError::CannotStart(explain(state)))
        }
        // The node made this exit code up.
        "ContainerStatusUnknown" => Progress::Failed(failure(pod)),
        _ => Progress::Exited(code, disruption(pod)),
    }
}

/// Who ended the pod from outside, if anyone did.
fn disruption(pod: &Value) -> Option<KubeError> {
    let status = &pod["status"];
    let deleted = pod["metadata"]["deletionTimestamp"].is_string();
    if status["reason"] == "Evicted" {
        return Some(KubeError::Evicted(explain(status)));
    }
    match condition(pod, "DisruptionTarget", "True") {
        // The condition alone is only a plan, which may be dropped.
        Some(cause) if deleted || cause["reason"] == "TerminationByKubelet" => {
            Some(KubeError::Evicted(explain(cause)))
        }
        _ if deleted => Some(KubeError::PodDeleted),
        _ => status["reason"].is_string().then(|| KubeError::PodFailed(explain(status))),
    }
}

fn failure(pod: &Value) -> KubeError {
    let failed_init = || {
        items(&pod["status"]["initContainerStatuses"]).iter().find_map(|init| {
            let code =
                init["state"]["terminated"]["exitCode"].as_i64().filter(|code| *code != 0)?;
            Some(KubeError::InitFailed { name: text(&init["name"]).to_owned(), code })
        })
    };
    let named = disruption(pod).or_else(failed_init);
    named.unwrap_or_else(|| KubeError::PodFailed(explain(&pod["status"])))
}

/// What is wrong with a waiting container, if anything is.
fn stuck(container: &Value) -> Option<Progress> {
    let waiting = &container["state"]["waiting"];
    let pull = || Obstacle::ImagePull {
        image: text(&container["image"]).to_owned(),
        reason: explain(waiting),
    };
    let message = text(&waiting["message"]).to_lowercase();
    let is_final = FINAL_PULL_ERRORS.iter().any(|words| message.contains(words));
    Some(match text(&waiting["reason"]) {
        "" | "ContainerCreating" | "PodInitializing" => return None,
        "ErrImagePull" | "ImagePullBackOff" if !is_final => Progress::Waiting(pull()),
        "ErrImagePull" | "ImagePullBackOff" | "InvalidImageName" | "ErrImageNeverPull" => {
            Progress::Failed(KubeError::Hopeless(pull()))
        }
        _ => Progress::Waiting(Obstacle::Container(explain(waiting))),
    })
}

fn condition<'a>(pod: &'a Value, kind: &str, status: &str) -> Option<&'a Value> {
    let conditions = items(&pod["status"]["conditions"]);
    conditions.iter().find(|each| each["type"] == kind && each["status"] == status)
}

/// The `message` and `reason` that most parts of a status carry.
fn explain(part: &Value) -> String {
    match (text(&part["message"]).trim(), text(&part["reason"])) {
        ("", "") => "the cluster gave no reason".to_owned(),
        (only, "") | ("", only) => only.to_owned(),
        (message, reason) => format!("{message} ({reason})"),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn pod(state: Value) -> Value {
        let sidecar = json!({"name": "proxy", "state": {"terminated": {"exitCode": 9}}});
        let ours = json!({"name": "task", "image": "app:1", "state": state});
        json!({"status": {"containerStatuses": [sidecar, ours]}})
    }

    #[test]
    fn only_the_tasks_container_counts() {
        assert_eq!(progress(&pod(json!({"running": {}})), "task"), Progress::Running);
    }

    #[test]
    fn a_pull_that_may_succeed_later_is_waited_for() {
        let busy = pod(json!({"waiting": {"reason": "ErrImagePull", "message": "QPS exceeded"}}));
        assert!(matches!(progress(&busy, "task"), Progress::Waiting(Obstacle::ImagePull { .. })));
        let invalid = pod(json!({"waiting": {"reason": "InvalidImageName"}}));
        assert!(matches!(progress(&invalid, "task"), Progress::Failed(KubeError::Hopeless(_))));
    }

    #[test]
    fn a_disruption_counts_only_once_it_is_carried_out() {
        let mut pod = pod(json!({"terminated": {"exitCode": 0}}));
        pod["status"]["conditions"] =
            json!([{"type": "DisruptionTarget", "status": "True", "reason": "Drain"}]);
        assert_eq!(progress(&pod, "task"), Progress::Exited(0, None));
        pod["metadata"]["deletionTimestamp"] = json!("2030-01-01T00:00:00Z");
        let evicted = KubeError::Evicted("Drain".into());
        assert_eq!(progress(&pod, "task"), Progress::Exited(0, Some(evicted)));
    }

    #[test]
    fn a_failed_init_container_is_named() {
        let mut pod = pod(json!({"waiting": {"reason": "PodInitializing"}}));
        pod["status"]["phase"] = json!("Failed");
        pod["status"]["initContainerStatuses"] =
            json!([{"name": "clone", "state": {"terminated": {"exitCode": 2}}}]);
        let failed = KubeError::InitFailed { name: "clone".into(), code: 2 };
        assert_eq!(progress(&pod, "task"), Progress::Failed(failed));
    }

    #[test]
    fn a_pod_that_vanished_has_no_exit_code() {
        assert_eq!(last_progress(&Value::Null, "task"), Progress::Failed(KubeError::PodDeleted));
    }
}
