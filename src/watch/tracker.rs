//! A snapshot of the files of interest, and what a new look at some place changes in it.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::Interest;
use super::folders::Folders;
use super::seen::{Budget, Change, Seen};
use crate::files::{
    Found, Generated, Globs, IgnoreFiles, Ignores, Skip, Walk, git_folder, resolve,
};

/// Past this many places, one look at everything is quicker.
const MAX_PLACES: usize = 1000;
const MAX_NOTICES: usize = 100;
/// An older lock was left by a git that died, or that waits for an editor.
const FRESH_LOCK: Duration = Duration::from_secs(10);

type Changes = Vec<(PathBuf, Change)>;

/// What one interest covers.
#[derive(Default)]
struct View {
    /// Each with whether it takes the `generated` files that git ignores.
    globs: Vec<(Globs, bool)>,
    generated: Arc<Generated>,
    anchor: Option<PathBuf>,
    /// The folders above the patterns' starting points. They show those come and go.
    approaches: BTreeSet<PathBuf>,
    files: BTreeMap<PathBuf, Seen>,
    /// Each link among `files`, and where it leads.
    links: BTreeMap<PathBuf, PathBuf>,
}

pub(super) struct Tracker {
    root: PathBuf,
    git_lock: Option<PathBuf>,
    view: View,
    folders: RefCell<Folders>,
    ignore_files: IgnoreFiles,
    notices: Vec<String>,
    already_said: HashSet<String>,
}

impl Tracker {
    pub fn new(root: &Path, folders: Folders) -> Self {
        let repository = root.ancestors().find(|folder| folder.join(".git").exists());
        Self {
            root: root.to_owned(),
            git_lock: repository.map(|repository| git_folder(repository).join("index.lock")),
            view: View::default(),
            folders: RefCell::new(folders),
            ignore_files: IgnoreFiles::default(),
            notices: Vec::new(),
            already_said: HashSet::new(),
        }
    }

    pub fn is_polling(&self) -> bool {
        let View { anchor, files, .. } = &self.view;
        self.folders.borrow().is_polling()
            || anchor.as_ref().is_some_and(|it| !files.contains_key(it))
    }

    /// Git holds this lock for as long as it rewrites the working tree.
    pub fn git_is_writing(&self) -> bool {
        let taken = self.git_lock.as_ref().and_then(|lock| lock.metadata().ok()?.modified().ok());
        taken.is_some_and(|taken| taken.elapsed().is_ok_and(|age| age < FRESH_LOCK))
    }

    pub fn take_notices(&mut self) -> Vec<String> {
        self.notices.extend(self.folders.get_mut().notice.take());
        std::mem::take(&mut self.notices)
    }

    /// Returns the last changes under the old interest.
    pub fn set_interest(&mut self, interest: Interest) -> Changes {
        let everywhere = Path::new("/");
        let mut new = self.view_of(interest);
        new.files.clone_from(&self.view.files);
        let old = std::mem::replace(&mut self.view, new);
        // The new snapshot comes first, so that no moment is covered by neither.
        let (_, in_use) = self.compare(everywhere);
        let new = std::mem::replace(&mut self.view, old);
        let (changes, _) = self.compare(everywhere);
        self.view = new;
        self.folders.get_mut().prune(everywhere, &in_use);
        changes
    }

    /// Brings the snapshot up to date at and below each of `places`.
    pub fn look(&mut self, mut places: BTreeSet<PathBuf>) -> Changes {
        if places.len() > MAX_PLACES {
            places = BTreeSet::from(["/".into()]);
        }
        let is_hit = |target: &Path| target.ancestors().any(|above| places.contains(above));
        let links = self.view.links.iter().filter(|(_, target)| is_hit(target));
        let ignore_files = places.iter().filter(|place| place.ends_with(".gitignore"));
        let affected = links.map(|(link, _)| link.as_path());
        let affected = affected.chain(ignore_files.filter_map(|file| file.parent()));
        places.extend(affected.map(Path::to_owned).collect::<Vec<_>>());

        let mut changes = Vec::new();
        let mut covered = None;
        for place in &places {
            if covered.is_none_or(|covered| !place.starts_with(covered)) {
                let (found, in_use) = self.compare(place);
                self.folders.get_mut().prune(place, &in_use);
                changes.extend(found);
                covered = Some(place);
            }
        }
        changes
    }

    fn view_of(&self, interest: Interest) -> View {
        let Interest { globs, generated, whole_project, anchor } = interest;
        let anchored = anchor.and_then(|path| Globs::of_path(&path).ok());
        let anchor = anchored.as_ref().map(|globs| globs.dir().to_owned());
        let mut globs: Vec<_> = globs.into_iter().chain(anchored).map(|it| (it, true)).collect();
        let project = whole_project.then(|| Globs::new(&self.root, &["**".into()]));
        globs.extend(project.into_iter().flatten().map(|project| (project, false)));
        let bases = globs.iter().flat_map(|(globs, _)| globs.bases());
        let approaches = bases.flat_map(|base| approaches_to(base, &self.root)).collect();
        View { globs, generated, anchor, approaches, ..View::default() }
    }

    /// The changes at and below `place`, and the folders there that need a watch.
    fn compare(&mut self, place: &Path) -> (Changes, HashSet<PathBuf>) {
        let (found, mut in_use) = self.list(place);
        let mut budget = Budget::default();
        let known = self.view.files.range::<Path, _>(from(place)).map(|(path, _)| path);
        let known = known.take_while(|path| path.starts_with(place));
        let gone = known.filter(|path| !found.contains_key(*path));
        let mut changes = Vec::new();
        for path in gone.cloned().collect::<Vec<_>>() {
            self.view.links.remove(&path);
            changes.extend(self.view.files.remove(&path).map(|old| old.removed(path)));
        }
        for (path, Found { stamp, link, .. }) in found {
            self.note_link(&path, link, &mut in_use);
            let (seen, change) = Seen::look(&path, stamp, self.view.files.get(&path), &mut budget);
            changes.extend(change.map(|change| (path.clone(), change)));
            self.view.files.insert(path, seen);
        }
        (changes, in_use)
    }

    /// Each folder is watched before it is read, so a file is either listed or announced.
    fn list(&mut self, place: &Path) -> (BTreeMap<PathBuf, Found>, HashSet<PathBuf>) {
        let in_use = RefCell::new(HashSet::new());
        let watch = |folder: &Path| {
            if in_use.borrow_mut().insert(folder.to_owned()) {
                self.folders.borrow_mut().watch(folder);
            }
        };
        let approaches = self.view.approaches.range::<Path, _>(from(place));
        approaches.take_while(|folder| folder.starts_with(place)).for_each(|folder| watch(folder));
        let ignores = Ignores::new(&self.ignore_files);
        let (mut files, mut problems) = (BTreeMap::new(), Vec::new());
        for (globs, takes_generated) in &self.view.globs {
            let rescued = |path: &Path, is_folder| {
                *takes_generated && self.view.generated.includes(path, is_folder)
            };
            let skip = Some(Skip { rescued: &rescued, ..Skip::all(&ignores) });
            let walk =
                Walk { skip, within: Some(place), on_folder: Some(&watch), as_stored: false };
            let (found, errors) = walk.list_readable(globs);
            let found = found.into_iter().filter(|found| !is_scratch(&found.absolute));
            files.extend(found.map(|found| (found.absolute.clone(), found)));
            problems.extend(errors);
        }
        for problem in problems {
            self.say(format!("{problem}; changes there are not seen"));
        }
        (files, in_use.into_inner())
    }

    /// A write through a link is announced only in its target's folder.
    fn note_link(&mut self, path: &Path, link: Option<PathBuf>, in_use: &mut HashSet<PathBuf>) {
        let Some((link, folder)) = link.zip(path.parent()) else {
            self.view.links.remove(path);
            return;
        };
        let target = path.canonicalize().unwrap_or_else(|_| resolve(folder, &link));
        for folder in approaches_to(&target, &self.root) {
            if self.view.approaches.insert(folder.clone()) {
                self.folders.get_mut().watch(&folder);
            }
            in_use.insert(folder);
        }
        self.view.links.insert(path.to_owned(), target);
    }

    fn say(&mut self, notice: String) {
        if self.already_said.len() < MAX_NOTICES && self.already_said.insert(notice.clone()) {
            self.notices.push(notice);
        }
    }
}

/// Editors write these beside a file while it is open.
fn is_scratch(file: &Path) -> bool {
    matches!(
        file.file_name().unwrap_or_default().as_encoded_bytes(),
        [.., b'~']
            | [b'.', b'#', ..]
            | [b'#', .., b'#']
            | [b'.', .., b'.', b's', b'w', b'a'..=b'p' | b'x']
            | b".DS_Store"
    )
}

fn from(place: &Path) -> (Bound<&Path>, Bound<&Path>) {
    (Bound::Included(place), Bound::Unbounded)
}

/// The folders above `path`, up to the first that holds the root too.
fn approaches_to(path: &Path, root: &Path) -> Vec<PathBuf> {
    let below_shared = path.ancestors().take_while(|step| !root.starts_with(step));
    below_shared.filter_map(Path::parent).map(Path::to_owned).collect()
}
