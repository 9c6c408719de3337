//! What a walk says of each match.

use std::path::PathBuf;
use std::{fs, io};

use rustix::fs::{FileType, Stat, stat};

use super::{Stamp, is_absent};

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

impl Found {
    /// `own` is what `lstat` says of it.
    pub(super) fn new(
        absolute: PathBuf,
        path: PathBuf,
        own: rustix::io::Result<Stat>,
    ) -> io::Result<Option<Self>> {
        let own = own?;
        let (mut stamp, mut file_type) =
            (Stamp::of_stat(&own), FileType::from_raw_mode(own.st_mode));
        let link = file_type.is_symlink().then(|| fs::read_link(&absolute)).transpose()?;
        if link.is_some() {
            match stat(&absolute).map_err(io::Error::from) {
                Ok(target) => {
                    file_type = FileType::from_raw_mode(target.st_mode);
                    if file_type.is_file() {
                        stamp = Stamp::of_stat(&target).through(stamp);
                    }
                }
                Err(error) if is_absent(&error) => {}
                Err(error) => return Err(error),
            }
        }
        let kind = match file_type {
            FileType::RegularFile => Kind::File,
            FileType::Directory => Kind::Folder,
            _ if link.is_some() => Kind::Nothing,
            _ => return Ok(None),
        };
        Ok(Some(Self { path, absolute, kind, link, stamp }))
    }
}
