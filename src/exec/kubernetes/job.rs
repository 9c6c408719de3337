//! The Job that stands for a command.

use serde_json::{Value, json};

use super::api::text;
use super::error::KubeError;
use super::names::{is_dns_label, job_name, label_value};
use super::quantity::check_quantity;
use super::template::{Object, Template};
use crate::exec::{Command, RemoteSpec};

/// The label that leads from a Job's name to its pod.
pub(super) const JOB_LABEL: &str = "runner/job";
const KEEP_FINISHED_SECONDS: u32 = 600;
/// Linux passes no longer argument or variable to a program.
const LONGEST_ARGUMENT: usize = 128 * 1024 - 1;

pub(super) struct Job {
    pub name: String,
    /// The name of the container that runs the command.
    pub container: String,
    pub body: Value,
}

/// The YAML of the Job that `command` would create, without the values of its variables.
pub(crate) fn manifest(command: &Command) -> Result<String, KubeError> {
    let remote = command.remote.as_ref().ok_or(KubeError::NotRemote)?;
    let mut body = Job::new(command, remote)?.body;
    for containers in ["containers", "initContainers"] {
        for container in list_at(&mut body, &format!("/spec/template/spec/{containers}")) {
            for value in list_at(container, "/env").filter_map(|entry| entry.get_mut("value")) {
                *value = "(hidden)".into();
            }
        }
    }
    serde_saphyr::to_string(&body).map_err(|error| KubeError::Yaml(error.to_string()))
}

fn list_at<'a>(value: &'a mut Value, pointer: &str) -> std::slice::IterMut<'a, Value> {
    let list = value.pointer_mut(pointer).and_then(Value::as_array_mut);
    list.map(|list| list.iter_mut()).unwrap_or_default()
}

impl Job {
    pub fn new(command: &Command, remote: &RemoteSpec) -> Result<Self, KubeError> {
        // Run ids are unique only within a project; the time and the folder tell projects apart.
        let Command { task, run_id, cwd, .. } = command;
        let identity = (task, run_id, cwd, remote.sequence, remote.scheduled_at);
        let name = job_name(task, format!("{identity:?}").as_bytes());
        let scheduled = jiff::Timestamp::try_from(remote.scheduled_at).unwrap_or_default();
        let labels = object(json!({
            "app.kubernetes.io/managed-by": "runner",
            "runner/task": label_value(task),
            "runner/run": label_value(run_id),
            "runner/scheduled-at": label_value(&scheduled.strftime("%Y%m%dT%H%M%SZ").to_string()),
            JOB_LABEL: name,
        }));

        let mut pod = remote.pod.as_deref().map(Template::read).transpose()?.unwrap_or_default();
        let container = text(pod.container.entry("name").or_insert("task".into())).to_owned();
        pod.labels.extend(labels.clone());
        set_image(&mut pod, remote)?;
        set_script(&mut pod, command)?;
        set_env(&mut pod, command)?;
        set_resources(&mut pod, remote)?;
        // A grace of 0 would drop the pod's record without waiting for its processes.
        let grace = remote.grace.as_millis().div_ceil(1000).clamp(1, i32::MAX as u128) as u32;
        pod.spec.insert("restartPolicy".into(), "Never".into());
        pod.spec.insert("terminationGracePeriodSeconds".into(), grace.into());

        let mut metadata = object(json!({"name": name}));
        if let Some(namespace) = &remote.namespace {
            metadata.insert("namespace".into(), checked_namespace(namespace)?.into());
        }
        metadata.insert("labels".into(), labels.into());
        metadata.insert("annotations".into(), json!({"runner/task": task}));
        let body = json!({
            "apiVersion": "batch/v1",
            "kind": "Job",
            "metadata": metadata,
            "spec": {
                "backoffLimit": 0,
                "ttlSecondsAfterFinished": KEEP_FINISHED_SECONDS,
                "template": pod.assemble(),
            },
        });
        Ok(Self { name, container, body })
    }
}

pub(super) fn checked_namespace(name: &str) -> Result<String, KubeError> {
    if is_dns_label(name) { Ok(name.to_owned()) } else { Err(KubeError::Namespace(name.into())) }
}

fn set_image(pod: &mut Template, remote: &RemoteSpec) -> Result<(), KubeError> {
    if let Some(image) = &remote.image {
        pod.container.insert("image".into(), image.as_str().into());
    }
    match pod.container.get("image").map(text) {
        None | Some("") => Err(KubeError::NoImage),
        Some(_) => Ok(()),
    }
}

fn set_script(pod: &mut Template, command: &Command) -> Result<(), KubeError> {
    let script = command.script.as_str();
    check_argument(script, 0, || "the command".into())?;
    let words: Vec<&str> = match script.strip_prefix("#!") {
        None => command.shell.iter().map(String::as_str).chain([script]).collect(),
        Some(rest) => {
            // As in Linux, all that follows the interpreter is one argument.
            let line = rest.lines().next().unwrap_or_default().trim();
            if line.is_empty() {
                return Err(KubeError::NoInterpreter);
            }
            line.splitn(2, [' ', '\t']).map(str::trim).chain([mount_script(pod, script)]).collect()
        }
    };
    pod.container.shift_remove("args");
    pod.container.insert("command".into(), words.into_iter().map(literal).collect());
    Ok(())
}

/// Makes the script a file by way of the downward API, which asks for no shell and no writable
/// folder in the image, and for no second object in the cluster.
fn mount_script(pod: &mut Template, script: &str) -> &'static str {
    pod.annotations.insert("runner/script".into(), script.into());
    let field = json!({"fieldPath": "metadata.annotations['runner/script']"});
    let files = json!({"items": [{"path": "script", "fieldRef": field}]});
    pod.volumes.push(object(json!({"name": "runner-script", "downwardAPI": files})));
    pod.mounts.push(object(json!({"name": "runner-script", "mountPath": "/.runner"})));
    "/.runner/script"
}

fn set_env(pod: &mut Template, command: &Command) -> Result<(), KubeError> {
    for (name, value) in &command.env {
        check_argument(value, name.len() + 1, || format!("the variable {name}"))?;
        let entry = object(json!({"name": name, "value": literal(value)}));
        // In place, because the pod file's later entries may refer to this one.
        pod.env.iter_mut().filter(|old| has_name(old, name)).for_each(|old| old.clone_from(&entry));
        if !pod.env.iter().any(|old| has_name(old, name)) {
            pod.env.push(entry);
        }
    }
    Ok(())
}

fn has_name(entry: &Object, name: &str) -> bool {
    entry.get("name").is_some_and(|own| own == name)
}

fn set_resources(pod: &mut Template, remote: &RemoteSpec) -> Result<(), KubeError> {
    for (setting, amount) in [("cpu", &remote.cpu), ("memory", &remote.memory)] {
        let Some(amount) = amount.as_deref() else { continue };
        check_quantity(amount).map_err(|reason| KubeError::Quantity { setting, reason })?;
        pod.requests.insert(setting.into(), amount.into());
        pod.limits.insert(setting.into(), amount.into());
    }
    Ok(())
}

fn check_argument(text: &str, prefix: usize, what: impl Fn() -> String) -> Result<(), KubeError> {
    if text.contains('\0') {
        return Err(KubeError::Nul(what()));
    }
    if prefix + text.len() > LONGEST_ARGUMENT { Err(KubeError::TooLong(what())) } else { Ok(()) }
}

/// Kubernetes expands `$(NAME)` in commands and variables, and turns `$$` into `$`.
fn literal(text: &str) -> String {
    text.replace('$', "$$")
}

fn object(value: Value) -> Object {
    if let Value::Object(object) = value { object } else { Object::new() }
}
