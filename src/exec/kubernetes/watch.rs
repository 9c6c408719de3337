//! A watch on one object that outlasts broken connections and expired versions.

use std::time::{Duration, Instant};

use futures_util::AsyncBufReadExt;
use serde_json::Value;
use tokio::time::timeout;

use super::api::{Api, Reader, encode, items, text};
use super::error::ApiError;
use super::pacing::Backoff;

/// The server is asked to end each watch after this long, so a longer silence is a dead line.
const LIFETIME: Duration = Duration::from_secs(240);
const SILENCE: Duration = Duration::from_secs(270);
/// A stream that lasted this long was working, even if it had nothing to say.
const HEALTHY: Duration = Duration::from_secs(10);
/// How long the API server may be away while a command runs.
const OUTAGE: Duration = Duration::from_secs(300);

pub(super) enum Change {
    Updated(Value),
    /// With the object's last state, or null if that was missed.
    Deleted(Value),
}

/// Follows the first object that a selector finds.
pub(super) struct Watch<'a> {
    api: &'a Api,
    /// The collection with its selector.
    path: String,
    name: Option<String>,
    /// Where to go on from. Without it the server starts with the present state.
    version: Option<String>,
    expired: bool,
    stream: Option<(Reader, Instant)>,
    backoff: Backoff,
}

impl<'a> Watch<'a> {
    pub fn new(api: &'a Api, path: String) -> Self {
        let backoff = Backoff::default();
        Self { api, path, name: None, version: None, expired: false, stream: None, backoff }
    }

    /// Reports only what happens after this state of the object.
    pub fn after(mut self, object: &Value) -> Self {
        self.is_ours(object);
        self.advance(object);
        self
    }

    pub async fn next(&mut self) -> Result<Change, ApiError> {
        loop {
            let step = if self.expired { self.list().await } else { self.read().await };
            match step {
                Ok(Some(change)) => return Ok(change),
                Ok(None) => {}
                Err(error) if error.code() == Some(410) => {
                    self.expired = true;
                    self.backoff.pause(Duration::ZERO).await;
                }
                Err(error) => self.backoff.after(error, OUTAGE).await?,
            }
        }
    }

    async fn list(&mut self) -> Result<Option<Change>, ApiError> {
        let list = self.api.get(&self.path).await?;
        self.advance(&list);
        self.expired = false;
        Ok(match items(&list["items"]).iter().find(|object| self.is_ours(object)) {
            Some(object) => Some(Change::Updated(object.clone())),
            None => self.name.is_some().then_some(Change::Deleted(Value::Null)),
        })
    }

    /// Reads one event. The stream is kept only if that went well.
    async fn read(&mut self) -> Result<Option<Change>, ApiError> {
        let (mut reader, opened) = match self.stream.take() {
            Some(stream) => stream,
            None => (self.api.open(&self.watch_path()).await?, Instant::now()),
        };
        let mut line = Vec::new();
        let read = timeout(SILENCE, reader.read_until(b'\n', &mut line)).await;
        if opened.elapsed() > HEALTHY {
            self.backoff = Backoff::default();
        }
        read.map_err(|_| ApiError::Timeout)?.map_err(|e| ApiError::Broken(e.to_string()))?;
        let event: Value = serde_json::from_slice(&line)
            .map_err(|_| ApiError::Broken("the server ended the watch".into()))?;
        let (kind, object) = (text(&event["type"]), &event["object"]);
        if kind == "ERROR" {
            return Err(ApiError::Status {
                code: object["code"].as_u64().and_then(|code| code.try_into().ok()).unwrap_or(500),
                reason: text(&object["reason"]).to_owned(),
                message: text(&object["message"]).to_owned(),
                retry_after: Duration::ZERO,
            });
        }
        self.stream = Some((reader, opened));
        self.backoff = Backoff::default();
        self.advance(object);
        Ok(match kind {
            "ADDED" | "MODIFIED" if self.is_ours(object) => Some(Change::Updated(object.clone())),
            "DELETED" if self.is_ours(object) => Some(Change::Deleted(object.clone())),
            _ => None,
        })
    }

    fn watch_path(&self) -> String {
        let from = self.version.as_deref().map(|at| format!("&resourceVersion={}", encode(at)));
        format!(
            "{}&watch=true&allowWatchBookmarks=true&timeoutSeconds={}{}",
            self.path,
            LIFETIME.as_secs(),
            from.unwrap_or_default()
        )
    }

    fn advance(&mut self, object: &Value) {
        if let Some(version) = object["metadata"]["resourceVersion"].as_str() {
            self.version = Some(version.to_owned());
        }
    }

    fn is_ours(&mut self, object: &Value) -> bool {
        let name = text(&object["metadata"]["name"]);
        self.name.get_or_insert_with(|| name.to_owned()) == name
    }
}
