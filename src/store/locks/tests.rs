use std::io::{BufRead, BufReader, Read};
use std::process::{Command, Stdio};

use super::*;

fn project() -> (tempfile::TempDir, Locks) {
    let root = tempfile::tempdir().unwrap();
    let locks = Locks::new(&StateDir::of_project(root.path()));
    (root, locks)
}

fn take(locks: &Locks, names: &[&str]) -> Option<Held> {
    let wanted: Vec<_> = names.iter().map(|name| (name.to_string(), 1)).collect();
    locks.try_acquire(&wanted).unwrap()
}

#[test]
fn a_lock_of_any_name_excludes_within_its_project_until_dropped() {
    let ((root, locks), (_other, elsewhere)) = (project(), project());
    for name in ["db", "", "../x", "a\0\n", &"x".repeat(999)] {
        let held = take(&locks, &[name, name]).unwrap();
        assert!(take(&locks, &[name]).is_none());
        assert!(take(&locks, &["DB"]).is_some() && take(&elsewhere, &[name]).is_some());
        drop(held);
        assert!(take(&locks, &[name]).is_some());
    }
    assert_eq!(fs::read_dir(root.path().join(".runner/locks")).unwrap().count(), 0);
}

#[test]
fn locks_are_taken_all_or_none() {
    let (_root, locks) = project();
    let _held = take(&locks, &["b"]).unwrap();
    assert!(take(&locks, &["a", "b", "c"]).is_none());
    assert!(take(&locks, &["c", "a"]).is_some());
}

#[test]
fn a_semaphore_admits_its_count_and_no_more() {
    let (_root, locks) = project();
    let take = || locks.try_acquire(&[("pool".into(), 2)]).unwrap();
    let (first, _second) = (take().unwrap(), take().unwrap());
    assert!(take().is_none());
    drop(first);
    assert!(take().is_some());
}

#[test]
fn rivals_never_hold_a_lock_together() {
    let (_root, locks) = project();
    let inside = AtomicU64::new(0);
    let compete = || {
        for _ in 0..30 {
            let _held = loop {
                match take(&locks, &["a", "b"]) {
                    Some(held) => break held,
                    None => std::thread::yield_now(),
                }
            };
            assert_eq!(inside.fetch_add(1, Ordering::SeqCst), 0);
            std::thread::yield_now();
            inside.fetch_sub(1, Ordering::SeqCst);
        }
    };
    std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(compete))));
}

#[test]
fn a_lock_outlasts_the_state_folder_and_works_without_one() {
    let (root, locks) = project();
    let held = take(&locks, &["db"]).unwrap();
    fs::remove_dir_all(root.path().join(".runner")).unwrap();
    assert!(take(&locks, &["db"]).is_none());
    drop(held);
    // Unlike permissions, this stops root too.
    fs::write(root.path().join(".runner"), "").unwrap();
    let _held = take(&locks, &["db"]).unwrap();
    assert!(take(&locks, &["db"]).is_none());
}

#[test]
fn a_grant_admits_one_child_at_a_time_and_only_while_it_is_held() {
    let (_root, locks) = project();
    let parent = take(&locks, &["db"]).unwrap();
    let nested = locks.within(&parent.env().1);
    let child = take(&nested, &["db"]).unwrap();
    assert!(take(&nested, &["db"]).is_none());
    assert!(take(&locks.within(&child.env().1), &["db"]).is_some());
    assert!(take(&locks.within("not JSON"), &["db"]).is_none());
    drop((child, parent));
    let _stranger = take(&locks, &["db"]).unwrap();
    assert!(take(&nested, &["db"]).is_none());
}

#[test]
fn a_killed_holder_frees_its_lock_and_voids_its_grant() {
    const PROJECT: &str = "LOCK_TEST_PROJECT";
    if let Some(root) = env::var_os(PROJECT) {
        let held = take(&Locks::new(&StateDir::of_project(root.as_ref())), &["db"]).unwrap();
        println!("\ngrant {}", held.env().1);
        io::stdin().read_to_end(&mut Vec::new()).unwrap();
        return;
    }
    let (root, locks) = project();
    let mut holder = Command::new(env::current_exe().unwrap())
        .args(["--nocapture", "a_killed_holder_frees_its_lock_and_voids_its_grant"])
        .env(PROJECT, root.path())
        // As under cron: the two share only the project's folder.
        .env("XDG_RUNTIME_DIR", root.path())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(holder.stdout.take().unwrap()).lines().map(Result::unwrap);
    let grant = lines.find_map(|line| line.strip_prefix("grant ").map(str::to_owned)).unwrap();
    let nested = locks.within(&grant);
    assert!(take(&locks, &["db"]).is_none() && take(&nested, &["db"]).is_some());
    holder.kill().unwrap();
    holder.wait().unwrap();
    let _held = take(&nested, &["db"]).unwrap();
    assert!(take(&locks, &["db"]).is_none());
}
