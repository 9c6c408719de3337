//! What the other shells do themselves: filtering, quoting and showing descriptions.

use console::{Alignment, measure_text_width, pad_str, truncate_str};

use super::offer::Candidate;

/// The values of `COMP_TYPE` with which bash lists the replies and inserts none whole.
const LISTING: [&str; 3] = ["63", "33", "64"];

/// bash replaces only `tail`, the end of `line` after the last `:`, `=` or open quote.
pub(super) fn replies(
    mut candidates: Vec<Candidate>,
    current: &str,
    line: &str,
    tail: &str,
    completion_type: &str,
) -> Vec<String> {
    let before = line.strip_suffix(tail).unwrap_or(line);
    let kept = super::split(before).1;
    candidates.retain(|candidate| candidate.word.starts_with(current));
    let reply = |it: &Candidate| {
        escape(it.word.strip_prefix(&kept).unwrap_or(&it.word), before.chars().last())
    };
    if candidates.len() < 2 || !LISTING.contains(&completion_type) {
        return candidates.iter().map(reply).collect();
    }
    let column = candidates.iter().map(|it| measure_text_width(&reply(it))).max().unwrap_or(0);
    let described = |candidate: &Candidate| match candidate.description.as_str() {
        "" => reply(candidate),
        description => {
            let word = pad_str(&reply(candidate), column, Alignment::Left, None).into_owned();
            format!("{word}  -- {}", truncate_str(description, 60, "…"))
        }
    };
    candidates.iter().map(described).collect()
}

/// For the place after `previous`, which may open a quote.
fn escape(text: &str, previous: Option<char>) -> String {
    let letter = |letter: char| match (previous, letter) {
        (Some('\''), '\'') => r"'\''".to_owned(),
        (Some('"'), '!') => r#""\!""#.to_owned(),
        (Some('"'), '"' | '$' | '`' | '\\') => format!("\\{letter}"),
        (Some('\'' | '"'), _) => letter.to_string(),
        _ if " \"'\\$`!#&()*;<>?[]{}|~^".contains(letter) => format!("\\{letter}"),
        _ => letter.to_string(),
    };
    text.chars().map(letter).collect()
}
