//! Working with paths. A run with nothing to do handles tens of thousands, so the usual spellings
//! are taken as bytes, and not name by name.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

/// `path` as seen from `dir`, with no `.` or `..` left. As for the kernel, `..` after a symbolic
/// link is the parent of its target.
pub(crate) fn resolve(dir: &Path, path: &Path) -> PathBuf {
    if is_surely_normal(path) {
        return join(dir, path.as_os_str());
    }
    let mut resolved = dir.to_owned();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir => {
                if resolved.is_symlink() {
                    resolved = resolved.canonicalize().unwrap_or(resolved);
                }
                resolved.pop();
            }
            other => resolved.push(other),
        }
    }
    resolved
}

/// `path` without `.` and `..`, going by its spelling alone.
pub(crate) fn normalise(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir if plain.file_name().is_some() => drop(plain.pop()),
            Component::ParentDir if plain.has_root() => {}
            other => plain.push(other),
        }
    }
    plain
}

/// The way from `base` to `path`. Both are absolute and normalised.
pub(crate) fn relative_to(path: &Path, base: &Path) -> PathBuf {
    let shared = path.components().zip(base.components()).take_while(|(a, b)| a == b).count();
    let up = base.components().skip(shared).map(|_| Component::ParentDir);
    up.chain(path.components().skip(shared)).collect()
}

/// [`Path::strip_prefix`] for a `base` that is absolute and normalised.
pub(super) fn below<'a>(path: &'a Path, base: &Path) -> Option<&'a Path> {
    let base_bytes = base.as_os_str().as_bytes();
    if base_bytes == b"/" || !is_surely_normal(path) {
        return path.strip_prefix(base).ok();
    }
    match path.as_os_str().as_bytes().strip_prefix(base_bytes)? {
        [b'/', rest @ ..] | rest @ [] => Some(Path::new(OsStr::from_bytes(rest))),
        _ => None,
    }
}

/// [`Path::join`] with one allocation.
pub(super) fn join(folder: &Path, name: &OsStr) -> PathBuf {
    let mut path = PathBuf::with_capacity(folder.as_os_str().len() + 1 + name.len());
    path.push(folder);
    path.push(name);
    path
}

/// Whether every name in it is there to stay. It may say no of a name that starts with a dot.
fn is_surely_normal(path: &Path) -> bool {
    let bytes = path.as_os_str().as_bytes();
    // Without an early exit, the loop is vectorised.
    let pairs = bytes.iter().zip(bytes.iter().skip(1));
    let is_odd = pairs.fold(false, |is_odd, (&before, &byte)| {
        is_odd | ((before == b'/') & ((byte == b'/') | (byte == b'.')))
    });
    !is_odd && !matches!(bytes, [] | [b'.', ..] | [.., b'/'])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_give_the_answers_that_names_do() {
        let names = ["", ".", "..", "a", "ab", ".a"];
        let pairs = names.iter().flat_map(|a| names.map(|b| format!("{a}/{b}")));
        let paths = pairs.flat_map(|pair| [format!("/{pair}"), format!("/a/{pair}"), pair]);
        for path in paths.chain(names.map(String::from)) {
            let path = Path::new(&path);
            for base in ["/", "/a", "/a/a", "/.a"].map(Path::new) {
                assert_eq!(below(path, base), path.strip_prefix(base).ok(), "{path:?} {base:?}");
                let expected = normalise(&base.join(path));
                assert_eq!(resolve(base, path).as_os_str(), expected.as_os_str());
            }
        }
    }
}
