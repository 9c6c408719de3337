//! A list of patterns, with its exclusions.

use std::path::{Path, PathBuf};

use super::paths::resolve;
use super::pattern::Pattern;
use super::{FilesError, Found};

/// Parsed patterns, tied to the folder that they are relative to.
///
/// An exclusion holds wherever it stands in the list, except against a later pattern that starts
/// inside what it excludes: `"src" "!src/gen" "src/gen/keep.c"` has `keep.c`.
#[derive(Clone, Debug)]
pub(crate) struct Globs {
    pub(super) dir: PathBuf,
    pub(super) includes: Vec<Include>,
    excludes: Vec<Pattern>,
}

#[derive(Clone, Debug)]
pub(super) struct Include {
    pub pattern: Pattern,
    /// Its place in the list as written.
    written: usize,
    /// The exclusions that it overrides.
    pub overrides: Vec<usize>,
}

impl Globs {
    /// An unclosed `[` or `{` is taken literally here, as it may come from a file's name;
    /// [`super::check_pattern`] is what refuses it in a task file.
    pub fn new(dir: &Path, patterns: &[String]) -> Result<Self, FilesError> {
        let unreadable = |source| FilesError::Unreadable { path: dir.to_owned(), source };
        let dir = match dir.is_absolute() {
            true => resolve(Path::new(""), dir),
            false => resolve(&std::env::current_dir().map_err(unreadable)?, dir),
        };
        let (mut includes, mut excludes) = (Vec::new(), Vec::<Pattern>::new());
        for (written, text) in patterns.iter().enumerate() {
            let excluded = text.strip_prefix('!');
            let parsed = Pattern::parse(&dir, excluded.unwrap_or(text))
                .map_err(|problem| FilesError::Pattern { pattern: text.clone(), problem })?;
            if excluded.is_some() {
                excludes.extend(parsed);
                continue;
            }
            for pattern in parsed {
                let holds_start = |exclude: &Pattern| {
                    exclude.covers(&pattern.base)
                        || (pattern.is_plain() && exclude.matches(&pattern.base))
                };
                let overrides = (0..excludes.len()).filter(|&at| holds_start(&excludes[at]));
                includes.push(Include { overrides: overrides.collect(), pattern, written });
            }
        }
        // Patterns that start in one folder share a walk.
        includes.sort_by(|a, b| a.pattern.base.as_os_str().cmp(b.pattern.base.as_os_str()));
        Ok(Self { dir, includes, excludes })
    }

    /// Matches just this file, which need not exist yet, or all in this folder.
    pub fn of_path(path: &Path) -> Result<Self, FilesError> {
        Self::new(path, &[".".into()])
    }

    /// The folder that the patterns are relative to, absolute and without `..`.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// Whether a file at this path would match. It does not ask what git ignores.
    pub fn matches(&self, absolute: &Path) -> bool {
        self.includes.iter().any(|include| {
            include.pattern.matches(absolute) && !self.excludes_file(include, absolute)
        })
    }

    /// Whether a file somewhere in this folder could match.
    pub fn reaches(&self, folder: &Path) -> bool {
        self.includes.iter().any(|include| {
            include.pattern.reaches(folder) && !self.excludes_folder(include, folder)
        })
    }

    /// For each pattern, the absolute path up to its first wildcard.
    pub fn bases(&self) -> impl Iterator<Item = &Path> {
        self.includes.iter().map(|include| include.pattern.base.as_path())
    }

    /// The place in the list of the first pattern that matches none of `found`.
    pub fn first_unmatched(&self, found: &[Found]) -> Option<usize> {
        let is_met =
            |include: &&Include| found.iter().any(|found| include.pattern.matches(&found.absolute));
        let met: Vec<_> = self.includes.iter().filter(is_met).map(|met| met.written).collect();
        self.includes.iter().map(|include| include.written).filter(|at| !met.contains(at)).min()
    }

    pub(super) fn excludes_file(&self, include: &Include, file: &Path) -> bool {
        self.exclusions(include).any(|exclude| exclude.matches(file))
    }

    pub(super) fn excludes_folder(&self, include: &Include, folder: &Path) -> bool {
        self.exclusions(include).any(|exclude| exclude.covers(folder))
    }

    fn exclusions(&self, include: &Include) -> impl Iterator<Item = &Pattern> {
        let numbered = self.excludes.iter().enumerate();
        numbered.filter(|(at, _)| !include.overrides.contains(at)).map(|(_, exclude)| exclude)
    }
}
