//! Finding, among thousands of lists of patterns, those that match a path.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::Globs;

/// Lists of patterns, each with its owner, by the folders that they start from.
#[derive(Debug, Default)]
pub(crate) struct Index<T> {
    lists: Vec<(T, Globs)>,
    by_base: HashMap<PathBuf, Vec<usize>>,
    above_a_base: HashSet<PathBuf>,
}

impl<T: Copy> Index<T> {
    pub fn add(&mut self, owner: T, globs: Globs) {
        for base in globs.bases() {
            self.by_base.entry(base.to_owned()).or_default().push(self.lists.len());
            for folder in base.ancestors().skip(1) {
                if !self.above_a_base.insert(folder.to_owned()) {
                    break;
                }
            }
        }
        self.lists.push((owner, globs));
    }

    pub fn lists(&self) -> impl Iterator<Item = &Globs> {
        self.lists.iter().map(|(_, globs)| globs)
    }

    /// The owners of the lists that match the file. One may come more than once.
    pub fn owners(&self, file: &Path) -> impl Iterator<Item = T> {
        self.candidates(file).filter(|(_, globs)| globs.matches(file)).map(|(owner, _)| *owner)
    }

    fn reaches(&self, folder: &Path) -> bool {
        self.above_a_base.contains(folder)
            || self.candidates(folder).any(|(_, globs)| globs.reaches(folder))
    }

    fn candidates(&self, path: &Path) -> impl Iterator<Item = &(T, Globs)> {
        let numbers = path.ancestors().filter_map(|base| self.by_base.get(base)).flatten();
        numbers.map(|&at| &self.lists[at])
    }
}

/// The paths that some task makes. They are sources even where git ignores them.
#[derive(Debug, Default)]
pub(crate) struct Generated {
    /// Each a folder, and the patterns of a task's outputs in it.
    outputs: Vec<(PathBuf, Vec<String>)>,
    /// Built when the first ignored path is met.
    index: OnceLock<Index<()>>,
}

impl Generated {
    pub fn new(outputs: Vec<(PathBuf, Vec<String>)>) -> Self {
        Self { outputs, index: OnceLock::new() }
    }

    /// Whether the file is an output, or the folder can hold one.
    pub fn includes(&self, path: &Path, is_folder: bool) -> bool {
        let index = self.index.get_or_init(|| {
            let mut index = Index::default();
            // A bad pattern is reported when its own task runs.
            let lists = self.outputs.iter().flat_map(|(dir, patterns)| Globs::new(dir, patterns));
            lists.for_each(|globs| index.add((), globs));
            index
        });
        if is_folder { index.reaches(path) } else { index.owners(path).next().is_some() }
    }
}
