//! Everything that can keep a command from running on a cluster, in words.

use std::path::PathBuf;
use std::time::Duration;

/// Why a command could not be run as a Job, or not followed to its end.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum KubeError {
    #[error("the task has no `kubernetes` setting")]
    NotRemote,
    #[error(
        "no Kubernetes cluster is configured: no kubeconfig has a current context, and this is \
         not a pod. Set KUBECONFIG, or pass --local to run the task on this machine"
    )]
    NoCluster,
    #[error(
        "no kubeconfig has a context named `{0}`. Set KUBECONFIG, or pass --local to run the task \
         on this machine"
    )]
    NoContext(String),
    #[error("cannot use the kubeconfig {}: {reason}", path.display())]
    Kubeconfig { path: PathBuf, reason: String },
    #[error("cannot set up the Kubernetes client: {0}")]
    Client(String),
    #[error("RUNNER_KUBE_QPS is `{0}`, but must be a number of requests per second, 0.01 or more")]
    Rate(String),
    #[error("`kubernetes` needs image=, or a pod file whose container has an image")]
    NoImage,
    #[error("`{0}` is no namespace: use at most 63 lower-case letters, digits and inner dashes")]
    Namespace(String),
    #[error("{setting}= of `kubernetes`: {reason}")]
    Quantity { setting: &'static str, reason: String },
    #[error("cannot use the pod file {}: {reason}", path.display())]
    PodFile { path: PathBuf, reason: String },
    #[error("{0} holds a NUL character, which cannot be passed to a container")]
    Nul(String),
    #[error("{0} is past the limit of 128 KiB that can be passed to a container")]
    TooLong(String),
    #[error("the script's #! line names no interpreter")]
    NoInterpreter,
    #[error("cannot write the manifest: {0}")]
    Yaml(String),
    #[error(
        "cannot reach the cluster at {server}: {cause}. Pass --local to run the task on this \
         machine"
    )]
    Unreachable { server: String, cause: ApiError },
    #[error("cannot create the Job: {0}")]
    Create(ApiError),
    #[error("cannot watch the pod: {0}")]
    Watch(ApiError),
    #[error("some of the pod's output may be missing: {0}")]
    Logs(ApiError),
    #[error("the container did not start within the start-timeout of {limit:?}: {obstacle}")]
    StartTimeout { limit: Duration, obstacle: Obstacle },
    #[error(transparent)]
    Hopeless(Obstacle),
    #[error("the container could not start: {0}")]
    CannotStart(String),
    #[error("the init container `{name}` exited with code {code}")]
    InitFailed { name: String, code: i64 },
    #[error("the container ran out of memory (OOMKilled)")]
    OutOfMemory,
    #[error("the pod was evicted: {0}")]
    Evicted(String),
    #[error("the pod failed: {0}")]
    PodFailed(String),
    #[error("the pod was deleted before its command ended")]
    PodDeleted,
    #[error(
        "the Job may still be running ({cause}); remove it with \
         `kubectl delete job -n {namespace} {name}`"
    )]
    LeftBehind { namespace: String, name: String, cause: ApiError },
}

/// What keeps a container from starting.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Obstacle {
    #[error("the cluster did not accept the Job: {0}")]
    NotAccepted(ApiError),
    #[error("the Job has no pod")]
    NoPod,
    #[error("the Job cannot create its pod: {0}")]
    PodRefused(String),
    #[error("the pod is unschedulable: {0}")]
    Unschedulable(String),
    #[error("cannot pull the image `{image}`: {reason}")]
    ImagePull { image: String, reason: String },
    #[error("the container cannot be created: {0}")]
    Container(String),
    #[error("the pod is still pending")]
    Pending,
}

/// How one request failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ApiError {
    #[error("{message} (HTTP {code})")]
    Status { code: u16, reason: String, message: String, retry_after: Duration },
    /// There was no connection, so the server has not seen the request.
    #[error("{0}")]
    Connect(String),
    /// The server may or may not have acted on the request.
    #[error("{0}")]
    Broken(String),
    #[error("no answer came in time")]
    Timeout,
    /// The request could not be put together, and trying again will not help.
    #[error("{0}")]
    Unsent(String),
}

impl ApiError {
    pub fn code(&self) -> Option<u16> {
        match self {
            Self::Status { code, .. } => Some(*code),
            _ => None,
        }
    }

    pub fn has_reason(&self, wanted: &str) -> bool {
        matches!(self, Self::Status { reason, .. } if reason == wanted)
    }

    /// Whether the same request may succeed later.
    pub fn is_transient(&self) -> bool {
        match self {
            // Creates that race for one resource quota are answered with a conflict.
            Self::Status { code, .. } => {
                matches!(code, 408 | 429 | 500..) || self.has_reason("Conflict")
            }
            Self::Connect(_) | Self::Broken(_) | Self::Timeout => true,
            Self::Unsent(_) => false,
        }
    }

    /// Whether the request may have taken effect all the same.
    pub fn is_ambiguous(&self) -> bool {
        matches!(self, Self::Status { code: 500.., .. } | Self::Broken(_) | Self::Timeout)
    }
}

/// An error and its causes on one line, without the repeats.
pub(super) fn with_causes(error: &dyn std::error::Error) -> String {
    let mut text = error.to_string();
    for cause in std::iter::successors(error.source(), |cause| cause.source()) {
        let cause = cause.to_string();
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}

/// A YAML error without the excerpt that follows it, which could show a token.
pub(super) fn first_line(error: &dyn std::fmt::Display) -> String {
    error.to_string().lines().next().unwrap_or_default().to_owned()
}
