//! Patterns over event and task names: `*` matches any run of characters, and nothing else is special.

use std::collections::HashMap;

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

pub(crate) fn is_wildcard(pattern: &str) -> bool {
    pattern.contains('*')
}

#[derive(Debug, Default)]
pub(crate) struct PatternSet {
    exact: HashMap<String, Vec<usize>>,
    wildcards: Option<GlobSet>,
    /// For each glob, the position of its pattern.
    positions: Vec<usize>,
}

impl PatternSet {
    /// Fails only when the patterns are too large to compile.
    pub fn new<'a>(patterns: impl IntoIterator<Item = &'a str>) -> Result<Self, globset::Error> {
        let mut set = Self::default();
        let mut globs = GlobSetBuilder::new();
        for (position, pattern) in patterns.into_iter().enumerate() {
            if is_wildcard(pattern) {
                globs.add(GlobBuilder::new(&as_glob(pattern)).backslash_escape(false).build()?);
                set.positions.push(position);
            } else {
                set.exact.entry(pattern.to_owned()).or_default().push(position);
            }
        }
        if !set.positions.is_empty() {
            set.wildcards = Some(globs.build()?);
        }
        Ok(set)
    }

    /// The positions of the patterns that match: exact ones first, each kind in the order given.
    pub fn matches(&self, name: &str) -> Vec<usize> {
        let mut found = self.exact.get(name).cloned().unwrap_or_default();
        if let Some(wildcards) = &self.wildcards {
            found.extend(wildcards.matches(name).into_iter().map(|glob| self.positions[glob]));
        }
        found
    }
}

fn as_glob(pattern: &str) -> String {
    let mut glob = String::new();
    for (index, literal) in pattern.split('*').enumerate() {
        // `**` has a meaning of its own in a glob.
        if index > 0 && !glob.ends_with('*') {
            glob.push('*');
        }
        glob += &globset::escape(literal);
    }
    glob
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_star_is_special() {
        let matches = |pattern, name| !PatternSet::new([pattern]).unwrap().matches(name).is_empty();
        assert!(matches("file_changed:*.c", "file_changed:src/deep/a.c"));
        assert!(matches("a/**/b", "a/x/b") && !matches("a/**/b", "a/b"));
        assert!(matches("[a]?{b,c}\\*", "[a]?{b,c}\\x") && !matches("[a]*", "a"));
        assert!(matches("*", "two\nlines") && matches("é*ü", "éaü"));
    }

    #[test]
    fn exact_patterns_come_before_wildcards() {
        let set = PatternSet::new(["*", "go", "g*", "stop", "go"]).unwrap();
        assert_eq!(set.matches("go"), [1, 4, 0, 2]);
    }
}
