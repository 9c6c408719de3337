//! Putting an entry's files in place. An entry is not trusted: it may have come with a checkout.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Component, Path, PathBuf};

use super::{Cache, Item, Manifest, STAGING};
use crate::files::{Globs, is_absent, resolve};
use crate::fresh::Captured;
use crate::fresh::fingerprint::{FileState, as_path, find};

pub(in crate::fresh) struct Entry<'a> {
    pub(super) cache: &'a Cache,
    pub(super) manifest: Manifest,
}

impl Entry<'_> {
    /// Replaces `present`, the outputs as they are, by the entry's. Nothing is touched until every
    /// object has been checked, and then each file arrives by a rename.
    pub fn restore(&self, outputs: &Globs, present: &[FileState]) -> io::Result<Captured> {
        let mut output = Vec::new();
        self.cache.read_object(&self.manifest.output, &mut output)?;
        let output = postcard::from_bytes(&output).map_err(io::Error::other)?;

        self.cache.prepare()?;
        let staging = tempfile::tempdir_in(self.cache.part(STAGING))?;
        let mut arrivals = Vec::new();
        for (number, (path, item)) in self.manifest.items.iter().enumerate() {
            let destination = destination(outputs, as_path(path))?;
            if find(present, path).is_none_or(|file| Item::of(file) != *item) {
                let staged = staging.path().join(number.to_string());
                self.stage(item, &staged)?;
                arrivals.push((item, staged, destination));
            }
        }
        let mut stale = Vec::new();
        for file in present.iter().rev() {
            let path = destination(outputs, file.path())?;
            refuse_links_above(outputs.dir(), &path)?;
            let is_folder = matches!(Item::of(file), Item::Folder { .. });
            let wanted = self.item(&file.path).map(|item| matches!(item, Item::Folder { .. }));
            if wanted != Some(is_folder) {
                stale.push((path, is_folder));
            }
        }

        for (path, is_folder) in stale {
            match is_folder {
                // It may still hold what the outputs exclude.
                true => drop(fs::remove_dir(path)),
                false => fs::remove_file(path)?,
            }
        }
        for (item, staged, destination) in &arrivals {
            refuse_links_above(outputs.dir(), destination)?;
            place(item, staged, destination)?;
        }
        // Last, as a read-only folder takes no files.
        for (item, _, destination) in arrivals.iter().rev() {
            if let Item::Folder { mode } = item {
                fs::set_permissions(destination, Permissions::from_mode(mode & 0o777))?;
            }
        }
        Ok(output)
    }

    /// Whether `outputs` are this entry's, give or take a folder that could not be removed.
    pub fn is_restored(&self, outputs: &[FileState]) -> bool {
        let is_there = |(path, item): &(Vec<u8>, Item)| {
            find(outputs, path).is_some_and(|file| Item::of(file) == *item)
        };
        let belongs = |file: &FileState| {
            self.item(&file.path).is_some() || matches!(Item::of(file), Item::Folder { .. })
        };
        self.manifest.items.iter().all(is_there) && outputs.iter().all(belongs)
    }

    fn item(&self, path: &[u8]) -> Option<&Item> {
        let items = &self.manifest.items;
        let at = items.binary_search_by(|(other, _)| other.as_slice().cmp(path)).ok()?;
        items.get(at).map(|(_, item)| item)
    }

    fn stage(&self, item: &Item, staged: &Path) -> io::Result<()> {
        match item {
            Item::File { hash, mode } => {
                let file = File::create_new(staged)?;
                self.cache.read_object(hash, &file)?;
                file.set_permissions(Permissions::from_mode(mode & 0o777))
            }
            Item::Link(target) => symlink(as_path(target), staged),
            Item::Folder { .. } => Ok(()),
        }
    }
}

/// Where `path` is, provided that the outputs cover it.
fn destination(outputs: &Globs, path: &Path) -> io::Result<PathBuf> {
    let is_parent = |part: &Component| *part == Component::ParentDir;
    let turns_back = path.components().skip_while(is_parent).any(|part| is_parent(&part));
    let absolute = resolve(outputs.dir(), path);
    match !turns_back && outputs.matches(&absolute) {
        true => Ok(absolute),
        false => Err(io::Error::other("a path is outside the outputs")),
    }
}

/// A link between the task's folder and `path` could lead anywhere.
fn refuse_links_above(dir: &Path, path: &Path) -> io::Result<()> {
    for folder in path.ancestors().skip(1).take_while(|folder| !dir.starts_with(folder)) {
        match fs::symlink_metadata(folder) {
            Ok(found) if found.is_symlink() => {
                return Err(io::Error::other("a link is in the way"));
            }
            Err(error) if !is_absent(&error) => return Err(error),
            _ => {}
        }
    }
    Ok(())
}

fn place(item: &Item, staged: &Path, destination: &Path) -> io::Result<()> {
    if let Item::Folder { .. } = item {
        return match destination.is_symlink() {
            true => Err(io::Error::other("a link is in the way")),
            false => fs::create_dir_all(destination),
        };
    }
    let folder = destination.parent().unwrap_or(destination);
    fs::create_dir_all(folder)?;
    match fs::rename(staged, destination) {
        Err(error) if error.kind() == io::ErrorKind::CrossesDevices => {
            let nearby = tempfile::tempdir_in(folder)?;
            let copy = nearby.path().join("copy");
            match item {
                Item::Link(target) => symlink(as_path(target), &copy)?,
                _ => drop(fs::copy(staged, &copy)?),
            }
            fs::rename(copy, destination)
        }
        other => other,
    }
}
