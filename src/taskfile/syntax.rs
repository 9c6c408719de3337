//! From text to a KDL document: KDL 2, or else KDL 1.

use kdl::{KdlDocument, KdlError};

use super::lexical::{Version, scan};
use crate::diagnostic::{Problem, Span};

/// When the text is neither version, the problems are those of KDL 2.
pub(crate) fn parse(text: &str, file: u32) -> Result<KdlDocument, Vec<Problem>> {
    let as_version = |version: Version, parse: fn(&str) -> Result<KdlDocument, KdlError>| {
        parse(&scan(text, file, version)?).map_err(|error| problems(error, text, file))
    };
    as_version(Version::Two, KdlDocument::parse_v2)
        .or_else(|problems| as_version(Version::One, KdlDocument::parse_v1).map_err(|_| problems))
}

fn problems(error: KdlError, text: &str, file: u32) -> Vec<Problem> {
    let found = error.diagnostics.into_iter().map(|found| {
        let start = text.floor_char_boundary(found.span.offset());
        let end = text.ceil_char_boundary(found.span.offset() + found.span.len());
        Problem::new(format!("this is not valid KDL: {}", found.message.unwrap_or_default()))
            .at(Span::new(file, start..end), found.label.unwrap_or_default())
            .help("a node is a name, then values and key=value pairs, then an optional { block }")
            .maybe_help(found.help)
    });
    let found: Vec<Problem> = found.collect();
    if found.is_empty() { vec![Problem::new("this is not valid KDL")] } else { found }
}
