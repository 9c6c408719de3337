//! Deletes a Job with its pod, and waits until they are gone.
//!
//! Deletes do not wait for the rate limit: there are at most two for each Job, and one that is
//! late leaves work running.

use std::time::Duration;

use http::Method;
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};

use super::Run;
use crate::exec::kubernetes::api::encode;
use crate::exec::kubernetes::error::ApiError;
use crate::exec::kubernetes::pacing::Backoff;
use crate::exec::kubernetes::watch::{Change, Watch};

/// How long a delete is tried again.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long the cluster may take beyond the pod's grace period.
const MARGIN: Duration = Duration::from_secs(30);
const AFTER_KILL: Duration = Duration::from_secs(15);

impl Run<'_> {
    pub(super) async fn remove(&self) -> Result<(), ApiError> {
        // Polled beside the removal, so a Kill is obeyed whatever that is waiting for.
        let hurry = async {
            self.orders.killed().await;
            tokio::join!(sleep(AFTER_KILL), timeout(AFTER_KILL, self.kill_pod()))
        };
        tokio::select! {
            biased;
            removed = self.delete_and_wait() => removed,
            _ = hurry => Err(ApiError::Timeout),
        }
    }

    async fn delete_and_wait(&self) -> Result<(), ApiError> {
        // By default a Job's pods are orphaned. This way the Job stays until they are gone.
        let options = json!({"propagationPolicy": "Foreground"});
        let job = self.delete(&format!("{}/{}", self.api.jobs(), self.job.name), options).await?;
        if job["kind"] != "Job" {
            return Ok(());
        }
        let selector = encode(&format!("metadata.name={}", self.job.name));
        let path = format!("{}?fieldSelector={selector}", self.api.jobs());
        let mut watch = Watch::new(&self.api, path).after(&job);
        let gone = async {
            while let Change::Updated(_) = watch.next().await? {}
            Ok(())
        };
        let limit = self.remote.grace.saturating_add(MARGIN);
        timeout(limit, gone).await.map_err(|_| ApiError::Timeout)?
    }

    /// Cuts the pod's grace period short. If that fails, the period ends by itself.
    async fn kill_pod(&self) {
        if let Some(pod) = self.pod_name.get() {
            let path = format!("{}/{}", self.api.core("pods"), encode(pod));
            // 0 would drop the pod's record without waiting for its processes.
            let _ = self.delete(&path, json!({"gracePeriodSeconds": 1})).await;
        }
    }

    /// Gives the object if it lingers, and something else if it is gone.
    async fn delete(&self, path: &str, options: Value) -> Result<Value, ApiError> {
        let mut backoff = Backoff::default();
        loop {
            match self.api.send(Method::DELETE, path, Some(&options)).await {
                Ok(answer) => return Ok(answer),
                Err(error) if error.code() == Some(404) => return Ok(Value::Null),
                Err(ApiError::Timeout) => return Err(ApiError::Timeout),
                Err(error) => backoff.after(error, PATIENCE).await?,
            }
        }
    }
}
