//! Tasks on Kubernetes: against the stand-in, or the cluster that `RUNNER_TEST_KUBECONFIG` names.

mod faults;
pub mod standin;

use std::env;
use std::path::Path;

use crate::support::Project;
use standin::StandIn;

const REAL: &str = "RUNNER_TEST_KUBECONFIG";

/// A project that can reach no cluster but the one in `kubeconfig`. `IMAGE` stands for the image.
fn project(kubeconfig: &Path, kdl: &str) -> Project {
    let image = env::var("RUNNER_TEST_IMAGE").unwrap_or_else(|_| "busybox:1.36".into());
    Project::new(&kdl.replace("IMAGE", &format!("{image:?}")))
        .env("KUBECONFIG", kubeconfig.to_str().unwrap())
        .env("KUBERNETES_SERVICE_HOST", "")
}

fn without_cluster(kdl: &str) -> Project {
    project(Path::new("/dev/null"), kdl)
}

/// A project on whichever cluster the suite is run against. The stand-in has to be kept alive.
fn on_cluster(kdl: &str) -> (Project, Option<StandIn>) {
    match env::var_os(REAL).filter(|path| !path.is_empty()) {
        Some(path) => (project(&std::path::absolute(path).unwrap(), kdl), None),
        None => {
            let standin = StandIn::start();
            (project(&standin.kubeconfig(), kdl), Some(standin))
        }
    }
}

/// For a test that injects a fault or looks inside the cluster.
fn on_standin(kdl: &str) -> Option<(Project, StandIn)> {
    let (project, standin) = on_cluster(kdl);
    if standin.is_none() {
        let test = std::thread::current();
        eprintln!("skipped {}: it needs the stand-in, and {REAL} is set", test.name().unwrap());
    }
    Some((project, standin?))
}

#[test]
fn a_task_gives_its_containers_output_and_exit_code() {
    let (project, _cluster) =
        on_cluster(r#"task t { kubernetes image=IMAGE; run "echo hello >&2; exit 7" }"#);
    let output = project.run(&["t"]);
    assert_eq!((output.code, output.stdout.as_str()), (7, "hello\n"), "{}", output.stderr);
}

#[test]
fn text_stays_text_and_only_the_declared_environment_is_sent() {
    let (project, _cluster) = on_cluster(
        r##"task "Größe: 1/2" {
            kubernetes image=IMAGE
            env { A "a"; B "$(A)$$" }
            run #"echo '$(A) $$' "$B" "${INHERITED-none}" "$RUNNER_TASK""#
        }"##,
    );
    let output = project.env("INHERITED", "secret").run(&["Größe: 1/2"]);
    output.prints("$(A) $$ $(A)$$ none Größe: 1/2\n");
}

#[test]
fn a_shebang_picks_the_interpreter() {
    let (project, _cluster) =
        on_cluster(r##"task t { kubernetes image=IMAGE; run "#!/bin/cat\n$$ text\n" }"##);
    project.run(&["t"]).prints("#!/bin/cat\n$$ text\n");
}

#[test]
fn a_value_is_handed_from_one_job_to_the_next() {
    let (project, _cluster) = on_cluster(
        r#"task t { kubernetes image=IMAGE; run "echo 42" into=n; run "echo got << n >>" }"#,
    );
    project.run(&["t"]).prints("got 42\n");
}

#[test]
fn each_attempt_gets_a_job_of_its_own() {
    let (project, _cluster) =
        on_cluster(r#"task t { kubernetes image=IMAGE; retry 2; run "echo try; exit 3" }"#);
    let output = project.run(&["t"]);
    assert_eq!((output.code, output.stdout.as_str()), (3, "try\ntry\ntry\n"), "{}", output.stderr);
}

#[test]
fn a_pod_file_is_built_on() {
    let (project, _cluster) =
        on_cluster(r#"task t { kubernetes image=IMAGE pod="pod.yaml"; run "echo $WHO" }"#);
    let pod = "containers:\n  - name: app\n    env: [{name: WHO, value: pod}]\n";
    project.file("pod.yaml", pod).run(&["t"]).prints("pod\n");
}

#[test]
fn a_timeout_deletes_the_job() {
    let (project, standin) = on_cluster(
        r#"task t { kubernetes image=IMAGE; timeout "2s"; stop grace="1s"; run "sleep 600" }"#,
    );
    let output = project.run(&["t"]);
    assert_eq!(output.code, 124, "{}", output.stderr);
    assert!(!output.stderr.contains("may still be running"), "{}", output.stderr);
    assert!(standin.is_none_or(|standin| standin.is_empty()));
}

#[test]
fn history_records_the_start_latency_and_the_api_calls() {
    let (project, _cluster) = on_cluster(r#"task t { kubernetes image=IMAGE; run "true" }"#);
    project.run(&["t"]).prints("");
    let history = project.run(&["--history", "t", "--json"]).stdout;
    assert!(history.contains("start_latency") && history.contains("api_calls"), "{history}");
}

#[test]
fn remote_tasks_take_no_local_job_slot() {
    // Each instance ends only once all three have started.
    let Some((project, standin)) = on_standin(
        r#"task t {
            each "a" "b" "c"
            kubernetes image=IMAGE
            timeout "30s"
            run "touch << item >>; until [ -e a ] && [ -e b ] && [ -e c ]; do sleep 0.02; done"
        }"#,
    ) else {
        return;
    };
    project.run(&["-j1", "t"]).prints("");
    assert_eq!(standin.jobs().len(), 3);
}

#[test]
fn the_limit_bounds_the_jobs_that_run_at_once() {
    let Some((project, standin)) = on_standin(
        r#"task t {
            each "a" "b" "c" "d"
            kubernetes image=IMAGE limit=1
            run "mkdir only-one; sleep 0.05; rmdir only-one"
        }"#,
    ) else {
        return;
    };
    project.run(&["-j4", "t"]).prints("");
    assert_eq!(standin.starts(), 4);
}

#[test]
fn five_hundred_values_fan_out() {
    let values: String = (0..500).map(|n| format!(" \"{n}\"")).collect();
    let kdl = format!(r#"task t {{ each{values}; kubernetes image=IMAGE limit=10; run "true" }}"#);
    let Some((project, standin)) = on_standin(&kdl) else { return };
    let project = project.env("RUNNER_KUBE_QPS", "5000");
    project.run(&["t"]).prints("");
    let history = project.run(&["--history", "t", "--json"]).json();
    assert_eq!(history[0]["remote"]["api_calls"], standin.requests("").len());
    assert!(standin.requests("").len() <= 4 * 500, "{:?}", &standin.requests("")[..60]);
    assert_eq!((standin.requests("POST").len(), standin.starts()), (500, 500));
}

#[test]
fn a_dry_run_prints_the_manifest_without_a_cluster_or_a_value() {
    let kdl = r#"task t { kubernetes image=IMAGE; env { TOKEN "hunter2" }; run "true" }"#;
    let output = without_cluster(kdl).run(&["-n", "t"]);
    let shown = format!("{}{}", output.stdout, output.stderr);
    assert_eq!(output.code, 0, "{shown}");
    assert!(shown.contains("kind: Job") && shown.contains("backoffLimit: 0"), "{shown}");
    assert!(shown.contains("TOKEN") && !shown.contains("hunter2"), "{shown}");
}

#[test]
fn a_secret_reaches_the_container_and_is_shown_nowhere() {
    let (project, _cluster) = on_cluster(
        r#"task t {
            arg token secret=#true
            kubernetes image=IMAGE
            env { HEADER "Bearer << token >>" }
            run "echo << token >>; printf %s << token >> \"$HEADER\" | wc -c | tr -d ' '"
        }"#,
    );
    let args = ["t", "it's $hunter2"];
    let manifest = project.run(&[&["-n"], &args[..]].concat()).succeeds();
    manifest.stdout_has("kind: Job").stdout_lacks("hunter2").stderr_lacks("hunter2");
    project.run(&args).prints("***\n33\n").stderr_lacks("hunter2");
    project.sh("grep -r hunter2 .runner").exits(1);
}

#[test]
fn a_queue_keeps_as_many_jobs_going_as_the_limit_allows() {
    let Some((project, _standin)) = on_standin(
        r#"queue q worker=t
        task t {
            concurrency 0
            kubernetes image=IMAGE limit=2
            run "touch << item >>; until [ -e a ] && [ -e b ]; do sleep 0.02; done"
        }"#,
    ) else {
        return;
    };
    project.sh("printf 'a\nb' | runner --push q - && runner --drain q -j1").succeeds();
}

#[test]
fn without_a_cluster_the_error_offers_local_which_works() {
    let project = without_cluster(r#"task t { kubernetes image=IMAGE; run "echo here" }"#);
    project.run(&["t"]).exits(1).stderr_has("--local");
    project.run(&["--local", "t"]).prints("here\n");
}

#[test]
fn a_bad_quantity_is_a_load_error() {
    let project = without_cluster(r#"task t { kubernetes image=IMAGE memory="4GB"; run "true" }"#);
    project.run(&["--check"]).exits(2).stderr_has("4GB");
}

#[test]
fn the_example_runs() {
    let Some((project, _standin)) =
        on_standin(include_str!("../../../fixtures/kubernetes/runner.kdl"))
    else {
        return;
    };
    let project = project.file("pod.yaml", include_str!("../../../fixtures/kubernetes/pod.yaml"));
    let output = project.run(&["hello", "squares", "scratch"]);
    assert_eq!(output.code, 0, "{}", output.stderr);
    for line in ["hello from", "6 squared is 36", "scratch space is at /scratch"] {
        assert!(output.stdout.contains(line), "{}", output.stdout);
    }
}
