//! Listing what patterns match: one `readdir` per folder that they reach, one `stat` per match.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs::{self, DirEntry, FileType, Metadata};
use std::io;
use std::path::{Path, PathBuf};

use super::globs::Include;
use super::paths::join;
use super::{FilesError, Globs, Ignores, Stamp, is_absent};

/// What is at a path, after following a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    File,
    Folder,
    /// A link that leads to neither.
    Nothing,
}

/// A match. Sockets, pipes and devices never match.
#[derive(Clone, Debug)]
pub(crate) struct Found {
    /// Relative to the patterns' folder, unless an absolute pattern led outside it.
    pub path: PathBuf,
    pub absolute: PathBuf,
    pub kind: Kind,
    /// The text of the symbolic link, if it is one.
    pub link: Option<PathBuf>,
    pub stamp: Stamp,
}

/// Passing over what git ignores.
#[derive(Clone, Copy)]
pub(crate) struct Skip<'a> {
    pub ignores: &'a Ignores<'a>,
    /// Given a path as in [`Found::path`] and whether it is a folder: take it without reading any
    /// ignore file.
    pub known: &'a dyn Fn(&Path, bool) -> bool,
    /// Given an ignored absolute path and whether it is a folder: take it all the same.
    pub rescued: &'a dyn Fn(&Path, bool) -> bool,
}

impl<'a> Skip<'a> {
    pub fn all(ignores: &'a Ignores<'a>) -> Self {
        Self { ignores, known: &|_, _| false, rescued: &|_, _| false }
    }
}

/// How to list.
#[derive(Clone, Copy, Default)]
pub(crate) struct Walk<'a> {
    pub skip: Option<Skip<'a>>,
    /// List the tree as an archive would hold it: with its folders, and not following a link to one.
    pub as_stored: bool,
    /// Look only at this absolute path and what is below it.
    pub within: Option<&'a Path>,
    /// Told of each folder before it is read.
    pub on_folder: Option<&'a dyn Fn(&Path)>,
}

impl Walk<'_> {
    /// The matches, in the byte order of their paths.
    pub fn list(self, globs: &Globs) -> Result<Vec<Found>, FilesError> {
        let (found, errors) = self.list_readable(globs);
        errors.into_iter().next().map_or(Ok(found), Err)
    }

    /// Like [`Self::list`], but goes on past what it cannot read.
    pub fn list_readable(self, globs: &Globs) -> (Vec<Found>, Vec<FilesError>) {
        let mut walker = Walker {
            how: self,
            globs,
            pending: Vec::new(),
            nested_links: HashSet::new(),
            matched: Vec::new(),
            found: Vec::new(),
            errors: Vec::new(),
        };
        let start_together = |a: &Include, b: &Include| {
            a.pattern.base.as_os_str() == b.pattern.base.as_os_str() && a.overrides == b.overrides
        };
        for group in globs.includes.chunk_by(start_together) {
            walker.walk(group);
        }
        let Walker { mut found, errors, .. } = walker;
        found.sort_unstable_by(|a, b| a.path.as_os_str().cmp(b.path.as_os_str()));
        found.dedup_by(|a, b| a.path.as_os_str() == b.path.as_os_str());
        (found, errors)
    }
}

/// How far one pattern has come.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Cursor {
    pattern: usize,
    position: usize,
    /// How many folders up the last one that the pattern spelled out is.
    since_spelled: usize,
}

struct Folder {
    absolute: PathBuf,
    shown: PathBuf,
    cursors: Vec<Cursor>,
    behind_link: bool,
}

struct Walker<'a> {
    how: Walk<'a>,
    globs: &'a Globs,
    pending: Vec<Folder>,
    nested_links: HashSet<(PathBuf, Vec<(usize, usize)>)>,
    /// Each way in which the name at hand matches, as its `since_spelled`.
    matched: Vec<usize>,
    found: Vec<Found>,
    errors: Vec<FilesError>,
}

impl Walker<'_> {
    fn walk(&mut self, group: &[Include]) {
        let Some(first) = group.first() else { return };
        let (base, shown) = (&first.pattern.base, &first.pattern.shown);
        if self.how.within.is_some_and(|only| !only.starts_with(base) && !base.starts_with(only)) {
            return;
        }
        let mut may_enter = !self.globs.excludes_folder(first, base);
        if may_enter && group.iter().any(|include| include.pattern.is_plain()) {
            let described = describe(base.clone(), shown.clone(), fs::symlink_metadata(base));
            let Some(found) = self.present(base, described).flatten() else { return };
            may_enter = found.kind == Kind::Folder && !(self.how.as_stored && found.link.is_some());
            self.keep(first, found);
        }
        if !may_enter {
            return;
        }
        let start = |pattern| Cursor { pattern, position: 0, since_spelled: 0 };
        let cursors = (0..group.len()).map(start).collect();
        let (absolute, shown) = (base.clone(), shown.clone());
        self.pending.push(Folder { absolute, shown, cursors, behind_link: false });
        self.nested_links.clear();
        while let Some(folder) = self.pending.pop() {
            let read = self.read(group, &folder);
            self.present(&folder.absolute, read);
        }
    }

    fn read(&mut self, group: &[Include], folder: &Folder) -> io::Result<()> {
        let below = self.how.within.and_then(|only| only.strip_prefix(&folder.absolute).ok());
        if let Some(name) = below.and_then(|below| below.iter().next()) {
            let file_type = fs::symlink_metadata(folder.absolute.join(name))?.file_type();
            self.visit(group, folder, name.to_owned(), file_type, None);
            return Ok(());
        }
        if let Some(on_folder) = self.how.on_folder {
            on_folder(&folder.absolute);
        }
        let queued = self.pending.len();
        let mut links = Vec::new();
        for entry in fs::read_dir(&folder.absolute)? {
            let entry = entry?;
            match self.present(&folder.absolute, entry.file_type()) {
                Some(link) if link.is_symlink() => links.push((entry.file_name(), link)),
                Some(other) => self.visit(group, folder, entry.file_name(), other, Some(&entry)),
                None => {}
            }
        }
        // Which of several links to a folder is followed must not depend on the order on disk.
        links.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        for (name, link) in links {
            self.visit(group, folder, name, link, None);
        }
        self.pending[queued..].sort_unstable_by(|a, b| b.shown.cmp(&a.shown));
        Ok(())
    }

    fn visit(
        &mut self,
        group: &[Include],
        folder: &Folder,
        name: OsString,
        file_type: FileType,
        entry: Option<&DirEntry>,
    ) {
        let Some(first) = group.first() else { return };
        let (matched, mut inside) = (&mut self.matched, Vec::new());
        matched.clear();
        for cursor in &folder.cursors {
            group[cursor.pattern].pattern.step(cursor.position, &name, |step| {
                let since_spelled = if step.spelled_out { 0 } else { cursor.since_spelled + 1 };
                if step.is_match && (!file_type.is_dir() || step.inside.is_some()) {
                    matched.push(since_spelled);
                }
                if let Some(position) = step.inside.filter(|_| !file_type.is_file()) {
                    let next = Cursor { pattern: cursor.pattern, position, since_spelled };
                    inside.extend((!inside.contains(&next)).then_some(next));
                }
            });
        }
        if matched.is_empty() && inside.is_empty() {
            return;
        }
        let (absolute, shown) = (join(&folder.absolute, &name), join(&folder.shown, &name));
        if !inside.is_empty() && !self.globs.excludes_folder(first, &absolute) {
            inside.retain(|cursor| self.admits(&absolute, &shown, true, cursor.since_spelled));
            let (absolute, shown) = (absolute.clone(), shown.clone());
            let next = Folder { absolute, shown, cursors: inside, behind_link: folder.behind_link };
            self.enqueue(next, file_type.is_symlink());
        }
        if (self.how.as_stored || !file_type.is_dir())
            && self.matched.iter().any(|&since| self.admits(&absolute, &shown, false, since))
        {
            let metadata =
                entry.map_or_else(|| fs::symlink_metadata(&absolute), DirEntry::metadata);
            match describe(absolute, shown, metadata) {
                Ok(Some(found)) => self.keep(first, found),
                other => drop(self.present(&folder.absolute.join(name), other)),
            }
        }
    }

    fn keep(&mut self, include: &Include, found: Found) {
        let is_listed = self.how.as_stored || found.kind != Kind::Folder || found.link.is_some();
        if is_listed
            && self.how.within.is_none_or(|only| found.absolute.starts_with(only))
            && !self.globs.excludes_file(include, &found.absolute)
        {
            self.found.push(found);
        }
    }

    fn enqueue(&mut self, folder: Folder, is_link: bool) {
        if folder.cursors.is_empty() || (is_link && !self.may_follow(&folder)) {
            return;
        }
        self.pending.push(Folder { behind_link: folder.behind_link || is_link, ..folder });
    }

    /// A link back up is a loop. Behind another link each target is entered once, as a web of
    /// links has exponentially many paths.
    fn may_follow(&mut self, link: &Folder) -> bool {
        if self.how.as_stored || !link.absolute.is_dir() {
            return false;
        }
        let Ok(target) = link.absolute.canonicalize() else { return false };
        let parent = link.absolute.parent().and_then(|parent| parent.canonicalize().ok());
        let positions = link.cursors.iter().map(|cursor| (cursor.pattern, cursor.position));
        parent.is_some_and(|parent| !parent.starts_with(&target))
            && (!link.behind_link || self.nested_links.insert((target, positions.collect())))
    }

    /// Whether git's ignore rules let a path through.
    fn admits(&self, absolute: &Path, shown: &Path, is_folder: bool, since_spelled: usize) -> bool {
        let Some(Skip { ignores, known, rescued }) = self.how.skip else { return true };
        let is_asked_for = |spelled: &Path| match self.globs.dir.starts_with(spelled) {
            true => ignores.ignores_folder(spelled),
            false => ignores.ignores_contents(spelled),
        };
        since_spelled == 0
            || known(shown, is_folder)
            || !ignores.ignores(absolute, is_folder)
            || absolute.ancestors().nth(since_spelled).is_some_and(is_asked_for)
            || rescued(absolute, is_folder)
    }

    /// The value, unless the path is absent or unreadable; the latter is noted as an error.
    fn present<T>(&mut self, path: &Path, result: io::Result<T>) -> Option<T> {
        let failure = match result {
            Ok(value) => return Some(value),
            Err(error) => Some(error).filter(|error| !is_absent(error)),
        };
        let unreadable = |source| FilesError::Unreadable { path: path.to_owned(), source };
        self.errors.extend(failure.map(unreadable));
        None
    }
}

fn describe(
    absolute: PathBuf,
    path: PathBuf,
    metadata: io::Result<Metadata>,
) -> io::Result<Option<Found>> {
    let mut metadata = metadata?;
    let mut stamp = Stamp::of(&metadata);
    let link = metadata.is_symlink().then(|| fs::read_link(&absolute)).transpose()?;
    if link.is_some() {
        match fs::metadata(&absolute) {
            Ok(target) if target.is_file() => {
                stamp = Stamp::of(&target).through(stamp);
                metadata = target;
            }
            Ok(target) => metadata = target,
            Err(error) if is_absent(&error) => {}
            Err(error) => return Err(error),
        }
    }
    let kind = match metadata.file_type() {
        file if file.is_file() => Kind::File,
        folder if folder.is_dir() => Kind::Folder,
        _ if link.is_some() => Kind::Nothing,
        _ => return Ok(None),
    };
    Ok(Some(Found { path, absolute, kind, link, stamp }))
}
