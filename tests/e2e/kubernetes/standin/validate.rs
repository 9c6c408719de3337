//! The API server's rules for a Job, written apart from the code that has to meet them.

use std::sync::LazyLock;

use k8s_openapi::api::batch::v1::Job;
use regex::Regex;
use serde_json::Value;

use super::{items, text};

const DNS_LABEL: &str = "[a-z0-9]([-a-z0-9]*[a-z0-9])?";
static LABEL: LazyLock<Regex> = LazyLock::new(|| whole(DNS_LABEL));
static SUBDOMAIN: LazyLock<Regex> =
    LazyLock::new(|| whole(&format!(r"{DNS_LABEL}(\.{DNS_LABEL})*")));
static WORD: LazyLock<Regex> = LazyLock::new(|| whole("([A-Za-z0-9][-A-Za-z0-9_.]*)?[A-Za-z0-9]"));

fn whole(pattern: &str) -> Regex {
    Regex::new(&format!("^(?:{pattern})$")).unwrap()
}

/// Checks the types of the fields, and with `strict` that the schema knows them all.
pub fn decode(job: &Value, strict: bool) -> Result<(), String> {
    let typed: Job = serde_json::from_value(job.clone()).map_err(|error| error.to_string())?;
    match unknown_field(job, &serde_json::to_value(typed).unwrap()) {
        Some(field) if strict => Err(format!("strict decoding error: unknown field \"{field}\"")),
        _ => Ok(()),
    }
}

fn unknown_field(sent: &Value, known: &Value) -> Option<String> {
    match sent {
        Value::Object(fields) => fields.iter().find_map(|(name, value)| match known.get(name) {
            Some(known) => unknown_field(value, known).map(|inner| format!("{name}.{inner}")),
            None => Some(name.clone()),
        }),
        Value::Array(list) => list.iter().zip(items(known)).find_map(|(a, b)| unknown_field(a, b)),
        _ => None,
    }
}

pub fn check(job: &Value) -> Result<(), String> {
    let name = text(&job["metadata"]["name"]);
    require(name.len() <= 63 && SUBDOMAIN.is_match(name), "metadata.name")?;
    let template = &job["spec"]["template"];
    check_metadata(&job["metadata"])?;
    check_metadata(&template["metadata"])?;
    let spec = &template["spec"];
    require(matches!(text(&spec["restartPolicy"]), "Never" | "OnFailure"), "restartPolicy")?;
    require(!items(&spec["containers"]).is_empty(), "containers")?;
    for container in items(&spec["containers"]) {
        require(LABEL.is_match(text(&container["name"])), "containers.name")?;
        require(!text(&container["image"]).is_empty(), "containers.image")?;
        for variable in items(&container["env"]) {
            let name = text(&variable["name"]);
            require(!name.is_empty() && !name.contains('='), "env.name")?;
            require(variable["value"].is_null() || variable["valueFrom"].is_null(), "env.value")?;
        }
        for mount in items(&container["volumeMounts"]) {
            let exists = items(&spec["volumes"]).iter().any(|each| each["name"] == mount["name"]);
            require(exists, "volumeMounts.name")?;
        }
    }
    Ok(())
}

fn check_metadata(metadata: &Value) -> Result<(), String> {
    let is_word = |word: &str| word.len() <= 63 && WORD.is_match(word);
    let is_key = |key: &str| match key.split_once('/') {
        Some((prefix, name)) => SUBDOMAIN.is_match(prefix) && is_word(name),
        None => is_word(key),
    };
    for (key, value) in metadata["labels"].as_object().into_iter().flatten() {
        require(is_key(key) && (value == "" || is_word(text(value))), "metadata.labels")?;
    }
    let mut size = 0;
    for (key, value) in metadata["annotations"].as_object().into_iter().flatten() {
        size += key.len() + text(value).len();
        require(is_key(key) && size <= 256 * 1024, "metadata.annotations")?;
    }
    Ok(())
}

fn require(valid: bool, field: &str) -> Result<(), String> {
    if valid { Ok(()) } else { Err(format!("Job.batch is invalid: {field}: Invalid value")) }
}
