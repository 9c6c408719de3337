//! Follows a Job's pod from its creation to its container's exit.

use std::mem::discriminant;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::timeout;

use super::{Outcome, Run};
use crate::exec::kubernetes::api::{encode, items, text};
use crate::exec::kubernetes::error::{KubeError, Obstacle};
use crate::exec::kubernetes::job::JOB_LABEL;
use crate::exec::kubernetes::logs::Log;
use crate::exec::kubernetes::pod::{Progress, last_progress, progress};
use crate::exec::kubernetes::watch::{Change, Watch};
use crate::exec::{Exit, Report};

/// How long the reason for a missing pod is waited for.
const EXPLAIN_WITHIN: Duration = Duration::from_secs(5);

struct Sighting {
    progress: Progress,
    /// Other containers, the pod file's or injected ones, would keep the Job running for ever.
    has_sidecars: bool,
}

impl Run<'_> {
    /// Also gives the reason if some of the output could not be read.
    pub(super) async fn follow(&self) -> (Outcome, Option<KubeError>) {
        let followed = self.start_and_finish().await;
        followed.unwrap_or_else(|error| (Outcome { exit: error.into(), remove: true }, None))
    }

    async fn start_and_finish(&self) -> Result<(Outcome, Option<KubeError>), KubeError> {
        let selector = encode(&format!("{JOB_LABEL}={}", self.job.name));
        let path = format!("{}?labelSelector={selector}", self.api.core("pods"));
        let mut pods = Watch::new(&self.api, path);
        let first = self.await_start(&mut pods).await?;
        self.start_latency.get_or_init(|| self.began.elapsed());
        self.reporter.send(Report::Started { pid: None }).await;

        let (announce_end, ended) = watch::channel(first.progress != Progress::Running);
        let pod = self.pod_name.get().map_or("", String::as_str);
        let log = Log::new(&self.api, self.reporter, (pod, &self.job.container), ended);
        let ending = async {
            let outcome = self.await_end(&mut pods, first).await?;
            announce_end.send_replace(true);
            Ok::<_, KubeError>(outcome)
        };
        tokio::try_join!(ending, async { Ok(log.copy().await.err().map(KubeError::Logs)) })
    }

    async fn await_start(&self, pods: &mut Watch<'_>) -> Result<Sighting, KubeError> {
        let mut obstacle = Obstacle::NoPod;
        while let Ok(sighting) = timeout(self.time_to_start(), self.sight(pods)).await {
            let sighting = sighting?;
            match sighting.progress {
                Progress::Waiting(now) => {
                    if now != Obstacle::Pending && discriminant(&now) != discriminant(&obstacle) {
                        self.note(&format!("waiting, because {now}")).await;
                    }
                    obstacle = now;
                }
                Progress::Failed(error) => return Err(error),
                Progress::Running | Progress::Exited(..) => return Ok(sighting),
            }
        }
        if obstacle == Obstacle::NoPod {
            obstacle = self.why_no_pod().await.map_or(obstacle, Obstacle::PodRefused);
        }
        Err(KubeError::StartTimeout { limit: self.remote.start_timeout, obstacle })
    }

    async fn await_end(
        &self,
        pods: &mut Watch<'_>,
        mut sighting: Sighting,
    ) -> Result<Outcome, KubeError> {
        loop {
            let (exit, remove) = match sighting.progress {
                Progress::Waiting(_) | Progress::Running => {
                    sighting = self.sight(pods).await?;
                    continue;
                }
                // A command that shuts down tidily when it is evicted has still not done its work.
                Progress::Failed(error) | Progress::Exited(0, Some(error)) => (error.into(), true),
                Progress::Exited(code, cause) => {
                    let detail = cause.map(|cause| cause.to_string());
                    (Exit { detail, ..Exit::code(code) }, sighting.has_sidecars)
                }
            };
            return Ok(Outcome { exit, remove });
        }
    }

    async fn sight(&self, pods: &mut Watch<'_>) -> Result<Sighting, KubeError> {
        let (progress, pod) = match pods.next().await.map_err(KubeError::Watch)? {
            Change::Updated(pod) => (progress(&pod, &self.job.container), pod),
            Change::Deleted(pod) => (last_progress(&pod, &self.job.container), pod),
        };
        self.pod_name.get_or_init(|| text(&pod["metadata"]["name"]).to_owned());
        Ok(Sighting { progress, has_sidecars: items(&pod["spec"]["containers"]).len() > 1 })
    }

    /// A quota or an admission rule that refuses the pod shows only in the Job's events.
    async fn why_no_pod(&self) -> Option<String> {
        let selector =
            encode(&format!("involvedObject.name={},reason=FailedCreate", self.job.name));
        let path = format!("{}?fieldSelector={selector}", self.api.core("events"));
        let events = timeout(EXPLAIN_WITHIN, self.api.get(&path)).await.ok()?.ok()?;
        items(&events["items"]).last().map(|event| text(&event["message"]).to_owned())
    }
}
