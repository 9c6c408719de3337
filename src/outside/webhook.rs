//! HTTP requests to addresses that a task file names.
//!
//! A webhook's URL is often its password, so no message shows more than the host and port.
//! Redirects are not followed: a record goes only where the task file says.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::{StatusCode, Uri};
use serde_json::Value;
use ureq::Agent;
use ureq::tls::TlsConfig;

const TIMEOUT: Duration = Duration::from_secs(4);
/// The waits between a delivery's tries.
const BACKOFF: [Duration; 2] = [Duration::from_millis(200), Duration::from_millis(800)];

/// Says what is wrong with a URL, without using the network.
pub(crate) fn check_url(url: &str) -> Result<(), String> {
    Endpoint::parse(url).map(drop)
}

/// All of a URL that a message may show.
pub(crate) fn address(url: &str) -> Option<String> {
    Some(Endpoint::parse(url).ok()?.address())
}

/// POSTs `body`, and tries twice more after a failure that may pass.
pub(crate) fn deliver(url: &str, body: &Value) -> Result<(), String> {
    Endpoint::parse(url)?.post(body, TIMEOUT, &BACKOFF)
}

/// POSTs `body` once. Only a 2xx answer allows.
pub(crate) fn ask(url: &str, body: &Value) -> Result<(), String> {
    Endpoint::parse(url)?.post(body, TIMEOUT, &[])
}

/// Whether a GET is answered with 2xx or 3xx in time.
pub(crate) fn probe(url: &str, timeout: Duration) -> bool {
    let Ok(endpoint) = Endpoint::parse(url) else { return false };
    let answer = endpoint.agent(timeout).get(&endpoint.0).call();
    answer.is_ok_and(|answer| answer.status().is_success() || answer.status().is_redirection())
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("answered {0}")]
    Status(StatusCode),
    #[error("did not answer in time")]
    Timeout,
    #[error("could not be reached: {0}")]
    Network(String),
}

impl Failure {
    fn may_pass(&self) -> bool {
        match *self {
            Self::Status(code) => code.is_server_error() || code == StatusCode::TOO_MANY_REQUESTS,
            Self::Timeout | Self::Network(_) => true,
        }
    }
}

impl From<ureq::Error> for Failure {
    fn from(error: ureq::Error) -> Self {
        use ureq::Error::*;
        Self::Network(match error {
            Timeout(_) => return Self::Timeout,
            Io(error) => error.to_string(),
            HostNotFound
            | ConnectionFailed
            | InvalidProxyUrl
            | ConnectProxyFailed(_)
            | Tls(_)
            | Rustls(_) => error.to_string(),
            // The others' own words may quote the URL.
            _ => "the exchange was not valid HTTP".to_owned(),
        })
    }
}

struct Endpoint(Uri);

impl Endpoint {
    fn parse(url: &str) -> Result<Self, String> {
        let scheme = url.split_once("://").map(|(scheme, _)| scheme.to_ascii_lowercase());
        if !matches!(scheme.as_deref(), Some("http" | "https")) {
            return Err("a URL has to start with http:// or https://".into());
        }
        let uri: Uri = url.parse().map_err(|error| format!("this is not a URL: {error}"))?;
        let host = uri.host().filter(|host| !host.is_empty()).ok_or("the URL names no host")?;
        let address = uri.authority().and_then(|found| found.as_str().rsplit('@').next());
        if address != Some(host) && uri.port_u16().is_none_or(|port| port == 0) {
            return Err("the URL's port has to be a number from 1 to 65535".into());
        }
        Ok(Self(uri))
    }

    fn host(&self) -> &str {
        self.0.host().unwrap_or_default()
    }

    fn is_loopback(&self) -> bool {
        let host = self.host().trim_matches(['[', ']']).to_ascii_lowercase();
        match host.parse::<IpAddr>() {
            Ok(address) => address.to_canonical().is_loopback() || address.is_unspecified(),
            Err(_) => host == "localhost" || host.ends_with(".localhost"),
        }
    }

    fn agent(&self, timeout: Duration) -> Agent {
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but is light to build")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let config = Agent::config_builder()
            .tls_config(TlsConfig::builder().unversioned_rustls_crypto_provider(provider).build())
            .timeout_global(Some(timeout))
            .http_status_as_error(false)
            .max_redirects(0)
            .user_agent(concat!("runner/", env!("CARGO_PKG_VERSION")));
        let config = if self.is_loopback() { config.proxy(None) } else { config };
        config.build().new_agent()
    }

    fn post(&self, body: &Value, timeout: Duration, backoff: &[Duration]) -> Result<(), String> {
        let body = body.to_string();
        let mut tries = 0;
        loop {
            let request = self.agent(timeout).post(&self.0).content_type("application/json");
            let failure = match request.send(&body) {
                Ok(answer) if answer.status().is_success() => return Ok(()),
                Ok(answer) => Failure::Status(answer.status()),
                Err(error) => error.into(),
            };
            let wait = backoff.get(tries).filter(|_| failure.may_pass());
            tries += 1;
            match wait {
                Some(&wait) => std::thread::sleep(wait),
                None => return Err(self.describe(&failure, tries)),
            }
        }
    }

    fn address(&self) -> String {
        let port = self.0.port_u16().map(|port| format!(":{port}")).unwrap_or_default();
        format!("{}{port}", self.host())
    }

    fn describe(&self, failure: &Failure, tries: usize) -> String {
        let tries = if tries > 1 { format!(" (tried {tries} times)") } else { String::new() };
        format!("{} {failure}{tries}", self.address())
    }
}

#[cfg(test)]
mod tests;
