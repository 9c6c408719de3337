//! The pod that a Job builds on: the user's pod file, or nothing.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde_json::{Map, Value};

use super::error::{KubeError, first_line};

/// More than an API server stores in one object.
const LARGEST_FILE: u64 = 2 << 20;

pub(super) type Object = Map<String, Value>;

/// The parts of a pod that a Job adds to, each taken out of its parent. Only their shape is
/// checked here: the cluster knows its own fields, and is asked to refuse unknown ones.
#[derive(Default)]
pub(super) struct Template {
    pub labels: Object,
    pub annotations: Object,
    pub spec: Object,
    pub volumes: Vec<Object>,
    /// The container that runs the command: the one named `task`, or else the first.
    pub container: Object,
    pub env: Vec<Object>,
    pub mounts: Vec<Object>,
    pub resources: Object,
    pub requests: Object,
    pub limits: Object,
    pub sidecars: Vec<Object>,
}

impl Template {
    pub fn read(path: &Path) -> Result<Self, KubeError> {
        let read = read_text(path).and_then(|text| Self::parse(&text));
        read.map_err(|reason| KubeError::PodFile { path: path.to_owned(), reason })
    }

    fn parse(text: &str) -> Result<Self, String> {
        // Kubernetes reads `defaultMode: 0400` as octal.
        let options = serde_saphyr::options! { legacy_octal_numbers: true };
        let document = serde_saphyr::from_str_with_options(text, options);
        let Value::Object(mut top) = document.map_err(|error| first_line(&error))? else {
            return Err("it has to be a mapping: a pod spec or a Pod".into());
        };
        if let Some(kind) = top.get("kind").filter(|kind| *kind != "Pod") {
            return Err(format!("it has to be a pod spec or a Pod, but its kind is {kind}"));
        }
        let mut metadata = take_object(&mut top, "metadata")?;
        let mut spec = if top.contains_key("spec") { take_object(&mut top, "spec")? } else { top };
        let mut sidecars = take_list(&mut spec, "containers")?;
        let named = sidecars.iter().position(|each| each.get("name").is_some_and(|n| n == "task"));
        let mut container =
            if sidecars.is_empty() { Object::new() } else { sidecars.remove(named.unwrap_or(0)) };
        let mut resources = take_object(&mut container, "resources")?;
        Ok(Self {
            labels: take_object(&mut metadata, "labels")?,
            annotations: take_object(&mut metadata, "annotations")?,
            volumes: take_list(&mut spec, "volumes")?,
            env: take_list(&mut container, "env")?,
            mounts: take_list(&mut container, "volumeMounts")?,
            requests: take_object(&mut resources, "requests")?,
            limits: take_object(&mut resources, "limits")?,
            spec,
            container,
            resources,
            sidecars,
        })
    }

    /// Puts the parts together again as a Job's `template`.
    pub fn assemble(mut self) -> Value {
        put(&mut self.resources, "requests", self.requests.into());
        put(&mut self.resources, "limits", self.limits.into());
        put(&mut self.container, "resources", self.resources.into());
        put(&mut self.container, "env", self.env.into());
        put(&mut self.container, "volumeMounts", self.mounts.into());
        self.sidecars.insert(0, self.container);
        put(&mut self.spec, "containers", self.sidecars.into());
        put(&mut self.spec, "volumes", self.volumes.into());
        serde_json::json!({
            "metadata": {"labels": self.labels, "annotations": self.annotations},
            "spec": self.spec,
        })
    }
}

fn read_text(path: &Path) -> Result<String, String> {
    // Opening a named pipe would block every other task.
    let metadata = path.metadata().map_err(|error| error.to_string())?;
    if !metadata.is_file() || metadata.len() > LARGEST_FILE {
        return Err("it has to be a regular file of at most 2 MiB".into());
    }
    let mut text = String::new();
    let read = File::open(path).and_then(|file| file.take(LARGEST_FILE).read_to_string(&mut text));
    read.map(|_| text).map_err(|error| error.to_string())
}

fn take_object(parent: &mut Object, key: &str) -> Result<Object, String> {
    match parent.shift_remove(key) {
        None | Some(Value::Null) => Ok(Object::new()),
        Some(Value::Object(object)) => Ok(object),
        Some(_) => Err(format!("`{key}` has to be a mapping")),
    }
}

fn take_list(parent: &mut Object, key: &str) -> Result<Vec<Object>, String> {
    let list = match parent.shift_remove(key) {
        None | Some(Value::Null) => Some(Vec::new()),
        Some(Value::Array(list)) => list.iter().map(|item| item.as_object().cloned()).collect(),
        Some(_) => None,
    };
    list.ok_or_else(|| format!("`{key}` has to be a list of mappings"))
}

fn put(parent: &mut Object, key: &str, value: Value) {
    if !value.as_array().is_some_and(Vec::is_empty) && !value.as_object().is_some_and(Map::is_empty)
    {
        parent.insert(key.to_owned(), value);
    }
}
