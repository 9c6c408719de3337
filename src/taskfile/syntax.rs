//! From text to a KDL document: KDL 2, or else KDL 1.

use kdl::{KdlDocument, KdlError};

use super::lexical::scan;
use crate::diagnostic::{Problem, Span};
use crate::text::secrets::without_secrets;
pub(crate) use crate::text::tokens::Version;

/// When the text is neither version, the problems are those of KDL 2, unless it says it is 1.
pub(crate) fn parse(text: &str, file: u32) -> Result<KdlDocument, Vec<Problem>> {
    parse_as(Version::Two, text, file).or_else(|as_two| {
        let looks_like_one = text.starts_with("/- kdl-version 1");
        parse_as(Version::One, text, file)
            .map_err(|as_one| keeping_secrets(if looks_like_one { as_one } else { as_two }, text))
    })
}

/// A problem may quote the word that it points at, which is not to give a secret away.
fn keeping_secrets(mut problems: Vec<Problem>, text: &str) -> Vec<Problem> {
    let shown = without_secrets(text);
    for problem in &mut problems {
        let Some((span, _)) = problem.labels.first() else { continue };
        let range = span.start as usize..span.end as usize;
        if let Some(word) = text.get(range.clone()).filter(|word| shown.get(range) != Some(word)) {
            problem.message = problem.message.replace(&format!("`{word}`"), "`***`");
            let mask = |help: String| help.replace(&format!("\"{word}\""), "\"***\"");
            problem.help = problem.help.take().map(mask);
        }
    }
    problems
}

/// The document is without its block comments.
pub(crate) fn parse_as(
    version: Version,
    text: &str,
    file: u32,
) -> Result<KdlDocument, Vec<Problem>> {
    let clean = scan(text, file, version)?;
    let parsed = match version {
        Version::One => KdlDocument::parse_v1(&clean),
        Version::Two => KdlDocument::parse_v2(&clean),
    };
    parsed.map_err(|error| vec![first_problem(error, text, file)])
}

/// Only the first: the parser loses its place at an error, and the rest follow from that.
fn first_problem(error: KdlError, text: &str, file: u32) -> Problem {
    let Some(found) = error.diagnostics.into_iter().next() else {
        return Problem::new("this is not valid KDL");
    };
    let start = text.floor_char_boundary(found.span.offset());
    let end = text.ceil_char_boundary(found.span.offset() + found.span.len());
    Problem::new(format!("this is not valid KDL: {}", found.message.unwrap_or_default()))
        .at(Span::new(file, start..end), "here")
        .help("a node is a name, then values and key=value pairs, then an optional { block }")
        .maybe_help(found.help)
}
