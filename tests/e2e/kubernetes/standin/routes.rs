//! The API server's endpoints.

use std::io;
use std::net::TcpStream;
use std::sync::Arc;

use jiff::Timestamp;
use rustix::net::{RecvFlags, recv};
use serde_json::{Value, json};

use super::http::{Request, answer, begin_chunks, chunk, refuse, status};
use super::store::{Key, Kind, Shared, State};
use super::{Fault, TOKEN, items, node, text, validate};

pub fn serve(shared: &Arc<Shared>, stream: TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let request = Request::read(&stream)?;
    // A cut reaches every stream whose request a test can have seen.
    let (refusal, cuts) = shared.change(|state| (admit(state, &request), state.cuts));
    if let Some(code) = refusal {
        return refuse(&stream, code, "", "refused by the stand-in");
    }
    let segments: Vec<&str> = request.path.split('/').skip(1).collect();
    let (kind, namespace, rest) = match segments[..] {
        ["apis", "batch", "v1", "namespaces", at, "jobs", ref rest @ ..] => (Kind::Job, at, rest),
        ["api", "v1", "namespaces", at, "pods", ref rest @ ..] => (Kind::Pod, at, rest),
        ["api", "v1", "namespaces", at, "events"] => (Kind::Event, at, &[][..]),
        _ => return refuse(&stream, 404, "NotFound", "no such resource"),
    };
    let call = Call { shared, stream: &stream, request: &request, kind, namespace, cuts };
    match (request.method.as_str(), kind, rest) {
        ("POST", Kind::Job, []) => call.create(),
        ("GET", _, []) if request.query("watch") == "true" => call.watch(),
        ("GET", _, []) => call.list(),
        ("GET", Kind::Pod, [name, "log"]) => call.log(&call.key(name)),
        ("DELETE", _, [name]) => call.delete(&call.key(name)),
        _ => refuse(&stream, 405, "MethodNotAllowed", "not served by the stand-in"),
    }
}

/// Records the request, and gives the status to refuse it with.
fn admit(state: &mut State, request: &Request) -> Option<u16> {
    state.requests.push(request.line.clone());
    if request.headers.get("authorization") != Some(&format!("Bearer {TOKEN}")) {
        return Some(401);
    }
    state.faults.iter_mut().find_map(|fault| match fault {
        Fault::Refuse { matching, code, times: times @ 1.. }
            if request.line.contains(*matching) =>
        {
            *times -= 1;
            Some(*code)
        }
        _ => None,
    })
}

struct Call<'a> {
    shared: &'a Arc<Shared>,
    stream: &'a TcpStream,
    request: &'a Request,
    kind: Kind,
    namespace: &'a str,
    cuts: usize,
}

impl Call<'_> {
    fn key(&self, name: &str) -> Key {
        (self.namespace.to_owned(), name.to_owned())
    }

    fn is_cut(&self, state: &State) -> bool {
        state.closed || state.cuts != self.cuts
    }

    fn has_hung_up(&self) -> bool {
        let peeked = recv(self.stream, &mut [0], RecvFlags::PEEK | RecvFlags::DONTWAIT);
        matches!(peeked, Ok((0, _)) | Err(rustix::io::Errno::CONNRESET))
    }

    fn selects(&self, object: &Value) -> bool {
        let terms = |name| self.request.query(name).split(',').filter_map(|t| t.split_once('='));
        let field = |path: &str| path.split('.').fold(object, |parent, name| &parent[name]);
        object["metadata"]["namespace"] == self.namespace
            && terms("labelSelector").all(|(key, value)| object["metadata"]["labels"][key] == value)
            && terms("fieldSelector").all(|(path, value)| field(path) == value)
    }

    fn selected(&self, state: &State) -> Vec<Value> {
        state.of_kind(self.kind).filter(|object| self.selects(object)).cloned().collect()
    }

    fn create(&self) -> io::Result<()> {
        let mut job = self.request.body.clone();
        let strict = self.request.query("fieldValidation") == "Strict";
        if let Err(message) = validate::decode(&job, strict) {
            return refuse(self.stream, 400, "BadRequest", &message);
        }
        if job["metadata"]["namespace"].as_str().is_some_and(|own| own != self.namespace) {
            return refuse(self.stream, 400, "BadRequest", "the namespaces do not match");
        }
        if let Err(message) = validate::check(&job) {
            return refuse(self.stream, 422, "Invalid", &message);
        }
        job["metadata"]["namespace"] = self.namespace.into();
        let key = self.key(text(&job["metadata"]["name"]));
        self.shared.change(|state| {
            if state.get(Kind::Job, &key).is_some() {
                let message = format!("jobs.batch \"{}\" already exists", key.1);
                return refuse(self.stream, 409, "AlreadyExists", &message);
            }
            let job = state.put(Kind::Job, job);
            node::start_job(self.shared, state, &job);
            match state.faults.iter().position(|fault| *fault == Fault::LoseCreateAnswer) {
                Some(at) => drop(state.faults.remove(at)),
                None => answer(self.stream, 201, &job)?,
            }
            Ok(())
        })
    }

    fn list(&self) -> io::Result<()> {
        let state = self.shared.lock();
        let metadata = json!({"resourceVersion": state.history.len().to_string()});
        answer(self.stream, 200, &json!({"metadata": metadata, "items": self.selected(&state)}))
    }

    fn watch(&self) -> io::Result<()> {
        let event = |verb: &str, object: &Value| json!({"type": verb, "object": object});
        let send = |event: &Value| chunk(self.stream, format!("{event}\n").as_bytes());
        begin_chunks(self.stream)?;
        let state = self.shared.lock();
        let (mut version, mut events) = match self.request.query("resourceVersion").parse() {
            Ok(version) if version < state.oldest => {
                send(&event("ERROR", &status(410, "Expired", "too old resource version")))?;
                return chunk(self.stream, b"");
            }
            Ok(version) => (version, Vec::new()),
            Err(_) => {
                let present = self.selected(&state);
                (state.history.len(), present.iter().map(|each| event("ADDED", each)).collect())
            }
        };
        drop(state);
        loop {
            events.iter().try_for_each(send)?;
            let state = self.shared.wait(|now| now.history.len() > version || self.is_cut(now));
            if self.is_cut(&state) || self.has_hung_up() {
                return Ok(());
            }
            let changes = state.history[version..].iter().flatten();
            let ours = changes.filter(|each| each.kind == self.kind && self.selects(&each.object));
            events = ours.map(|change| event(change.verb, &change.object)).collect();
            version = state.history.len();
        }
    }

    fn log(&self, key: &Key) -> io::Result<()> {
        let state = self.shared.lock();
        let Some(pod) = state.get(Kind::Pod, key) else {
            return refuse(self.stream, 404, "NotFound", "pod not found");
        };
        let named = items(&pod["spec"]["containers"])[0]["name"] == self.request.query("container");
        if !named || !state.containers.contains_key(key) {
            return refuse(self.stream, 400, "BadRequest", "no such container has started");
        }
        drop(state);
        // The API server passes the time on in whole seconds.
        let since = self.request.query("sinceTime").parse().map_or(0, Timestamp::as_second);
        begin_chunks(self.stream)?;
        let follow = self.request.query("follow") == "true";
        let mut sent = 0;
        loop {
            let state = self.shared.wait(|state| {
                let container = &state.containers[key];
                !follow || container.log.len() > sent || container.ended || self.is_cut(state)
            });
            if self.is_cut(&state) {
                return Ok(());
            }
            let container = &state.containers[key];
            let mut bytes = Vec::new();
            for (time, line) in container.log[sent..].iter().filter(|l| l.0.as_second() >= since) {
                if self.request.query("timestamps") == "true" {
                    bytes.extend(format!("{time:.9} ").bytes());
                }
                bytes.extend(line);
            }
            sent = container.log.len();
            let complete = container.ended || !follow;
            drop(state);
            if !bytes.is_empty() {
                chunk(self.stream, &bytes)?;
            }
            if complete {
                return chunk(self.stream, b"");
            }
        }
    }

    fn delete(&self, key: &Key) -> io::Result<()> {
        let options = &self.request.body;
        self.shared.change(|state| {
            let Some(object) = state.get(self.kind, key) else {
                return refuse(self.stream, 404, "NotFound", "not found");
            };
            let result = match self.kind {
                Kind::Pod => {
                    node::delete_pod(state, object, options["gracePeriodSeconds"].as_u64())
                }
                _ => node::delete_job(state, object, text(&options["propagationPolicy"])),
            };
            answer(self.stream, 200, &result)
        })
    }
}
