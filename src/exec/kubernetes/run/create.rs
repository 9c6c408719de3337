//! Creates the Job exactly once.

use std::pin::pin;
use std::time::Duration;

use http::Method;
use tokio::time::sleep;

use super::{Outcome, Run};
use crate::exec::Exit;
use crate::exec::kubernetes::error::{ApiError, KubeError, Obstacle};
use crate::exec::kubernetes::pacing::Backoff;

/// A cluster that takes no connection is more likely off or misnamed than busy.
const CONNECT_PATIENCE: Duration = Duration::from_secs(1);
/// How long a request under way is waited for after a cancel. Were the delete to overtake it,
/// the Job would be left running.
const SETTLE: Duration = Duration::from_secs(5);

impl Run<'_> {
    /// Every try uses the same name, so the cluster itself refuses a second Job.
    pub(super) async fn create(&self) -> Result<(), Outcome> {
        let path = format!("{}?fieldValidation=Strict", self.api.jobs());
        let mut backoff = Backoff::default();
        let mut may_exist = false;
        let mut answered = false;
        let mut last_error = None;
        loop {
            let patience = if answered { Duration::MAX } else { CONNECT_PATIENCE };
            let turn = async {
                if let Some(error) = last_error.clone() {
                    backoff.after(error, patience).await?;
                }
                self.api.cluster.gate.pass().await;
                Ok(())
            };
            let ready = tokio::select! {
                biased;
                exit = self.called_off(last_error.as_ref()) => Err(exit),
                turn = turn => turn.map_err(|error| self.refusal(error).into()),
            };
            ready.map_err(|exit| Outcome { exit, remove: may_exist })?;

            let mut request = pin!(self.api.send(Method::POST, &path, Some(&self.job.body)));
            let answer = tokio::select! {
                answer = &mut request => answer,
                exit = self.called_off(last_error.as_ref()) => {
                    let late = tokio::time::timeout(SETTLE, request).await;
                    let refused = matches!(late, Ok(Err(error)) if !error.is_ambiguous());
                    return Err(Outcome { exit, remove: may_exist || !refused });
                }
            };
            match answer {
                Ok(_) => return Ok(()),
                // Without an earlier try that could have made it, the Job is someone else's.
                Err(error) if may_exist && error.has_reason("AlreadyExists") => return Ok(()),
                Err(error) => {
                    may_exist |= error.is_ambiguous();
                    answered |= !matches!(error, ApiError::Connect(_));
                    last_error = Some(error);
                }
            }
        }
    }

    /// Waits for a cancel or the start-timeout.
    async fn called_off(&self, last_error: Option<&ApiError>) -> Exit {
        tokio::select! {
            biased;
            signal = self.orders.stopped() => Exit::signal(signal),
            () = sleep(self.time_to_start()) => {
                let obstacle = Obstacle::NotAccepted(last_error.cloned().unwrap_or(ApiError::Timeout));
                KubeError::StartTimeout { limit: self.remote.start_timeout, obstacle }.into()
            }
        }
    }

    fn refusal(&self, cause: ApiError) -> KubeError {
        match cause {
            ApiError::Connect(_) => {
                KubeError::Unreachable { server: self.api.cluster.server.clone(), cause }
            }
            _ => KubeError::Create(cause),
        }
    }
}
