//! What happens behind the API server: Jobs get pods, pods run, and deletions cascade.

use std::io::{self, BufRead, BufReader};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::{Value, json};

use super::store::{Key, Kind, Shared, State, key};
use super::{Fault, items, text};

/// A pod's first container. The others are not run.
#[derive(Default)]
pub struct Container {
    pub log: Vec<(Timestamp, Vec<u8>)>,
    pub ended: bool,
    pub doom: Option<Fault>,
    kill_at: Option<Instant>,
}

pub fn start_job(shared: &Arc<Shared>, state: &mut State, job: &Value) {
    let (namespace, name) = key(job);
    if state.faults.contains(&Fault::QuotaExceeded) {
        let event = json!({
            "metadata": {"namespace": namespace, "name": name},
            "involvedObject": {"kind": "Job", "name": name},
            "reason": "FailedCreate",
            "message": "Error creating: pods is forbidden: exceeded quota: compute",
        });
        state.put(Kind::Event, event);
        return;
    }
    let mut pod = job["spec"]["template"].clone();
    pod["kind"] = "Pod".into();
    pod["metadata"]["name"] = format!("{name:.58}-{:04x}", state.history.len()).into();
    pod["metadata"]["namespace"] = namespace.into();
    pod["metadata"]["labels"]["batch.kubernetes.io/job-name"] = name.into();
    pod["status"] = json!({"phase": "Pending"});
    let pod = key(&state.put(Kind::Pod, pod));
    let shared = Arc::clone(shared);
    thread::spawn(move || {
        if let Some((child, logger)) = shared.change(|state| start_pod(&shared, state, &pod)) {
            let code = supervise(&shared, &pod, child);
            logger.join().unwrap();
            shared.change(|state| finish_pod(state, &pod, code));
        }
    });
}

fn start_pod(
    shared: &Arc<Shared>,
    state: &mut State,
    key: &Key,
) -> Option<(Child, JoinHandle<()>)> {
    let mut pod = state.get(Kind::Pod, key).filter(|_| !state.closed)?;
    let mut started = None;
    if state.faults.contains(&Fault::Unschedulable) {
        pod["status"]["conditions"] = json!([{
            "type": "PodScheduled", "status": "False", "reason": "Unschedulable",
            "message": "0/1 nodes are available: 1 Insufficient cpu.",
        }]);
    } else if state.faults.contains(&Fault::MissingImage) {
        let waiting = json!({"reason": "ErrImagePull", "message": "failed to resolve: not found"});
        set_status(&mut pod, "Pending", json!({"waiting": waiting}));
    } else {
        match spawn(shared, &pod) {
            Ok(running) => {
                started = Some(running);
                state.containers.insert(key.clone(), Container::default());
                set_status(&mut pod, "Running", json!({"running": {}}));
            }
            Err(error) => {
                let message = error.to_string();
                let end = json!({"exitCode": 128, "reason": "StartError", "message": message});
                set_status(&mut pod, "Failed", json!({"terminated": end}));
            }
        }
    }
    state.put(Kind::Pod, pod);
    started
}

fn set_status(pod: &mut Value, phase: &str, state: Value) {
    let container = &pod["spec"]["containers"][0];
    let status = json!({"name": container["name"], "image": container["image"], "state": state});
    pod["status"] = json!({"phase": phase, "containerStatuses": [status]});
}

fn spawn(shared: &Arc<Shared>, pod: &Value) -> io::Result<(Child, JoinHandle<()>)> {
    let container = &pod["spec"]["containers"][0];
    let mut env = vec![("PATH".to_owned(), "/usr/bin:/bin".to_owned())];
    for variable in items(&container["env"]) {
        env.push((text(&variable["name"]).to_owned(), expand(text(&variable["value"]), &env)));
    }
    let words = items(&container["command"]).iter().chain(items(&container["args"]));
    let mut words: Vec<String> = words.map(|word| expand(text(word), &env)).collect();
    project_annotations(shared, pod, &mut words)?;
    let (output, input) = io::pipe()?;
    let child = Command::new(&words[0])
        .args(&words[1..])
        .env_clear()
        .envs(env)
        .current_dir(&shared.folder)
        .process_group(0)
        .stdin(Stdio::null())
        .stdout(input.try_clone()?)
        .stderr(input)
        .spawn()?;
    let (shared, key) = (Arc::clone(shared), key(pod));
    let logger = thread::spawn(move || {
        let mut output = BufReader::new(output);
        let mut line = Vec::new();
        while output.read_until(b'\n', &mut line).is_ok_and(|length| length > 0) {
            let entry = (Timestamp::now(), std::mem::take(&mut line));
            shared.change(|state| state.containers.get_mut(&key).unwrap().log.push(entry));
        }
    });
    Ok((child, logger))
}

/// Writes the files of downward API volumes. Nothing can be mounted, so the words that name
/// such a file are pointed at its copy.
fn project_annotations(shared: &Shared, pod: &Value, words: &mut [String]) -> io::Result<()> {
    for mount in items(&pod["spec"]["containers"][0]["volumeMounts"]) {
        let volume = items(&pod["spec"]["volumes"]).iter().find(|v| v["name"] == mount["name"]);
        for item in items(&volume.unwrap()["downwardAPI"]["items"]) {
            let field = text(&item["fieldRef"]["fieldPath"]).strip_prefix("metadata.annotations['");
            let Some(annotation) = field.and_then(|rest| rest.strip_suffix("']")) else { continue };
            let copy = shared.folder.join(format!("{}-{}", key(pod).1, text(&item["path"])));
            std::fs::write(&copy, text(&pod["metadata"]["annotations"][annotation]))?;
            let mounted = format!("{}/{}", text(&mount["mountPath"]), text(&item["path"]));
            for word in words.iter_mut().filter(|word| **word == mounted) {
                *word = copy.display().to_string();
            }
        }
    }
    Ok(())
}

/// `$(NAME)` becomes the variable's value if there is one, and `$$` becomes `$`.
fn expand(mut rest: &str, env: &[(String, String)]) -> String {
    let mut expanded = String::new();
    while let Some((before, after)) = rest.split_once('$') {
        let reference = after.strip_prefix('(').and_then(|inner| inner.split_once(')'));
        let known = reference.and_then(|(name, tail)| {
            env.iter().rfind(|(key, _)| key == name).map(|(_, value)| (value.as_str(), tail))
        });
        let (value, tail) = known.unwrap_or(("$", after.strip_prefix('$').unwrap_or(after)));
        expanded.extend([before, value]);
        rest = tail;
    }
    expanded + rest
}

fn supervise(shared: &Shared, key: &Key, mut child: Child) -> i32 {
    let group = Pid::from_child(&child);
    let mut asked = false;
    loop {
        if let Some(status) = child.try_wait().unwrap() {
            // A container's other processes end with its first.
            let _ = kill_process_group(group, Signal::KILL);
            return status.code().unwrap_or_else(|| 128 + status.signal().unwrap());
        }
        let state = shared.lock();
        let Container { doom, kill_at, .. } = &state.containers[key];
        if state.closed || doom.is_some() || kill_at.is_some_and(|at| at <= Instant::now()) {
            let _ = kill_process_group(group, Signal::KILL);
        } else if kill_at.is_some() && !std::mem::replace(&mut asked, true) {
            let _ = kill_process_group(group, Signal::TERM);
        }
        drop(state);
        thread::sleep(Duration::from_millis(5));
    }
}

fn finish_pod(state: &mut State, key: &Key, code: i32) {
    let container = state.containers.get_mut(key).unwrap();
    container.ended = true;
    let doom = container.doom.take();
    let Some(mut pod) = state.get(Kind::Pod, key) else { return };
    let (phase, reason) = match code {
        0 => ("Succeeded", "Completed"),
        _ if doom == Some(Fault::OutOfMemory) => ("Failed", "OOMKilled"),
        _ => ("Failed", "Error"),
    };
    set_status(&mut pod, phase, json!({"terminated": {"exitCode": code, "reason": reason}}));
    if doom == Some(Fault::Evict) {
        pod["status"]["reason"] = "Evicted".into();
        pod["status"]["message"] = "The node was low on resource: ephemeral-storage.".into();
    }
    let pod = state.put(Kind::Pod, pod);
    if is_being_deleted(&pod) {
        remove_pod(state, &pod);
    }
}

pub fn delete_pod(state: &mut State, mut pod: Value, grace: Option<u64>) -> Value {
    let grace = grace.or(pod["spec"]["terminationGracePeriodSeconds"].as_u64()).unwrap_or(30);
    let running = state.containers.get_mut(&key(&pod)).filter(|container| !container.ended);
    let lingers = running.is_some() && grace > 0;
    if let Some(container) = running {
        let at = Instant::now() + Duration::from_secs(grace);
        container.kill_at = Some(container.kill_at.map_or(at, |earlier| earlier.min(at)));
    }
    pod["metadata"]["deletionTimestamp"] = Timestamp::now().to_string().into();
    let pod = state.put(Kind::Pod, pod);
    if !lingers {
        remove_pod(state, &pod);
    }
    pod
}

/// Without a policy, a Job's pods are orphaned.
pub fn delete_job(state: &mut State, mut job: Value, policy: &str) -> Value {
    let job_key = key(&job);
    let pod = state.all(Kind::Pod).into_iter().find(|pod| owner(pod) == job_key);
    let mut answer = json!({"kind": "Status", "apiVersion": "v1", "status": "Success"});
    if policy == "Foreground" {
        job["metadata"]["deletionTimestamp"] = Timestamp::now().to_string().into();
        job["metadata"]["finalizers"] = json!(["foregroundDeletion"]);
        answer = state.put(Kind::Job, job);
    }
    if policy != "Foreground" || pod.is_none() {
        state.remove(Kind::Job, &job_key);
    }
    if let ("Foreground" | "Background", Some(pod)) = (policy, pod) {
        delete_pod(state, pod, None);
    }
    answer
}

fn remove_pod(state: &mut State, pod: &Value) {
    state.remove(Kind::Pod, &key(pod));
    if state.get(Kind::Job, &owner(pod)).is_some_and(|job| is_being_deleted(&job)) {
        state.remove(Kind::Job, &owner(pod));
    }
}

fn owner(pod: &Value) -> Key {
    (key(pod).0, text(&pod["metadata"]["labels"]["batch.kubernetes.io/job-name"]).to_owned())
}

fn is_being_deleted(object: &Value) -> bool {
    object["metadata"]["deletionTimestamp"].is_string()
}
