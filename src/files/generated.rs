//! Which paths some task makes. They are sources even where git ignores them.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::Globs;

/// A folder, and the patterns of a task's outputs in it.
type Outputs = (PathBuf, Vec<String>);

#[derive(Debug, Default)]
pub(crate) struct Generated {
    outputs: Vec<Outputs>,
    /// Built when the first ignored path is met.
    index: OnceLock<Index>,
}

#[derive(Debug, Default)]
struct Index {
    globs: Vec<Globs>,
    by_base: HashMap<PathBuf, Vec<usize>>,
    above_a_base: HashSet<PathBuf>,
}

impl Generated {
    pub fn new(outputs: Vec<Outputs>) -> Self {
        Self { outputs, index: OnceLock::new() }
    }

    /// Whether the file is an output, or the folder can hold one.
    pub fn includes(&self, path: &Path, is_folder: bool) -> bool {
        let index = self.index.get_or_init(|| Index::of(&self.outputs));
        let candidates = path.ancestors().filter_map(|base| index.by_base.get(base)).flatten();
        let mut candidates = candidates.map(|&at| &index.globs[at]);
        match is_folder {
            true => index.above_a_base.contains(path) || candidates.any(|it| it.reaches(path)),
            false => candidates.any(|globs| globs.matches(path)),
        }
    }
}

impl Index {
    fn of(outputs: &[Outputs]) -> Self {
        let mut index = Self::default();
        // A bad pattern is reported when its own task runs.
        for globs in outputs.iter().flat_map(|(dir, patterns)| Globs::new(dir, patterns)) {
            for base in globs.bases() {
                index.by_base.entry(base.to_owned()).or_default().push(index.globs.len());
                for folder in base.ancestors().skip(1) {
                    if !index.above_a_base.insert(folder.to_owned()) {
                        break;
                    }
                }
            }
            index.globs.push(globs);
        }
        index
    }
}
