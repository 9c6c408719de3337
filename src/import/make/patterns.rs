//! Applies pattern and suffix rules to the targets that the makefile names.

use std::collections::BTreeMap;

use super::database::{Database, Rule};
use super::{Makefile, functions};

/// The longest chain of pattern rules that is tried.
const MAX_CHAIN: usize = 3;
/// Ends rules that keep asking for new files, such as `%.a: %.a.a`.
const MAX_TARGETS: usize = 100_000;

/// Moves the suffix rules, make's own among them, behind the pattern rules.
pub(super) fn convert_suffix_rules(database: &mut Database) {
    let suffixes =
        database.rules.get(".SUFFIXES").map(|rule| rule.prerequisites.clone()).unwrap_or_default();
    for from in &suffixes {
        for to in std::iter::once("").chain(suffixes.iter().map(String::as_str)) {
            if let Some(rule) = database.rules.remove(&format!("{from}{to}")) {
                let (target, prerequisites) = (format!("%{to}"), vec![format!("%{from}")]);
                database.patterns.push(Rule { target, prerequisites, ..rule });
            }
        }
    }
    let flags = database.value("MAKEFLAGS").split_whitespace();
    let no_builtins = flags.into_iter().any(|flag| {
        flag == "--no-builtin-rules" || !flag.starts_with("--") && flag.contains(['r', 'R'])
    });
    database
        .patterns
        .retain(|rule| !rule.recipe.is_empty() && (rule.place.is_some() || !no_builtins));
}

impl Makefile<'_> {
    /// Every target with its complete rule.
    pub(super) fn resolve_rules(&self) -> BTreeMap<String, Rule> {
        let named = self.database.rules.values().filter(|rule| !is_special(rule));
        let mut pending: Vec<_> = named.map(|rule| rule.target.clone()).collect();
        let mut rules = BTreeMap::new();
        while let Some(target) = pending.pop().filter(|_| rules.len() < MAX_TARGETS) {
            if rules.contains_key(&target) {
                continue;
            }
            let explicit = self.database.rules.get(&target);
            let phony = self.database.lists(".PHONY", &target);
            let searches = !phony && explicit.is_none_or(|rule| rule.recipe.is_empty());
            let implicit = searches.then(|| self.search(&target, MAX_CHAIN)).flatten();
            let rule = match (implicit, explicit.cloned()) {
                (Some(mut rule), Some(explicit)) => {
                    rule.prerequisites.extend(explicit.prerequisites);
                    rule.order_only.extend(explicit.order_only);
                    Rule { variables: explicit.variables, ..rule }
                }
                (Some(rule), None) | (None, Some(rule)) => rule,
                (None, None) if phony => Rule { target: target.clone(), ..Rule::default() },
                (None, None) => continue,
            };
            pending.extend(rule.prerequisites.iter().chain(&rule.order_only).cloned());
            rules.insert(target, rule);
        }
        rules
    }

    /// As in make, the shortest stem wins, and a chain is the last resort.
    fn search(&self, target: &str, chain: usize) -> Option<Rule> {
        let matching = self
            .database
            .patterns
            .iter()
            .filter_map(|pattern| Some((pattern.target == "%", instantiate(pattern, target)?)));
        let mut candidates: Vec<_> = matching.collect();
        let is_typed = candidates.iter().any(|(anything, _)| !anything)
            || functions::split_suffix(target)
                .1
                .is_some_and(|end| self.database.lists(".SUFFIXES", &format!(".{end}")));
        candidates.retain(|(anything, rule)| {
            // A rule for any name at all would also claim every source file.
            !anything
                || !is_typed
                    && chain == MAX_CHAIN
                    && (!rule.prerequisites.is_empty() || !self.exists(target))
        });
        candidates.sort_by_key(|(_, rule)| rule.stem.as_ref().map(String::len));
        let named = self.database.rules.get(target).map_or(&[][..], |rule| &rule.prerequisites);
        let at_hand = |name: &String| {
            named.contains(name) || self.exists(name) || self.database.rules.contains_key(name)
        };
        let can_make =
            |name: &String| at_hand(name) || chain > 1 && self.search(name, chain - 1).is_some();
        let rules = || candidates.iter().map(|(_, rule)| rule);
        let direct = rules().find(|rule| rule.prerequisites.iter().all(at_hand));
        direct.or_else(|| rules().find(|rule| rule.prerequisites.iter().all(can_make))).cloned()
    }
}

/// Such as `.PHONY`, and make's suffix rules that `.SUFFIXES` no longer lists.
pub(super) fn is_special(rule: &Rule) -> bool {
    let name = rule.target.strip_prefix('.');
    name.is_some_and(|name| name.chars().all(|c| c.is_ascii_uppercase() || c == '_'))
        || rule.place.is_none() && !rule.recipe.is_empty()
}

fn instantiate(pattern: &Rule, target: &str) -> Option<Rule> {
    // A pattern without a slash is matched against the file's name alone.
    let name = if pattern.target.contains('/') { target } else { target.rsplit('/').next()? };
    let folder = target.strip_suffix(name)?;
    let stem = pattern.target.split(' ').find_map(|pattern| functions::stem(pattern, name));
    let stem = stem.filter(|stem| !stem.is_empty())?;
    let fill = |name: &str| match name.split_once('%') {
        Some((before, after)) => format!("{folder}{before}{stem}{after}"),
        None => name.to_owned(),
    };
    Some(Rule {
        target: target.to_owned(),
        prerequisites: pattern.prerequisites.iter().map(|name| fill(name)).collect(),
        order_only: pattern.order_only.iter().map(|name| fill(name)).collect(),
        stem: Some(format!("{folder}{stem}")),
        group: pattern.target.split(' ').map(fill).collect(),
        ..pattern.clone()
    })
}
