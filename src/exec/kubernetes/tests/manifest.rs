use serde_json::{Value, json};

use super::*;
use crate::exec::kubernetes::error::KubeError;
use crate::exec::kubernetes::manifest;

fn offline(script: &str) -> Command {
    command_for(Path::new("/dev/null"), script)
}

fn with_pod_file(mut command: Command, text: &str) -> Result<Value, KubeError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    remote(&mut command).pod = Some(file.path().to_owned());
    manifest(&command).map(|yaml| serde_saphyr::from_str(&yaml).unwrap())
}

#[test]
fn describes_one_try_with_a_ttl_and_labels_and_hides_values() {
    let mut command = offline("make\nmake test");
    command.env = vec![("TOKEN".into(), "hunter2".into())];
    remote(&mut command).cpu = Some("2".into());
    remote(&mut command).grace = Duration::from_millis(1500);
    let job: Value = serde_saphyr::from_str(&manifest(&command).unwrap()).unwrap();
    let labels = json!({
        "app.kubernetes.io/managed-by": "runner",
        "runner/task": "build",
        "runner/run": "run-1",
        "runner/scheduled-at": "20300317T174640Z",
        "runner/job": job["metadata"]["name"],
    });
    assert_eq!(job["metadata"]["labels"], labels);
    let container = json!({
        "name": "task",
        "image": "busybox",
        "command": ["sh", "-ec", "make\nmake test"],
        "resources": {"requests": {"cpu": "2"}, "limits": {"cpu": "2"}},
        "env": [{"name": "TOKEN", "value": "(hidden)"}],
    });
    let template = json!({
        "metadata": {"labels": labels, "annotations": {}},
        "spec": {
            "restartPolicy": "Never", "terminationGracePeriodSeconds": 2, "containers": [container],
        },
    });
    let spec = json!({"backoffLimit": 0, "ttlSecondsAfterFinished": 600, "template": template});
    assert_eq!(job["spec"], spec);
}

#[test]
fn builds_on_a_pod_file() {
    let mut command = offline("make");
    command.env = vec![("A".into(), "ours".into())];
    remote(&mut command).image = None;
    remote(&mut command).memory = Some("1Gi".into());
    let pod = "
kind: Pod
metadata: {name: ignored, labels: {team: web}}
spec:
  serviceAccountName: ci
  restartPolicy: Always
  containers:
    - name: app
      image: gcc
      args: [serve]
      env: [{name: A, valueFrom: {secretKeyRef: {name: s, key: k}}}, {name: B, value: theirs}]
      resources: {limits: {cpu: 1, memory: 2Mi}}
";
    let job = with_pod_file(command, pod).unwrap();
    let Value::Object(template) = &job["spec"]["template"] else { panic!("{job}") };
    assert_eq!(template["metadata"]["labels"]["team"], "web");
    assert_eq!(template["spec"]["serviceAccountName"], "ci");
    assert_eq!(template["spec"]["restartPolicy"], "Never");
    let container = json!({
        "name": "app",
        "image": "gcc",
        "command": ["sh", "-ec", "make"],
        "env": [{"name": "A", "value": "(hidden)"}, {"name": "B", "value": "(hidden)"}],
        "resources": {"requests": {"memory": "1Gi"}, "limits": {"cpu": 1, "memory": "1Gi"}},
    });
    assert_eq!(template["spec"]["containers"], json!([container]));
}

#[test]
fn a_pod_file_may_be_json_and_may_write_a_mode_in_octal() {
    let volume = |text| {
        let job = with_pod_file(offline("true"), text).unwrap();
        job["spec"]["template"]["spec"]["volumes"][0]["secret"]["defaultMode"].clone()
    };
    assert_eq!(volume(r#"{"volumes": [{"secret": {"defaultMode": 256}}]}"#), 256);
    assert_eq!(volume("volumes: [{secret: {defaultMode: 0400}}]"), 256);
}

#[test]
fn a_bad_pod_file_is_refused_with_the_reason() {
    let deep = "[".repeat(100_000);
    let cases = [
        ("", "mapping"),
        ("a: b\nc: [}", "line 2"),
        ("kind: Deployment", "Deployment"),
        ("containers: app", "`containers`"),
        ("containers: [{env: [A]}]", "`env`"),
        ("containers: [{resources: {limits: 1}}]", "`limits`"),
        (&deep, "cannot use the pod file"),
    ];
    for (text, words) in cases {
        let error = with_pod_file(offline("true"), text).unwrap_err().to_string();
        assert!(error.contains("pod file") && error.contains(words), "{error}");
    }
}

#[test]
fn what_no_container_can_be_given_is_refused() {
    let refusal = |change: fn(&mut Command)| {
        let mut command = offline("true");
        change(&mut command);
        manifest(&command).unwrap_err().to_string()
    };
    assert!(refusal(|it| remote(it).image = None).contains("needs image="));
    assert!(refusal(|it| remote(it).namespace = Some("../x".into())).contains("no namespace"));
    assert!(refusal(|it| remote(it).memory = Some("1GB".into())).contains("memory="));
    assert!(refusal(|it| remote(it).pod = Some("/".into())).contains("regular file"));
    assert!(refusal(|it| it.script = "#!\ntrue".into()).contains("no interpreter"));
    assert!(refusal(|it| it.script = "x".repeat(128 << 10)).contains("128 KiB"));
    assert!(refusal(|it| it.env = vec![("A".into(), "\0".into())]).contains("variable A"));
}
