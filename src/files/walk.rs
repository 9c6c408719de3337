//! Listing what patterns match: one `readdir` per folder that they reach, one `stat` per match.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::io;
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, Dir, FileType, Mode, OFlags, lstat, open, statat};

use super::found::{Found, Kind};
use super::globs::Include;
use super::paths::join;
use super::{FilesError, Globs, Ignores, is_absent};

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
            let described = Found::new(base.clone(), shown.clone(), lstat(base));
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
            let file_type = type_at(&folder.absolute.join(name))?;
            self.visit(group, folder, name, file_type, None);
            return Ok(());
        }
        if let Some(on_folder) = self.how.on_folder {
            on_folder(&folder.absolute);
        }
        let queued = self.pending.len();
        let mut links = Vec::new();
        // Not `read_dir`, which costs a system call and 32 KiB more for each folder.
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let mut opened = Dir::new(open(&folder.absolute, flags, Mode::empty())?)?;
        while let Some(entry) = opened.read().transpose()? {
            let name = OsStr::from_bytes(entry.file_name().to_bytes());
            let file_type = match entry.file_type() {
                _ if name == "." || name == ".." => continue,
                FileType::Unknown => type_at(&folder.absolute.join(name)),
                known => Ok(known),
            };
            match self.present(&folder.absolute, file_type) {
                Some(FileType::Symlink) => links.push(name.to_owned()),
                Some(other) => self.visit(group, folder, name, other, Some(opened.fd()?)),
                None => {}
            }
        }
        // Which of several links to a folder is followed must not depend on the order on disk.
        links.sort_unstable();
        for name in links {
            self.visit(group, folder, &name, FileType::Symlink, None);
        }
        self.pending[queued..].sort_unstable_by(|a, b| b.shown.cmp(&a.shown));
        Ok(())
    }

    fn visit(
        &mut self,
        group: &[Include],
        folder: &Folder,
        name: &OsStr,
        file_type: FileType,
        opened: Option<BorrowedFd>,
    ) {
        let Some(first) = group.first() else { return };
        let (matched, mut inside) = (&mut self.matched, Vec::new());
        matched.clear();
        for cursor in &folder.cursors {
            group[cursor.pattern].pattern.step(cursor.position, name, |step| {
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
        let (absolute, shown) = (join(&folder.absolute, name), join(&folder.shown, name));
        if !inside.is_empty() && !self.globs.excludes_folder(first, &absolute) {
            inside.retain(|cursor| self.admits(&absolute, &shown, true, cursor.since_spelled));
            let (absolute, shown) = (absolute.clone(), shown.clone());
            let next = Folder { absolute, shown, cursors: inside, behind_link: folder.behind_link };
            self.enqueue(next, file_type.is_symlink());
        }
        if (self.how.as_stored || !file_type.is_dir())
            && self.matched.iter().any(|&since| self.admits(&absolute, &shown, false, since))
        {
            let stat = match opened {
                Some(opened) => statat(opened, name, AtFlags::SYMLINK_NOFOLLOW),
                None => lstat(&absolute),
            };
            match Found::new(absolute, shown, stat) {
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

fn type_at(path: &Path) -> io::Result<FileType> {
    Ok(FileType::from_raw_mode(lstat(path)?.st_mode))
}
