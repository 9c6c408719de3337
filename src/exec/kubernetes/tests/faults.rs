use super::*;

fn with(fault: Fault) -> StandIn {
    let cluster = StandIn::start();
    cluster.inject(fault);
    cluster
}

fn refuse(matching: &'static str, code: u16, times: usize) -> Fault {
    Fault::Refuse { matching, code, times }
}

fn impatient(cluster: &StandIn) -> Command {
    let mut command = command(cluster, "true");
    remote(&mut command).start_timeout = Duration::from_secs(2);
    command
}

#[tokio::test]
async fn backs_off_on_429_and_5xx() {
    let cluster = with(refuse("POST", 429, 1));
    for request in ["POST", "watch=true", "/log"] {
        cluster.inject(refuse(request, 503, 2));
    }
    run(command(&cluster, "echo ok")).await.assert_printed("ok\n");
    assert_eq!((cluster.requests("POST").len(), cluster.starts()), (4, 1));
}

#[tokio::test]
async fn a_create_whose_answer_is_lost_is_not_doubled() {
    let cluster = with(Fault::LoseCreateAnswer);
    run(command(&cluster, "echo once")).await.assert_printed("once\n");
    assert_eq!((cluster.requests("POST").len(), cluster.starts()), (2, 1));
}

#[tokio::test]
async fn a_job_of_the_same_name_is_neither_adopted_nor_deleted() {
    let cluster = StandIn::start();
    run(command(&cluster, "true")).await.assert_printed("");
    run(command(&cluster, "true")).await.assert_failed(1, &["already exists"]);
    assert_eq!(cluster.jobs().len(), 1);
}

#[tokio::test]
async fn a_refused_create_is_not_tried_again() {
    let cluster = with(refuse("POST", 403, 9));
    run(command(&cluster, "true")).await.assert_failed(1, &["cannot create the Job", "HTTP 403"]);
    assert_eq!(cluster.requests("").len(), 1);
}

#[tokio::test]
async fn a_misspelt_field_of_the_pod_file_is_named() {
    let cluster = StandIn::start();
    std::fs::write(cluster.file("pod.yaml"), "nodeSelecter: {disk: ssd}").unwrap();
    let mut command = command(&cluster, "true");
    remote(&mut command).pod = Some(cluster.file("pod.yaml"));
    run(command).await.assert_failed(1, &["unknown field", "nodeSelecter"]);
}

#[tokio::test]
async fn a_cluster_that_takes_no_connection_is_named() {
    // Bound but not listening, so the port is this test's and refuses.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let server = format!("https://{}", socket.local_addr().unwrap());
    let config = tempfile::NamedTempFile::new().unwrap();
    let text = format!(
        "current-context: a\ncontexts: [{{name: a, context: {{cluster: a}}}}]\n\
         clusters: [{{name: a, cluster: {{server: '{server}'}}}}]"
    );
    std::fs::write(&config, text).unwrap();
    let run = run(command_for(config.path(), "true")).await;
    run.assert_failed(1, &["cannot reach", &server, "--local"]);
    assert_eq!(run.stderr, "");
}

#[tokio::test]
async fn broken_streams_resume_where_they_were() {
    let cluster = StandIn::start();
    let running = start(command(&cluster, GATED)).printed("one").await;
    cluster.inject(Fault::CutStreams);
    wait_until(|| !cluster.requests("follow=true&sinceTime=").is_empty()).await;
    std::fs::write(cluster.file("go"), "").unwrap();
    running.finish().await.assert_printed("one\ntwo\n");
    let pods = cluster.requests("/pods?");
    assert!(pods.len() == 2 && pods[1].contains("&resourceVersion="), "{pods:?}");
}

#[tokio::test]
async fn an_expired_watch_lists_again() {
    let cluster = StandIn::start();
    let running = start(command(&cluster, GATED)).printed("one").await;
    cluster.inject(Fault::ExpireVersions);
    std::fs::write(cluster.file("go"), "").unwrap();
    running.finish().await.assert_printed("one\ntwo\n");
    assert_eq!(cluster.requests("/pods?").iter().filter(|r| !r.contains("watch")).count(), 1);
}

#[tokio::test]
async fn a_pod_deleted_while_the_watch_was_away_is_noticed() {
    let cluster = with(Fault::Unschedulable);
    let mut running = start(command(&cluster, "true"));
    running.until(|run| run.stderr.contains("unschedulable")).await;
    cluster.inject(Fault::ExpireVersions);
    cluster.inject(Fault::DeletePods);
    running.finish().await.assert_failed(1, &["pod was deleted"]);
}

#[tokio::test]
async fn a_missing_image_fails_at_once() {
    let cluster = with(Fault::MissingImage);
    let run = run(command(&cluster, "true")).await;
    run.assert_failed(1, &["cannot pull the image `busybox`", "not found"]);
    assert!(!run.started && !run.detail().contains("start-timeout") && cluster.is_empty());
}

#[tokio::test]
async fn the_start_timeout_names_the_obstacle() {
    let cases = [
        (Fault::Unschedulable, "unschedulable: 0/1 nodes are available"),
        (Fault::QuotaExceeded, "exceeded quota"),
        (refuse("POST", 500, usize::MAX), "did not accept the Job"),
    ];
    let runs = cases.map(|(fault, words)| {
        let cluster = with(fault);
        (start(impatient(&cluster)), cluster, words)
    });
    for (running, cluster, words) in runs {
        running.finish().await.assert_failed(1, &["start-timeout of 2s", words]);
        assert!(cluster.is_empty());
    }
}

#[tokio::test]
async fn the_start_timeout_ends_with_the_start() {
    let cluster = StandIn::start();
    let mut command = impatient(&cluster);
    command.script = "sleep 2.2; echo late".into();
    run(command).await.assert_printed("late\n");
}

#[tokio::test]
async fn what_ends_a_running_container_is_named() {
    let cases = [
        (Fault::OutOfMemory, 137, "out of memory"),
        (Fault::Evict, 137, "evicted: The node was low on resource"),
        (Fault::DeletePods, 1, "pod was deleted"),
    ];
    for (fault, status, words) in cases {
        let cluster = StandIn::start();
        let script = format!("trap 'exit 0' TERM; {GATED}");
        let running = start(command(&cluster, &script)).printed("one").await;
        cluster.inject(fault);
        running.finish().await.assert_failed(status, &[words]);
    }
}

#[tokio::test]
async fn a_shell_that_the_image_lacks_is_named() {
    let cluster = StandIn::start();
    let mut command = command(&cluster, "true");
    command.shell = vec!["no-such-shell".into()];
    run(command).await.assert_failed(1, &["could not start", "StartError"]);
}

#[tokio::test]
async fn logs_that_cannot_be_read_are_a_warning() {
    let cluster = with(refuse("/log", 403, usize::MAX));
    let run = run(command(&cluster, "echo unseen")).await;
    assert_eq!((run.status(), &*run.stdout), (0, ""));
    assert!(run.stderr.contains("output may be missing"), "{}", run.stderr);
}

#[tokio::test]
async fn a_job_that_cannot_be_watched_is_removed() {
    let cluster = with(refuse("/pods?", 403, usize::MAX));
    run(command(&cluster, GATED)).await.assert_failed(1, &["cannot watch the pod", "HTTP 403"]);
    assert!(cluster.is_empty());
}
