//! A stand-in for a Kubernetes cluster on loopback: the API server, the Job controller, the
//! garbage collector and one node, which really runs each pod's command.
//!
//! The executor's unit tests include this folder too, so it uses nothing of either crate.

pub mod http;
mod node;
mod routes;
mod store;
mod validate;

use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::PathBuf;
use std::sync::Arc;
use std::thread;

use serde_json::{Value, json};
use tempfile::TempDir;

use store::{Kind, Shared};

const TOKEN: &str = "stand-in-token";

/// Something that goes wrong.
#[derive(Clone, Debug, PartialEq)]
pub enum Fault {
    /// The next `times` requests whose line holds `matching` get this status and have no effect.
    Refuse { matching: &'static str, code: u16, times: usize },
    /// The next create takes effect, but its connection is closed without an answer.
    LoseCreateAnswer,
    /// New pods' images do not exist.
    MissingImage,
    /// New pods fit on no node.
    Unschedulable,
    /// New Jobs cannot create their pods.
    QuotaExceeded,
    /// The running pods are evicted now.
    Evict,
    /// The running containers run out of memory now.
    OutOfMemory,
    /// Someone deletes the pods now.
    DeletePods,
    /// The open watches and logs are cut now.
    CutStreams,
    /// The open watches are cut, and every resource version so far expires.
    ExpireVersions,
}

pub struct StandIn {
    shared: Arc<Shared>,
    address: SocketAddr,
    folder: TempDir,
}

impl StandIn {
    /// Its kubeconfig has the contexts `main` (current) and `other`, with namespaces so named.
    pub fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let shared = Arc::new(Shared::new(folder.path().to_owned()));
        let server = Arc::clone(&shared);
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                if server.lock().closed {
                    break;
                }
                let server = Arc::clone(&server);
                // An error means that the client has gone.
                thread::spawn(move || routes::serve(&server, stream).ok());
            }
        });
        let context = |name| json!({"name": name, "context": {"cluster": "c", "user": "u", "namespace": name}});
        let config = json!({
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "main",
            "clusters": [{"name": "c", "cluster": {"server": format!("http://{address}")}}],
            "users": [{"name": "u", "user": {"token": TOKEN}}],
            "contexts": [context("main"), context("other")],
        });
        let standin = Self { shared, address, folder };
        std::fs::write(standin.kubeconfig(), config.to_string()).unwrap();
        standin
    }

    pub fn kubeconfig(&self) -> PathBuf {
        self.file("kubeconfig")
    }

    /// A path in the folder that containers start in.
    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn inject(&self, fault: Fault) {
        self.shared.change(|state| match fault {
            Fault::Evict | Fault::OutOfMemory => {
                state.containers.values_mut().for_each(|each| each.doom = Some(fault.clone()));
            }
            Fault::DeletePods => {
                for pod in state.all(Kind::Pod) {
                    node::delete_pod(state, pod, None);
                }
            }
            Fault::CutStreams => state.cuts += 1,
            Fault::ExpireVersions => state.expire(),
            lasting => state.faults.push(lasting),
        });
    }

    /// The requests so far whose line, such as `GET /path?query`, holds `matching`.
    pub fn requests(&self, matching: &str) -> Vec<String> {
        let state = self.shared.lock();
        state.requests.iter().filter(|line| line.contains(matching)).cloned().collect()
    }

    /// The Jobs that exist now.
    pub fn jobs(&self) -> Vec<Value> {
        self.shared.lock().all(Kind::Job)
    }

    /// Whether no Job and no pod is left. A pod goes only after its processes.
    pub fn is_empty(&self) -> bool {
        self.jobs().is_empty() && self.shared.lock().all(Kind::Pod).is_empty()
    }

    /// How many containers have been started.
    pub fn starts(&self) -> usize {
        self.shared.lock().containers.len()
    }
}

impl Drop for StandIn {
    fn drop(&mut self) {
        self.shared.change(|state| state.closed = true);
        drop(self.shared.wait(|state| state.containers.values().all(|each| each.ended)));
        // Wakes the thread that accepts.
        let _ = TcpStream::connect(self.address);
    }
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn items(value: &Value) -> &[Value] {
    value.as_array().map(Vec::as_slice).unwrap_or_default()
}
