use super::*;

#[tokio::test]
async fn every_kind_of_cancel_resolves_once_the_job_and_its_pod_are_gone() {
    let cases = [
        (Some(Control::Stop(libc::SIGTERM)), 143),
        (Some(Control::Interrupt(libc::SIGINT)), 130),
        (Some(Control::Kill), 137),
        (None, 143),
    ];
    for (control, status) in cases {
        let cluster = StandIn::start();
        let script = format!("trap 'sleep 0.1; echo bye; exit' TERM; {GATED}");
        let mut running = start(command(&cluster, &script)).printed("one").await;
        match control {
            Some(control) => running.order(control),
            None => running.controls = None,
        }
        let run = running.finish().await;
        assert!(cluster.is_empty());
        assert_eq!((run.status(), run.detail(), &*run.stderr), (status, "", ""));
        assert!(run.stdout.ends_with("bye\n"), "{}", run.stdout);
    }
}

#[tokio::test]
async fn a_kill_cuts_the_grace_period_short() {
    let cluster = StandIn::start();
    let running = start(command(&cluster, &format!("trap '' TERM; {GATED}"))).printed("one").await;
    running.order(Control::Stop(libc::SIGTERM));
    wait_until(|| !cluster.requests("/jobs?fieldSelector").is_empty()).await;
    running.order(Control::Kill);
    assert_eq!(running.finish().await.stderr, "");
    assert!(cluster.is_empty());
}

#[tokio::test]
async fn a_cancel_before_anything_was_sent_sends_nothing() {
    let cluster = StandIn::start();
    let running = start(command(&cluster, GATED));
    running.order(Control::Stop(libc::SIGTERM));
    assert_eq!(running.finish().await.status(), 143);
    assert!(cluster.requests("").is_empty());
}

#[tokio::test]
async fn a_cancel_removes_a_job_whose_create_was_never_answered() {
    let cluster = StandIn::start();
    cluster.inject(Fault::LoseCreateAnswer);
    let running = start(command(&cluster, GATED));
    wait_until(|| !cluster.jobs().is_empty()).await;
    running.order(Control::Stop(libc::SIGTERM));
    assert_eq!(running.finish().await.status(), 143);
    assert!(cluster.is_empty());
}

#[tokio::test]
async fn a_delete_is_tried_again_and_a_refused_one_is_reported() {
    for (code, removed) in [(503, true), (403, false)] {
        let cluster = StandIn::start();
        cluster.inject(Fault::Refuse { matching: "DELETE", code, times: 2 });
        let running = start(command(&cluster, GATED)).printed("one").await;
        running.order(Control::Stop(libc::SIGTERM));
        let run = running.finish().await;
        assert_eq!(cluster.is_empty(), removed);
        assert_eq!(run.stderr.contains("kubectl delete job -n main runner-build-"), !removed);
    }
}

#[tokio::test]
async fn commands_share_the_rate_limit_and_can_be_cancelled_while_they_wait() {
    let cluster = StandIn::start();
    cluster.inject(Fault::Refuse { matching: "POST", code: 403, times: 1 });
    let executor = KubernetesExecutor::new();
    let mut command = impatient_at_one_request_in_100_seconds(&cluster);
    Running::on(&executor, command.clone()).finish().await.assert_failed(1, &["HTTP 403"]);
    remote(&mut command).start_timeout = PATIENCE;
    let cancelled = Running::on(&executor, command);
    let late = Running::on(&executor, impatient_at_one_request_in_100_seconds(&cluster));
    late.finish().await.assert_failed(1, &["start-timeout"]);
    cancelled.order(Control::Kill);
    assert_eq!(cancelled.finish().await.status(), 137);
    assert_eq!(cluster.requests("").len(), 1);
}

fn impatient_at_one_request_in_100_seconds(cluster: &StandIn) -> Command {
    let mut command = command(cluster, "true");
    inherit(&mut command, "RUNNER_KUBE_QPS", "0.01");
    remote(&mut command).start_timeout = Duration::from_secs(2);
    command
}

#[tokio::test]
async fn a_pause_is_answered_and_the_job_goes_on() {
    let cluster = StandIn::start();
    let mut running = start(command(&cluster, GATED)).printed("one").await;
    running.order(Control::Pause);
    running.until(|run| run.paused).await;
    running.order(Control::Resume);
    std::fs::write(cluster.file("go"), "").unwrap();
    running.finish().await.assert_printed("one\ntwo\n");
}
