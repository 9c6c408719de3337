//! A temporary tree of files for tests.

use std::fs;
use std::path::{Path, PathBuf};

pub(crate) struct Tree {
    pub root: PathBuf,
    _folder: tempfile::TempDir,
}

impl Tree {
    /// Each file holds its own name.
    pub fn with(files: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let tree = Self { root: folder.path().canonicalize().unwrap(), _folder: folder };
        files.iter().for_each(|file| tree.write(file, file));
        tree
    }

    pub fn at(&self, path: impl AsRef<Path>) -> PathBuf {
        self.root.join(path)
    }

    pub fn write(&self, path: impl AsRef<Path>, text: &str) {
        fs::write(self.prepared(path), text).unwrap();
    }

    pub fn read(&self, path: &str) -> String {
        fs::read_to_string(self.at(path)).unwrap()
    }

    pub fn link(&self, path: &str, target: &str) {
        let _ = fs::remove_file(self.at(path));
        std::os::unix::fs::symlink(target, self.prepared(path)).unwrap();
    }

    pub fn rename(&self, from: &str, to: &str) {
        fs::rename(self.at(from), self.prepared(to)).unwrap();
    }

    pub fn remove(&self, path: &str) {
        fs::remove_file(self.at(path)).or_else(|_| fs::remove_dir_all(self.at(path))).unwrap();
    }

    fn prepared(&self, path: impl AsRef<Path>) -> PathBuf {
        let path = self.at(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    }
}

pub(crate) fn strings(texts: &[&str]) -> Vec<String> {
    texts.iter().map(|text| (*text).to_owned()).collect()
}
