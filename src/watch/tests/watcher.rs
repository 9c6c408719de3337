use std::collections::BTreeSet;
use std::sync::Mutex;
use std::time::Duration;

use notify::event::{Event, EventKind, Flag};

use crate::files::testing::{Tree, strings};
use crate::watch::*;

fn matching(tree: &Tree, patterns: &[&str]) -> Interest {
    let globs = vec![Globs::new(&tree.root, &strings(patterns)).unwrap()];
    Interest { globs, ..Interest::default() }
}

fn whole_project() -> Interest {
    Interest { whole_project: true, ..Interest::default() }
}

async fn next(watcher: &mut Watcher) -> Batch {
    tokio::time::timeout(Duration::from_secs(30), watcher.next()).await.expect("no batch came")
}

async fn changed(watcher: &mut Watcher) -> Vec<PathBuf> {
    next(watcher).await.changed.into_keys().collect()
}

/// Waits for all of `paths`. A loaded machine may split a burst, so the paths of an earlier call
/// may come again; any other is a failure.
struct Observer<'a> {
    tree: &'a Tree,
    watcher: Watcher,
    allowed: BTreeSet<PathBuf>,
}

impl<'a> Observer<'a> {
    fn start(tree: &'a Tree, interest: Interest, poll: bool) -> Self {
        let watcher = Watcher::start(&tree.root, interest, poll).unwrap();
        Self { tree, watcher, allowed: BTreeSet::new() }
    }

    async fn expect(&mut self, paths: &[&str]) {
        let mut missing: BTreeSet<_> = paths.iter().map(|path| self.tree.at(path)).collect();
        self.allowed.extend(missing.iter().cloned());
        while !missing.is_empty() {
            for path in changed(&mut self.watcher).await {
                assert!(self.allowed.contains(&path), "{path:?} was reported");
                missing.remove(&path);
            }
        }
    }
}

/// A system that sends no events and grants a limited number of watches.
#[derive(Clone)]
struct Silent {
    watched: Arc<Mutex<BTreeSet<PathBuf>>>,
    limit: usize,
}

impl Silent {
    fn start(tree: &Tree, limit: usize) -> (Self, Watcher) {
        let system = Self { watched: Arc::default(), limit };
        let folders = |_| Folders::through(Box::new(system.clone()));
        let watcher = Watcher::start_with(&tree.root, whole_project(), folders).unwrap();
        (system, watcher)
    }
}

impl notify::Watcher for Silent {
    fn new<F: notify::EventHandler>(_: F, _: notify::Config) -> notify::Result<Self> {
        Err(notify::Error::generic("made by Silent::start"))
    }

    fn watch(&mut self, path: &Path, _: notify::RecursiveMode) -> notify::Result<()> {
        let mut watched = self.watched.lock().unwrap();
        watched.insert(path.to_owned());
        match watched.len() > self.limit {
            true => Err(notify::Error::new(notify::ErrorKind::MaxFilesWatch)),
            false => Ok(()),
        }
    }

    fn unwatch(&mut self, path: &Path) -> notify::Result<()> {
        self.watched.lock().unwrap().remove(path);
        Ok(())
    }

    fn kind() -> notify::WatcherKind {
        notify::WatcherKind::NullWatcher
    }
}

#[tokio::test]
async fn three_saves_by_renaming_over_are_three_batches() {
    for (pattern, poll) in [("src/a.c", false), ("**/*.c", false), ("**/*.c", true)] {
        let tree = Tree::with(&["src/a.c", "src/read.c"]);
        let mut watcher = Watcher::start(&tree.root, matching(&tree, &[pattern]), poll).unwrap();
        for text in ["1", "2", "3"] {
            tree.read("src/read.c");
            tree.write("src/a.tmp", text);
            tree.rename("src/a.tmp", "src/a.c");
            assert_eq!(changed(&mut watcher).await, [tree.at("src/a.c")]);
        }
    }
}

#[tokio::test]
async fn a_save_that_changes_nothing_is_told_apart() {
    let tree = Tree::with(&["a.c"]);
    let mut watcher = Watcher::start(&tree.root, matching(&tree, &["*.c"]), false).unwrap();
    for (text, is_rewrite) in [("a.c", true), ("new", false), ("new", true)] {
        tree.write("a.tmp", text);
        tree.rename("a.tmp", "a.c");
        assert_eq!(next(&mut watcher).await.changed[&tree.at("a.c")].is_rewrite, is_rewrite);
    }
}

#[tokio::test]
async fn an_output_is_seen_although_git_ignores_it() {
    let tree = Tree::with(&["gen/made.c", "gen/junk.c"]);
    tree.write(".gitignore", "gen");
    let generated = Arc::new(Generated::new(vec![(tree.root.clone(), strings(&["gen/made.c"]))]));
    let interest = Interest { generated, ..matching(&tree, &["**/*.c"]) };
    let mut observer = Observer::start(&tree, interest, false);
    tree.write("gen/junk.c", "new");
    tree.write("gen/made.c", "new");
    observer.expect(&["gen/made.c"]).await;
}

#[tokio::test]
async fn folders_come_move_and_go_with_their_files() {
    let tree = Tree::with(&["ready/deep/a.c"]);
    let mut observer = Observer::start(&tree, matching(&tree, &["app/src/**/*.c"]), false);
    tree.rename("ready", "app/src");
    observer.expect(&["app/src/deep/a.c"]).await;
    tree.rename("app/src/deep", "app/src/moved");
    observer.expect(&["app/src/deep/a.c", "app/src/moved/a.c"]).await;
    tree.write("app/src/moved/b.c", "");
    observer.expect(&["app/src/moved/b.c"]).await;
    tree.remove("app");
    tree.write("app/src/moved/c.c", "");
    observer.expect(&["app/src/moved/a.c", "app/src/moved/b.c", "app/src/moved/c.c"]).await;
    tree.write("app/src/moved/d.c", "");
    observer.expect(&["app/src/moved/d.c"]).await;
}

#[tokio::test]
async fn ignore_files_apply_as_they_change() {
    let tree = Tree::with(&["sub/x/old", "sub/in/x"]);
    tree.write("sub/.gitignore", "/x\n");
    let mut observer = Observer::start(&tree, whole_project(), false);
    for path in ["sub/x/old", ".runner/log", "sub/.a.swp", "sub/in/x"] {
        tree.write(path, "new");
    }
    observer.expect(&["sub/in/x"]).await;
    tree.write("sub/.gitignore", "");
    observer.expect(&["sub/.gitignore", "sub/x/old"]).await;
    tree.write("sub/x/new", "");
    observer.expect(&["sub/x/new"]).await;
}

#[tokio::test]
async fn changes_behind_links_are_seen() {
    let tree = Tree::with(&["shared/one", "lib/two"]);
    tree.link("src/one", "../shared/one");
    tree.link("src/lib", "../lib");
    let mut observer = Observer::start(&tree, matching(&tree, &["src/**", "lib/*"]), false);
    tree.write("shared/one", "new");
    observer.expect(&["src/one"]).await;
    tree.write("lib/two", "new");
    observer.expect(&["src/lib/two", "lib/two"]).await;
}

#[tokio::test]
async fn a_new_interest_loses_no_change_and_invents_none() {
    let tree = Tree::with(&["old/a", "new/b"]);
    let mut observer = Observer::start(&tree, matching(&tree, &["old"]), false);
    tree.write("old/a", "new");
    let mut interest = matching(&tree, &["new"]);
    interest.globs.extend(Globs::of_path(&tree.at("conf/runner.kdl")));
    observer.watcher.set_interest(interest);
    for path in ["old/c", "new/d", "conf/other", "conf/runner.kdl"] {
        tree.write(path, "");
    }
    observer.expect(&["old/a", "new/d", "conf/runner.kdl"]).await;
}

#[tokio::test]
async fn a_checkout_is_one_batch_however_long_it_pauses() {
    let tree = Tree::with(&[".git/index.lock", "a", "b"]);
    let mut watcher = Watcher::start(&tree.root, whole_project(), false).unwrap();
    tree.write("a", "new");
    assert!(tokio::time::timeout(Duration::from_millis(50), watcher.next()).await.is_err());
    tree.write("b", "new");
    // Returns once the watcher has seen all there is to see.
    watcher.set_interest(whole_project());
    tree.remove(".git/index.lock");
    assert_eq!(changed(&mut watcher).await, [tree.at("a"), tree.at("b")]);
}

#[tokio::test]
async fn an_overflow_loses_no_change_and_ignored_folders_take_no_watch() {
    let tree = Tree::with(&["src/a", "gone/b", "target/deep/c", ".git/HEAD", "same"]);
    tree.write(".gitignore", "target\n");
    let (system, mut watcher) = Silent::start(&tree, 3);
    tree.write("src/a", "src/A");
    tree.remove("gone");
    let overflow = Event::new(EventKind::Other).set_flag(Flag::Rescan);
    watcher.worker.send(folders::message_for(Ok(overflow))).unwrap();
    assert_eq!(changed(&mut watcher).await, [tree.at("gone/b"), tree.at("src/a")]);
    assert_eq!(*system.watched.lock().unwrap(), [tree.root.clone(), tree.at("src")].into());
}

#[tokio::test]
async fn at_the_watch_limit_the_sysctl_is_named_and_polling_takes_over() {
    let tree = Tree::with(&["a/x", "b/y"]);
    let (_, mut watcher) = Silent::start(&tree, 1);
    assert!(next(&mut watcher).await.notices[0].contains("fs.inotify.max_user_watches"));
    tree.write("b/y", "new");
    assert_eq!(changed(&mut watcher).await, [tree.at("b/y")]);
}
