//! make's text functions, on text that is already expanded.

use std::path::Path;

use globset::GlobBuilder;

/// `None` for a function that is not known here.
pub(super) fn apply(name: &str, arguments: &[&str], folder: &Path) -> Option<String> {
    let each = |list: &str, change: &dyn Fn(&str) -> Option<String>| {
        list.split_whitespace().filter_map(change).collect::<Vec<_>>().join(" ")
    };
    Some(match (name, arguments) {
        ("subst", [from, to, text]) if !from.is_empty() => text.replace(from, to),
        ("patsubst", [from, to, list]) => each(list, &|word| {
            Some(stem(from.trim(), word).map_or(word.into(), |stem| to.replacen('%', stem, 1)))
        }),
        ("filter" | "filter-out", [patterns, list]) => each(list, &|word| {
            let found = patterns.split_whitespace().any(|pattern| stem(pattern, word).is_some());
            (found == (name == "filter")).then(|| word.into())
        }),
        ("findstring", [part, text]) => if text.contains(part) { part } else { "" }.into(),
        ("strip", [list]) => each(list, &|word| Some(word.into())),
        ("addprefix", [prefix, list]) => each(list, &|word| Some(format!("{prefix}{word}"))),
        ("addsuffix", [suffix, list]) => each(list, &|word| Some(format!("{word}{suffix}"))),
        ("dir", [list]) => each(list, &|word| {
            Some(format!("{}/", word.rsplit_once('/').map_or(".", |(dir, _)| dir)))
        }),
        ("notdir", [list]) => each(list, &|word| word.rsplit('/').next().map(String::from)),
        ("basename", [list]) => each(list, &|word| Some(split_suffix(word).0.into())),
        ("suffix", [list]) => each(list, &|word| Some(format!(".{}", split_suffix(word).1?))),
        ("firstword", [list]) => list.split_whitespace().next().unwrap_or_default().into(),
        ("lastword", [list]) => list.split_whitespace().next_back().unwrap_or_default().into(),
        ("words", [list]) => list.split_whitespace().count().to_string(),
        ("word", [number, list]) => {
            let index = number.trim().parse::<usize>().ok()?.checked_sub(1)?;
            list.split_whitespace().nth(index).unwrap_or_default().into()
        }
        ("sort", [list]) => {
            let sorted: std::collections::BTreeSet<_> = list.split_whitespace().collect();
            Vec::from_iter(sorted).join(" ")
        }
        ("wildcard", [patterns]) => {
            let found = patterns.split_whitespace().flat_map(|pattern| wildcard(pattern, folder));
            found.collect::<Vec<_>>().join(" ")
        }
        _ => return None,
    })
}

/// What the `%` of `pattern` stands for in `word`.
pub(super) fn stem<'a>(pattern: &str, word: &'a str) -> Option<&'a str> {
    match pattern.split_once('%') {
        Some((prefix, suffix)) => word.strip_prefix(prefix)?.strip_suffix(suffix),
        None => (pattern == word).then_some(""),
    }
}

pub(super) fn split_suffix(word: &str) -> (&str, Option<&str>) {
    let parts = word.rsplit_once('.').filter(|(_, suffix)| !suffix.contains('/'));
    parts.map_or((word, None), |(base, suffix)| (base, Some(suffix)))
}

fn wildcard(pattern: &str, folder: &Path) -> Vec<String> {
    let mut found = vec![String::new()];
    for piece in pattern.split_inclusive('/') {
        let part = piece.trim_end_matches('/');
        let glob = GlobBuilder::new(part).build().ok().filter(|_| part.contains(['*', '?', '[']));
        let Some(matcher) = glob.map(|glob| glob.compile_matcher()) else {
            found.iter_mut().for_each(|path| path.push_str(piece));
            continue;
        };
        let slash = if piece.ends_with('/') { "/" } else { "" };
        let matches = |parent: &String| {
            let entries = std::fs::read_dir(folder.join(parent)).into_iter().flatten().flatten();
            entries
                .filter_map(|entry| entry.file_name().into_string().ok())
                .filter(|name| {
                    matcher.is_match(name) && (part.starts_with('.') || !name.starts_with('.'))
                })
                .map(|name| format!("{parent}{name}{slash}"))
                .collect::<Vec<_>>()
        };
        found = found.iter().flat_map(matches).collect();
    }
    found.retain(|path| folder.join(path).exists());
    found.sort();
    found
}
