//! Finds the cluster that a command is meant for, and keeps one client for each.

use std::collections::HashMap;
use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use kube::config::{Kubeconfig, KubeconfigError};
use kube::{Client, Config};
use tokio::sync::Mutex;

use super::error::{KubeError, first_line, with_causes};
use super::pacing::RateLimit;
use crate::exec::{Command, RemoteSpec};

/// A supervisor lives for weeks, and has to notice a new login or a new current context.
const REREAD_AFTER: Duration = Duration::from_secs(60);

/// The clients made so far.
#[derive(Default)]
pub(super) struct Clusters(Mutex<HashMap<Source, Arc<Cluster>>>);

impl Clusters {
    pub async fn get(
        &self,
        command: &Command,
        remote: &RemoteSpec,
    ) -> Result<Arc<Cluster>, KubeError> {
        let source = Source::of(command, remote);
        // Held while the client is made, so that a fan-out runs a credential plugin once.
        let mut clusters = self.0.lock().await;
        let known = clusters.get(&source);
        if let Some(cluster) = known.filter(|cluster| cluster.is_fresh()) {
            return Ok(Arc::clone(cluster));
        }
        let gate = match known {
            Some(cluster) => Arc::clone(&cluster.gate),
            None => Arc::new(Gate::new(RateLimit::new(source.rate.as_deref())?)),
        };
        let key = source.clone();
        // A credential plugin is a program that may take seconds.
        let made = tokio::task::spawn_blocking(move || Cluster::new(source.config()?, gate)).await;
        let cluster = Arc::new(made.map_err(|error| KubeError::Client(error.to_string()))??);
        clusters.insert(key, Arc::clone(&cluster));
        Ok(cluster)
    }
}

pub(super) struct Cluster {
    pub client: Client,
    pub server: String,
    pub gate: Arc<Gate>,
    made_at: Instant,
}

impl Cluster {
    fn new(mut config: Config, gate: Arc<Gate>) -> Result<Self, KubeError> {
        // This fails only if a provider is installed already, and then that one serves.
        #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds anywhere")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        // Retries are made here, where they are counted, limited and safe for a create.
        config.default_retry = false;
        if matches!(config.cluster_url.host(), Some("localhost" | "127.0.0.1" | "[::1]")) {
            config.proxy_url = None;
        }
        let server = config.cluster_url.to_string();
        let client =
            Client::try_from(config).map_err(|error| KubeError::Client(with_causes(&error)))?;
        Ok(Self { client, server, gate, made_at: Instant::now() })
    }

    fn is_fresh(&self) -> bool {
        self.made_at.elapsed() < REREAD_AFTER
            && self.client.valid_until().is_none_or(|end| k8s_openapi::jiff::Timestamp::now() < end)
    }
}

/// Lets requests through at the permitted rate, first come first served.
pub(super) struct Gate {
    limit: Mutex<RateLimit>,
    epoch: Instant,
}

impl Gate {
    fn new(limit: RateLimit) -> Self {
        Self { limit: Mutex::new(limit), epoch: Instant::now() }
    }

    /// A caller that gives up waiting uses no token.
    pub async fn pass(&self) {
        let mut limit = self.limit.lock().await;
        let wait = limit.wait(self.epoch.elapsed());
        if !wait.is_zero() {
            tokio::time::sleep(wait).await;
        }
        limit.take(self.epoch.elapsed());
    }
}

/// Everything that decides which client a command gets.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Source {
    files: Vec<PathBuf>,
    context: Option<String>,
    in_pod: bool,
    rate: Option<String>,
}

impl Source {
    fn of(command: &Command, remote: &RemoteSpec) -> Self {
        let variable = |name| inherited(command, name).filter(|value| !value.is_empty());
        let files = match variable("KUBECONFIG") {
            Some(list) => std::env::split_paths(&list).collect(),
            None => Vec::from_iter(variable("HOME").map(|at| Path::new(&at).join(".kube/config"))),
        };
        Self {
            files,
            context: remote.context.clone(),
            in_pod: variable("KUBERNETES_SERVICE_HOST").is_some(),
            rate: variable("RUNNER_KUBE_QPS").map(|rate| rate.to_string_lossy().into_owned()),
        }
    }

    /// A broken kubeconfig is an error: falling back could send the Job to another cluster.
    fn config(&self) -> Result<Config, KubeError> {
        let mut merged = self.read_files()?;
        let current = merged.current_context.take().filter(|name| !name.is_empty());
        merged.current_context = self.context.clone().or(current);
        match Config::try_from(merged) {
            Ok(config) => Ok(config),
            Err(KubeconfigError::CurrentContextNotSet) if self.in_pod => {
                Config::incluster().map_err(|error| KubeError::Client(with_causes(&error)))
            }
            Err(KubeconfigError::CurrentContextNotSet) => Err(KubeError::NoCluster),
            Err(KubeconfigError::LoadContext(name)) => Err(KubeError::NoContext(name)),
            Err(error) => Err(KubeError::Client(with_causes(&error))),
        }
    }

    /// As with kubectl, a file that does not exist is passed over.
    fn read_files(&self) -> Result<Kubeconfig, KubeError> {
        let mut merged = Kubeconfig::default();
        for path in &self.files {
            let unusable =
                |error| KubeError::Kubeconfig { path: path.clone(), reason: first_line(&error) };
            match Kubeconfig::read_from(path) {
                Err(KubeconfigError::ReadConfig(error, _))
                    if error.kind() == ErrorKind::NotFound => {}
                read => merged = read.and_then(|next| merged.merge(next)).map_err(unusable)?,
            }
        }
        Ok(merged)
    }
}

/// A variable of whoever asked for the run. The task's own `env` is meant for the container.
fn inherited(command: &Command, name: &str) -> Option<OsString> {
    match &command.base_env {
        Some(env) => env.iter().rfind(|(key, _)| key == name).map(|(_, value)| value.clone()),
        None => std::env::var_os(name),
    }
}
