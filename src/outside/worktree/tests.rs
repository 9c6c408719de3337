use super::*;
use crate::outside::is_installed;

fn commit(dir: &Path) {
    git(dir, ["add", "--all"]).unwrap();
    let settings = "-c user.name=T -c user.email=t@example.test -c commit.gpgsign=false";
    git(dir, settings.split(' ').chain(["commit", "--no-verify", "-m", "work"])).unwrap();
}

/// Two commits, in which `sub/file` holds "one" and then "two".
fn repository() -> Option<tempfile::TempDir> {
    let root = tempfile::Builder::new().prefix("-a repo\n*").tempdir().unwrap();
    is_installed("git").then(|| git(root.path(), ["init"]).unwrap())?;
    fs::create_dir(root.path().join("sub")).unwrap();
    fs::write(root.path().join(".gitignore"), "built\n").unwrap();
    for text in ["one", "two"] {
        fs::write(root.path().join("sub/file"), text).unwrap();
        commit(root.path());
    }
    Some(root)
}

fn registered(root: &Path) -> usize {
    fs::read_dir(root.join(".git/worktrees")).map_or(0, Iterator::count)
}

#[test]
fn a_clean_worktree_shows_its_ref_and_is_removed() {
    let Some(root) = repository() else { return };
    let sub = root.path().join("sub");
    let worktree = Worktree::create(&sub, "HEAD~1").unwrap();
    let inside = worktree.map(&sub);
    assert_eq!(fs::read(inside.join("file")).unwrap(), b"one");
    assert_eq!(worktree.map(&sub.join("not/yet")), inside.join("not/yet"));
    assert_eq!(worktree.map(Path::new("/elsewhere")), Path::new("/elsewhere"));
    fs::write(inside.join("built"), "ignored").unwrap();
    assert_eq!(worktree.finish(), Ok(None));
    assert_eq!((inside.exists(), registered(root.path())), (false, 0));
}

#[test]
fn edits_new_files_and_commits_keep_a_worktree() {
    let Some(root) = repository() else { return };
    git(root.path(), ["config", "status.showUntrackedFiles", "no"]).unwrap();
    for (file, commits) in [("sub/file", false), ("new", false), ("new", true)] {
        let worktree = Worktree::create(root.path(), "HEAD").unwrap();
        let inside = worktree.map(root.path());
        fs::write(inside.join(file), "work").unwrap();
        if commits {
            commit(&inside);
        }
        assert_eq!(worktree.finish(), Ok(Some(inside.clone())));
        assert_eq!(fs::read(inside.join(file)).unwrap(), b"work");
        fs::remove_dir_all(inside).unwrap();
    }
}

#[test]
fn several_worktrees_come_and_go_at_once() {
    let Some(root) = repository() else { return };
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                assert_eq!(Worktree::create(root.path(), "HEAD").unwrap().finish(), Ok(None));
            });
        }
    });
    assert_eq!(registered(root.path()), 0);
}

#[test]
fn a_dropped_or_deleted_worktree_leaves_no_trace() {
    let Some(root) = repository() else { return };
    drop(Worktree::create(root.path(), "HEAD").unwrap());
    let deleted = Worktree::create(root.path(), "HEAD").unwrap();
    fs::remove_dir_all(deleted.map(root.path())).unwrap();
    assert_eq!((deleted.finish(), registered(root.path())), (Ok(None), 0));
}

#[test]
fn a_wrong_ref_or_folder_is_named() {
    let Some(root) = repository() else { return };
    for git_ref in ["missing", "--all", ""] {
        let error = Worktree::create(root.path(), git_ref).unwrap_err();
        assert!(error.ends_with(&format!("{git_ref:?} names no commit")), "{error}");
    }
    let error = Worktree::create(&root.path().join("absent"), "HEAD").unwrap_err();
    assert!(error.contains("absent: git: "), "{error}");
}
