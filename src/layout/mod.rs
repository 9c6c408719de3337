//! Formats task files.
//!
//! The kdl crate's `autoformat` drops comments between entries, blank lines and the form of
//! strings, so this works on tokens and changes nothing but the space between them.

mod print;
#[cfg(test)]
mod tests;

use kdl::{KdlDocument, KdlEntry, KdlIdentifier, KdlNode, KdlValue};

use crate::taskfile::syntax::{Version, parse_as};
use crate::text::tokens;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum LayoutError {
    #[error("the file is not valid KDL")]
    Invalid,
    #[error("formatting would change what the file means, so it was left as it is")]
    WouldChange,
}

/// Lays `text` out in the KDL version it is written in.
pub(crate) fn format(text: &str) -> Result<String, LayoutError> {
    let (version, before) = [Version::Two, Version::One]
        .into_iter()
        .find_map(|version| Some((version, parse_as(version, text, 0).ok()?)))
        .ok_or(LayoutError::Invalid)?;
    let formatted = print::print(&tokens::split(text, version));
    if formatted == text
        || parse_as(version, &formatted, 0).is_ok_and(|after| same(&before, &after))
    {
        Ok(formatted)
    } else {
        Err(LayoutError::WouldChange)
    }
}

fn same(a: &KdlDocument, b: &KdlDocument) -> bool {
    pairwise(a.nodes(), b.nodes(), same_node)
}

fn same_node(a: &KdlNode, b: &KdlNode) -> bool {
    a.name().value() == b.name().value()
        && same_name(a.ty(), b.ty())
        && pairwise(a.entries(), b.entries(), same_entry)
        && match (a.children(), b.children()) {
            (Some(a), Some(b)) => same(a, b),
            (a, b) => a.is_none() && b.is_none(),
        }
}

fn same_entry(a: &KdlEntry, b: &KdlEntry) -> bool {
    same_name(a.name(), b.name())
        && same_name(a.ty(), b.ty())
        && match (a.value(), b.value()) {
            (KdlValue::Float(a), KdlValue::Float(b)) => a.to_bits() == b.to_bits(),
            (a, b) => a == b,
        }
}

fn same_name(a: Option<&KdlIdentifier>, b: Option<&KdlIdentifier>) -> bool {
    a.map(KdlIdentifier::value) == b.map(KdlIdentifier::value)
}

fn pairwise<T>(a: &[T], b: &[T], same: fn(&T, &T) -> bool) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same(a, b))
}
