//! One command's life as a Job: create it, follow it, and remove it unless it ended by itself.

mod create;
mod follow;
mod remove;

use std::pin::pin;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use tokio::time::timeout;

use super::api::Api;
use super::cluster::Clusters;
use super::error::KubeError;
use super::job::{Job, checked_namespace};
use super::orders::Orders;
use crate::exec::{Command, Exit, RemoteSpec, Report, Reporter, Stream};
use crate::record::RemoteCost;

/// How long the last words of a cancelled pod are waited for once it is gone.
const DRAIN: Duration = Duration::from_millis(500);

struct Run<'a> {
    api: Api,
    job: Job,
    remote: &'a RemoteSpec,
    reporter: &'a Reporter,
    orders: &'a Orders,
    began: Instant,
    pod_name: OnceLock<String>,
    start_latency: OnceLock<Duration>,
}

/// How the command ended, and whether its Job could still have something running.
struct Outcome {
    exit: Exit,
    remove: bool,
}

impl From<KubeError> for Exit {
    fn from(error: KubeError) -> Self {
        Self::error(error.to_string())
    }
}

pub(super) async fn run(
    clusters: &Clusters,
    command: &Command,
    reporter: &Reporter,
    orders: &Orders,
) -> Exit {
    let prepared = tokio::select! {
        biased;
        signal = orders.stopped() => return Exit::signal(signal),
        prepared = Run::prepare(clusters, command, reporter, orders) => prepared,
    };
    let run = match prepared {
        Ok(run) => run,
        Err(error) => return error.into(),
    };
    let mut exit = match run.create().await {
        Ok(()) => run.attend().await,
        Err(outcome) => run.conclude(outcome).await,
    };
    let start_latency = run.start_latency.get().copied().unwrap_or_default();
    exit.remote = Some(RemoteCost { start_latency, api_calls: run.api.calls() });
    exit
}

impl<'a> Run<'a> {
    async fn prepare(
        clusters: &Clusters,
        command: &'a Command,
        reporter: &'a Reporter,
        orders: &'a Orders,
    ) -> Result<Self, KubeError> {
        let remote = command.remote.as_ref().ok_or(KubeError::NotRemote)?;
        let job = Job::new(command, remote)?;
        let cluster = clusters.get(command, remote).await?;
        let of_context = Some(cluster.client.default_namespace()).filter(|name| !name.is_empty());
        let namespace = remote.namespace.as_deref().or(of_context).unwrap_or("default");
        let namespace = checked_namespace(namespace)?;
        Ok(Self {
            api: Api::new(cluster, namespace),
            job,
            remote,
            reporter,
            orders,
            began: Instant::now(),
            pod_name: OnceLock::new(),
            start_latency: OnceLock::new(),
        })
    }

    /// Follows the Job until it ends or is cancelled.
    async fn attend(&self) -> Exit {
        let mut following = pin!(self.follow());
        let signal = tokio::select! {
            biased;
            signal = self.orders.stopped() => signal,
            (outcome, lost_output) = &mut following => {
                if let Some(error) = lost_output {
                    self.note(&error).await;
                }
                return self.conclude(outcome).await;
            }
        };
        let mut removal = pin!(self.conclude(Outcome { exit: Exit::signal(signal), remove: true }));
        if self.start_latency.get().is_none() {
            return removal.await;
        }
        // What the command prints while it shuts down still belongs to its output.
        tokio::select! {
            exit = &mut removal => {
                let _ = timeout(DRAIN, following).await;
                exit
            }
            _ = &mut following => removal.await,
        }
    }

    async fn conclude(&self, Outcome { mut exit, remove }: Outcome) -> Exit {
        if remove && let Err(cause) = self.remove().await {
            let (namespace, name) = (self.api.namespace.clone(), self.job.name.clone());
            let left = KubeError::LeftBehind { namespace, name, cause };
            // Nobody reads the detail of a run that succeeded or was cancelled.
            self.note(&left).await;
            exit.detail.get_or_insert_with(|| left.to_string());
        }
        exit
    }

    fn time_to_start(&self) -> Duration {
        self.remote.start_timeout.saturating_sub(self.began.elapsed())
    }

    /// Tells the user something on the command's standard error, which a pod never writes to.
    async fn note(&self, message: &(dyn std::fmt::Display + Sync)) {
        let line = format!("runner: {message}\n").into_bytes();
        self.reporter.send(Report::Output(Stream::Stderr, line)).await;
    }
}
