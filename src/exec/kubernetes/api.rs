//! Single requests to the API server on behalf of one command, which are counted.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use futures_util::AsyncBufRead;
use http::{Method, Request, header};
use serde_json::Value;
use tokio::time::timeout;

use super::cluster::Cluster;
use super::error::{ApiError, with_causes};

/// How long the server may take to answer, or to begin a stream.
const ANSWER_WITHIN: Duration = Duration::from_secs(35);

/// The body of a watch or a log.
pub(super) type Reader = Pin<Box<dyn AsyncBufRead + Send>>;

pub(super) struct Api {
    pub cluster: Arc<Cluster>,
    /// Checked to be a DNS label, so it is safe in a path.
    pub namespace: String,
    calls: AtomicU32,
}

impl Api {
    pub fn new(cluster: Arc<Cluster>, namespace: String) -> Self {
        Self { cluster, namespace, calls: AtomicU32::new(0) }
    }

    pub fn calls(&self) -> u32 {
        self.calls.load(Ordering::Relaxed)
    }

    pub fn jobs(&self) -> String {
        format!("/apis/batch/v1/namespaces/{}/jobs", self.namespace)
    }

    /// The path of a collection of the core group, such as `pods`.
    pub fn core(&self, collection: &str) -> String {
        format!("/api/v1/namespaces/{}/{collection}", self.namespace)
    }

    /// Reads an object or a list, under the rate limit.
    pub async fn get(&self, path: &str) -> Result<Value, ApiError> {
        self.cluster.gate.pass().await;
        self.send(Method::GET, path, None).await
    }

    /// Opens a stream, under the rate limit.
    pub async fn open(&self, path: &str) -> Result<Reader, ApiError> {
        self.cluster.gate.pass().await;
        let opening = self.cluster.client.request_stream(self.request(Method::GET, path, None)?);
        Ok(Box::pin(timeout(ANSWER_WITHIN, opening).await.map_err(|_| ApiError::Timeout)??))
    }

    /// Sends a request at once: passing the gate is up to the caller.
    pub async fn send(
        &self,
        method: Method,
        path: &str,
        body: Option<&Value>,
    ) -> Result<Value, ApiError> {
        let request = self.request(method, path, body)?;
        let exchange = async {
            let (head, body) =
                self.cluster.client.send(request.map(Into::into)).await?.into_parts();
            let body = body.collect_bytes().await?;
            let json = serde_json::from_slice::<Value>(&body);
            if head.status.is_success() {
                return json.map_err(|error| ApiError::Broken(error.to_string()));
            }
            let status = json.unwrap_or_default();
            let header = head.headers.get(header::RETRY_AFTER);
            let seconds = header.and_then(|value| value.to_str().ok()?.parse().ok());
            // A proxy's error page is not a Status.
            let message = status["message"].as_str().or(head.status.canonical_reason());
            Err(ApiError::Status {
                code: head.status.as_u16(),
                reason: text(&status["reason"]).to_owned(),
                message: message.unwrap_or_default().to_owned(),
                retry_after: Duration::from_secs(seconds.unwrap_or(0)),
            })
        };
        timeout(ANSWER_WITHIN, exchange).await.map_err(|_| ApiError::Timeout)?
    }

    fn request(
        &self,
        method: Method,
        path: &str,
        body: Option<&Value>,
    ) -> Result<Request<Vec<u8>>, ApiError> {
        self.calls.fetch_add(1, Ordering::Relaxed);
        Request::builder()
            .method(method)
            .uri(path)
            .header(header::USER_AGENT, concat!("runner/", env!("CARGO_PKG_VERSION")))
            .header(header::CONTENT_TYPE, "application/json")
            .body(body.map(Value::to_string).unwrap_or_default().into_bytes())
            .map_err(|error| ApiError::Unsent(error.to_string()))
    }
}

impl From<kube::Error> for ApiError {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) => Self::Status {
                code: status.code,
                reason: status.reason,
                message: status.message,
                retry_after: Duration::from_secs(
                    status.details.map_or(0, |details| details.retry_after_seconds.into()),
                ),
            },
            kube::Error::Service(cause) if cause.is::<kube::client::AuthError>() => {
                Self::Unsent(with_causes(&*cause))
            }
            // kube does not export this error's type. Were its wording to change, the failure
            // would count as `Broken`, which is the cautious reading.
            kube::Error::Service(cause) if cause.to_string().ends_with("(Connect)") => {
                Self::Connect(with_causes(cause.source().unwrap_or(&*cause)))
            }
            kube::Error::Service(cause) => Self::Broken(with_causes(&*cause)),
            kube::Error::Auth(cause) => Self::Unsent(with_causes(&cause)),
            other => Self::Broken(with_causes(&other)),
        }
    }
}

/// A string field, or nothing.
pub(super) fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// A list field, or nothing.
pub(super) fn items(value: &Value) -> &[Value] {
    value.as_array().map(Vec::as_slice).unwrap_or_default()
}

/// Makes `text` safe as a path segment or a query value.
pub(super) fn encode(text: &str) -> String {
    let escape = |byte: u8| match byte {
        b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'-' | b'.' => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    text.bytes().map(escape).collect()
}
