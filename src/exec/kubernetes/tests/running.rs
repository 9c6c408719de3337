use super::*;

#[tokio::test]
async fn gives_the_output_the_exit_code_and_the_cost() {
    let cluster = StandIn::start();
    let run = run(command(&cluster, "echo out; echo err >&2; printf end; exit 7")).await;
    assert_eq!((run.status(), run.detail(), &*run.stdout), (7, "", "out\nerr\nend"));
    let cost = run.exit.unwrap().remote.unwrap();
    assert_eq!(cost.api_calls as usize, cluster.requests("").len());
    assert!(cost.start_latency > Duration::ZERO);
    assert_eq!(cluster.jobs().len(), 1, "a finished Job is left to its TTL");
}

#[tokio::test]
async fn streams_output_and_watches_without_polling() {
    let cluster = StandIn::start();
    let running = start(command(&cluster, GATED)).printed("one").await;
    std::fs::write(cluster.file("go"), "").unwrap();
    running.finish().await.assert_printed("one\ntwo\n");
    assert_eq!(cluster.requests("/pods?").len(), 1);
}

#[tokio::test]
async fn text_stays_text_and_the_inherited_environment_stays_here() {
    let cluster = StandIn::start();
    let mut command = command(&cluster, r#"echo '$(A) $$ $$(A) $é' "$A $B ${SECRET-none}""#);
    command.task = format!("-Größe: \"{}\"\n", "x/".repeat(60));
    let env = [("A", "first"), ("B", "$(A)$$"), ("A", "last")];
    command.env = env.map(|(name, value)| (name.into(), value.into())).into();
    inherit(&mut command, "SECRET", "hunter2");
    run(command).await.assert_printed("$(A) $$ $$(A) $é last $(A)$$ none\n");
}

#[tokio::test]
async fn a_shebang_picks_the_interpreter() {
    let cluster = StandIn::start();
    let script = "#! /usr/bin/env  cat \n$(PATH) $$ 'text'\n";
    run(command(&cluster, script)).await.assert_printed(script);
}

#[tokio::test]
async fn large_output_arrives_whole() {
    let cluster = StandIn::start();
    let expected: String = (1..=20_000).map(|n| format!("{n}\n")).collect();
    run(command(&cluster, "seq 20000")).await.assert_printed(&expected);
}

#[tokio::test]
async fn the_namespace_comes_from_the_task_or_else_the_context() {
    let cluster = StandIn::start();
    let executor = KubernetesExecutor::new();
    let cases = [(None, None, "main"), (Some("other"), None, "other"), (None, Some("own"), "own")];
    for (context, namespace, expected) in cases {
        let mut command = command(&cluster, "true");
        remote(&mut command).context = context.map(String::from);
        remote(&mut command).namespace = namespace.map(String::from);
        Running::on(&executor, command).finish().await.assert_printed("");
        assert_eq!(cluster.requests(&format!("/namespaces/{expected}/jobs")).len(), 1);
    }
}

#[tokio::test]
async fn many_commands_at_once_each_get_their_own_job() {
    let cluster = StandIn::start();
    let executor = KubernetesExecutor::new();
    let begin = |sequence| {
        let mut command = command(&cluster, &format!("echo {sequence}"));
        remote(&mut command).sequence = sequence;
        Running::on(&executor, command)
    };
    for (sequence, running) in (0..30).map(begin).collect::<Vec<_>>().into_iter().enumerate() {
        running.finish().await.assert_printed(&format!("{sequence}\n"));
    }
    assert_eq!(cluster.starts(), 30);
}

#[tokio::test]
async fn a_job_with_a_sidecar_is_removed_when_the_command_ends() {
    let cluster = StandIn::start();
    let pod = "containers: [{name: proxy, image: envoy}, {name: task}]";
    std::fs::write(cluster.file("pod.yaml"), pod).unwrap();
    let mut command = command(&cluster, "echo done");
    remote(&mut command).pod = Some(cluster.file("pod.yaml"));
    run(command).await.assert_printed("done\n");
    assert!(cluster.is_empty());
}

#[tokio::test]
async fn no_cluster_is_an_error_that_mentions_local() {
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("config");
    let words = ["no Kubernetes cluster is configured", "--local"];
    for content in ["", "current-context: ''"] {
        std::fs::write(&config, content).unwrap();
        run(command_for(&config, "true")).await.assert_failed(1, &words);
    }
    run(command_for(&folder.path().join("missing"), "true")).await.assert_failed(1, &words);
}

#[tokio::test]
async fn bad_client_settings_are_named() {
    let cluster = StandIn::start();
    let mut unknown = command(&cluster, "true");
    remote(&mut unknown).context = Some("prod".into());
    run(unknown).await.assert_failed(1, &["context named `prod`"]);

    let mut rate = command(&cluster, "true");
    inherit(&mut rate, "RUNNER_KUBE_QPS", "fast");
    run(rate).await.assert_failed(1, &["RUNNER_KUBE_QPS", "`fast`"]);

    std::fs::write(cluster.kubeconfig(), "token: hunter2\nusers: [}").unwrap();
    let broken = run(command(&cluster, "true")).await;
    broken.assert_failed(1, &["cannot use the kubeconfig", "line 2"]);
    assert!(!broken.detail().contains("hunter2"));
    assert!(cluster.requests("").is_empty());
}
