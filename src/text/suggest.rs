//! "Did you mean".

/// Longer names are not compared letter by letter, which takes quadratic time.
const LONGEST_TYPO: usize = 200;

/// The candidate that `wrong` most likely stands for, whatever order they come in.
pub(crate) fn suggest<'a>(
    wrong: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let folded = fold(wrong);
    candidates
        .into_iter()
        .filter(|candidate| *candidate != wrong)
        .filter_map(|candidate| Some((distance(&folded, &fold(candidate))?, candidate)))
        .min()
        .map(|(_, candidate)| candidate)
}

fn fold(name: &str) -> String {
    name.to_lowercase().replace('_', "-")
}

/// Lower is closer: first by the kind of mistake, then by its size.
fn distance(wrong: &str, candidate: &str) -> Option<(u8, usize)> {
    let unqualified = candidate.rsplit(':').next().unwrap_or(candidate);
    if wrong == candidate {
        Some((0, 0))
    } else if candidate.strip_suffix(wrong).is_some_and(|space| space.ends_with(':')) {
        Some((1, candidate.len()))
    } else if let Some(edits) = typos(wrong, candidate) {
        Some((2, edits))
    } else if let Some(edits) = typos(wrong, unqualified) {
        Some((3, edits))
    } else {
        (wrong.len() >= 3 && candidate.starts_with(wrong)).then_some((4, candidate.len()))
    }
}

fn typos(wrong: &str, candidate: &str) -> Option<usize> {
    let (a, b) = (wrong.chars().count(), candidate.chars().count());
    let allowed = (a.max(b) / 3).clamp(1, 3);
    if a > LONGEST_TYPO || a.abs_diff(b) > allowed {
        return None;
    }
    Some(strsim::osa_distance(wrong, candidate))
        .filter(|edits| *edits <= allowed && *edits < a.max(b))
}

#[cfg(test)]
mod tests {
    use super::suggest;

    #[test]
    fn finds_typos_case_separators_and_name_spaces() {
        let names = ["test", "web:build", "cancel-on", "deploy", "x"];
        for (wrong, right) in [
            ("tset", "test"),
            ("TEST", "test"),
            ("cancel_on", "cancel-on"),
            ("build", "web:build"),
            ("biuld", "web:build"),
            ("dep", "deploy"),
        ] {
            assert_eq!(suggest(wrong, names), Some(right));
        }
        assert_eq!(suggest("frobnicate", names), None);
        assert_eq!(suggest("y", names), None);
    }

    #[test]
    fn a_tie_does_not_depend_on_the_order() {
        assert_eq!(suggest("cat", ["cut", "bat"]), Some("bat"));
        assert_eq!(suggest("cat", ["bat", "cut"]), Some("bat"));
    }
}
