use std::collections::HashSet;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::{Duration, UNIX_EPOCH};
use std::{env, fs};

use super::*;

fn project() -> (tempfile::TempDir, StateDir) {
    let root = tempfile::Builder::new().prefix("a ?b=%20\n").tempdir().unwrap();
    let dir = StateDir::of_project(root.path());
    (root, dir)
}

fn at(seconds: u64) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(seconds)
}

/// Two attempts, and leases of ten seconds.
fn rules() -> QueueRules {
    let visibility = Duration::from_secs(10);
    QueueRules { name: "q".into(), attempts: 2, visibility, dead_letter: None }
}

fn holding(dir: &StateDir, items: &[&str]) -> Queues {
    let mut queues = Queues::open(dir).unwrap();
    queues.push("q", items, 0, at(0)).unwrap();
    queues
}

fn take(queues: &mut Queues, seconds: u64) -> Option<Taken> {
    queues.exchange(&rules(), &[], 1, at(seconds)).unwrap().taken.pop()
}

fn report(queues: &mut Queues, taken: &Taken, report: Report, seconds: u64) -> Exchange {
    queues.exchange(&rules(), &[(taken.lease, report)], 0, at(seconds)).unwrap()
}

fn bodies(queues: &mut Queues, queue: &str) -> Vec<String> {
    queues.items(queue, u32::MAX).unwrap().into_iter().map(|item| item.body).collect()
}

/// Completes items until none is ready.
fn drain(queues: &mut Queues, seconds: u64) -> Vec<String> {
    let (mut done, mut reports) = (Vec::new(), Vec::new());
    while let Some(taken) = queues.exchange(&rules(), &reports, 1, at(seconds)).unwrap().taken.pop()
    {
        reports = vec![(taken.lease, Report::Completed)];
        done.push(taken.body);
    }
    done
}

#[test]
fn inspecting_an_unused_project_creates_nothing() {
    let (root, dir) = project();
    assert!(Queues::open_existing(&dir).unwrap().is_none());
    assert_eq!(fs::read_dir(root.path()).unwrap().count(), 0);
}

#[test]
fn items_come_unchanged_by_priority_then_age() {
    let (_root, dir) = project();
    let mut queues = holding(&dir, &["007", "", "'; --\0é"]);
    queues.push("q", &["last"], -1, at(0)).unwrap();
    queues.push("q", &["first"], 5, at(0)).unwrap();
    queues.push("other", &["apart"], 9, at(0)).unwrap();
    drop(queues);
    let mut queues = Queues::open_existing(&dir).unwrap().unwrap();
    let expected = ["first", "007", "", "'; --\0é", "last"];
    assert_eq!(bodies(&mut queues, "q"), expected);
    assert_eq!(drain(&mut queues, 0), expected);
    assert_eq!(queues.counts("q").unwrap(), Counts { completed: 5, ..Counts::default() });
}

#[test]
fn a_lease_lasts_by_heartbeats_and_is_void_once_it_has_run_out() {
    let (_root, dir) = project();
    let mut queues = holding(&dir, &["x"]);
    let first = take(&mut queues, 0).unwrap();
    assert_eq!(report(&mut queues, &first, Report::Heartbeat, 12), Exchange::default());
    assert_eq!(queues.next_expiry("q").unwrap(), Some(at(22)));
    assert_eq!(take(&mut queues, 21), None);
    assert_eq!(take(&mut queues, 22).unwrap().attempt, 2);
    assert_eq!(report(&mut queues, &first, Report::Completed, 23).lost, [first.lease]);
    let died = queues.exchange(&rules(), &[], 1, at(32)).unwrap().died;
    assert_eq!((died[0].body.as_str(), &died[0].moved_to), ("x", &None));
    assert_eq!(queues.counts("q").unwrap(), Counts { dead: 1, ..Counts::default() });
    assert_eq!(queues.next_expiry("q").unwrap(), None);
    assert_eq!(queues.requeue("q").unwrap(), 1);
    assert_eq!(take(&mut queues, 40).unwrap().attempt, 1);
}

#[test]
fn a_failure_costs_an_attempt_and_a_release_does_not() {
    let (_root, dir) = project();
    let mut queues = holding(&dir, &["x"]);
    let failed = || Report::Failed("exit code 3".into());
    for (attempt, said, deaths) in [(1, Report::Released, 0), (1, failed(), 0), (2, failed(), 1)] {
        let taken = take(&mut queues, 0).unwrap();
        assert_eq!(taken.attempt, attempt);
        assert_eq!(report(&mut queues, &taken, said, 0).died.len(), deaths);
    }
    let item = queues.items("q", 1).unwrap().remove(0);
    assert_eq!((item.state.as_str(), item.error.as_deref()), ("dead", Some("exit code 3")));
}

#[test]
fn a_dead_letter_moves_and_is_requeued_by_either_name() {
    let (_root, dir) = project();
    let mut queues = holding(&dir, &["x"]);
    let rules = QueueRules { attempts: 1, dead_letter: Some("broken".into()), ..rules() };
    for name in ["q", "broken"] {
        let reports = [(take(&mut queues, 0).unwrap().lease, Report::Failed("no".into()))];
        let died = queues.exchange(&rules, &reports, 1, at(0)).unwrap().died;
        assert_eq!(died[0].moved_to.as_deref(), Some("broken"));
        assert_eq!(queues.counts("q").unwrap(), Counts { dead_lettered: 1, ..Counts::default() });
        let item = queues.items("broken", 9).unwrap().remove(0);
        assert_eq!((&*item.state, item.attempts, item.origin.as_deref()), ("ready", 0, Some("q")));
        assert_eq!(queues.requeue(name).unwrap(), 1);
        assert_eq!(queues.counts("q").unwrap(), Counts { ready: 1, ..Counts::default() });
    }
}

#[test]
fn an_oversized_item_or_a_full_disk_refuses_the_whole_push_and_loses_nothing() {
    let (_root, dir) = project();
    let mut queues = holding(&dir, &["accepted"]);
    let largest = "x".repeat(MAX_ITEM_BYTES);
    let refused = queues.push("q", &["small", &format!("{largest}x")], 0, at(0));
    assert!(matches!(refused, Err(QueueError::TooLarge { number: 2, .. })));
    queues.database.connection.execute_batch("PRAGMA max_page_count = 50").unwrap();
    let refused = queues.push("q", &["small", &largest], 0, at(0));
    assert!(matches!(refused, Err(QueueError::DiskFull { .. })), "{refused:?}");
    assert_eq!(drain(&mut queues, 0), ["accepted"]);
    assert_eq!(bodies(&mut holding(&dir, &[&largest]), "q").len(), 1);
}

#[test]
fn completed_items_leave_their_room_to_new_ones() {
    let (_root, dir) = project();
    let item = "x".repeat(500);
    let sizes = [(); 3].map(|()| {
        assert_eq!(drain(&mut holding(&dir, &[item.as_str(); 200]), 0).len(), 200);
        fs::metadata(dir.join(database::FILE)).unwrap().len()
    });
    assert!(sizes[2] < sizes[0] * 5 / 4, "{sizes:?}");
}

#[test]
fn a_newer_or_garbled_file_is_refused_and_untouched() {
    let (_root, dir) = project();
    let path = dir.join(database::FILE);
    holding(&dir, &["x"]).database.connection.execute_batch("PRAGMA user_version = 2").unwrap();
    let newer = fs::read(&path).unwrap();
    for (bytes, message) in [(newer, "newer runner"), (vec![b'?'; 9000], "is damaged")] {
        fs::write(&path, &bytes).unwrap();
        let error = Queues::open(&dir).err().unwrap().to_string();
        assert!(error.contains(message), "{error}");
        assert!(fs::read(&path).unwrap() == bytes);
    }
}

#[test]
fn a_push_after_the_folder_was_deleted_lands_in_the_new_one() {
    let (_root, dir) = project();
    let mut early = holding(&dir, &["gone"]);
    let taken = take(&mut early, 0).unwrap();
    fs::remove_dir_all(dir.join("")).unwrap();
    let _late = holding(&dir, &["one"]);
    early.push("q", &["two"], 0, at(0)).unwrap();
    assert_eq!(report(&mut early, &taken, Report::Completed, 0).lost, [taken.lease]);
    assert_eq!(bodies(&mut Queues::open(&dir).unwrap(), "q"), ["one", "two"]);
}

#[test]
fn rivals_that_start_together_share_the_items() {
    let (_root, dir) = project();
    let work = |worker: u32| {
        let mut queues = Queues::open(&dir).unwrap();
        let items: Vec<_> = (0..100).map(|number| format!("{worker}.{number}")).collect();
        queues.push("q", &items, 0, at(0)).unwrap();
        drain(&mut queues, 0)
    };
    let done: Vec<String> = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..8).map(|worker| scope.spawn(move || work(worker))).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    assert_eq!((done.len(), done.iter().collect::<HashSet<_>>().len()), (800, 800));
}

/// Pushes and works without end, and prints what it has done.
fn work_until_killed(dir: &StateDir) -> ! {
    let (mut queues, mut reports) = (Queues::open(dir).unwrap(), Vec::new());
    let mut names = (0..).map(|number| format!("{}.{number}", std::process::id()));
    loop {
        let items: Vec<_> = names.by_ref().take(10).collect();
        queues.push("q", &items, 0, at(0)).unwrap();
        items.iter().for_each(|item| println!("\naccepted {item}"));
        for _ in 0..4 {
            let taken = queues.exchange(&rules(), &reports, 2, at(0)).unwrap().taken;
            taken.iter().for_each(|taken| println!("ran {}", taken.body));
            reports = taken.iter().map(|taken| (taken.lease, Report::Completed)).collect();
        }
    }
}

#[test]
fn killed_pushers_and_workers_lose_no_accepted_item() {
    const PROJECT: &str = "QUEUE_TEST_PROJECT";
    if let Some(root) = env::var_os(PROJECT) {
        work_until_killed(&StateDir::of_project(root.as_ref()));
    }
    let (root, dir) = project();
    let live_and_die = |lifetime: usize| {
        let mut child = Command::new(env::current_exe().unwrap())
            .args(["--nocapture", "killed_pushers_and_workers_lose_no_accepted_item"])
            .env(PROJECT, root.path())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        let mut said: Vec<_> = lines.by_ref().take(lifetime).collect();
        child.kill().unwrap();
        assert_eq!(child.wait().unwrap().code(), None, "it ended by itself");
        said.extend(lines);
        said
    };
    let said: Vec<String> = std::thread::scope(|scope| {
        let lane = |lane: usize| (0..10).flat_map(move |life| live_and_die(40 + life * 17 + lane));
        let lanes = [0, 5, 11].map(|offset| scope.spawn(move || lane(offset).collect::<Vec<_>>()));
        lanes.into_iter().flat_map(|lane| lane.join().unwrap()).collect()
    });
    let mut queues = Queues::open(&dir).unwrap();
    let rest = drain(&mut queues, 100);
    let ran = said.iter().filter_map(|line| line.strip_prefix("ran "));
    let ran: HashSet<_> = ran.chain(rest.iter().map(String::as_str)).collect();
    let accepted: Vec<_> = said.iter().filter_map(|line| line.strip_prefix("accepted ")).collect();
    assert!(accepted.len() >= 1000 && accepted.iter().all(|item| ran.contains(item)));
    let completed = ran.len() as u64;
    assert_eq!(queues.counts("q").unwrap(), Counts { completed, ..Counts::default() });
}
