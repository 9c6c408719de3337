//! Finds the references in make's text.

use crate::import::model::Untranslated;

pub(super) fn is_automatic(name: &str) -> bool {
    name.strip_prefix(['@', '<', '^', '+', '?', '*', '|', '%'])
        .is_some_and(|rest| ["", "D", "F"].contains(&rest))
}

/// Every name that `text` refers to, at any depth.
pub(super) fn references(text: &str) -> impl Iterator<Item = &str> {
    let mut escaped = false;
    text.split('$').skip(1).filter_map(move |after| {
        let skip = std::mem::replace(&mut escaped, false);
        escaped = after.is_empty() && !skip;
        let name = match after.strip_prefix(['(', '{']) {
            Some(inside) => {
                inside.trim_start_matches("call ").split([')', '}', ':', ',', ' ']).next()
            }
            None => after.get(..1),
        };
        name.filter(|name| !skip && !name.is_empty())
    })
}

pub(super) enum Piece<'a> {
    Text(&'a str),
    Reference(&'a str),
}

pub(super) fn pieces(mut rest: &str) -> impl Iterator<Item = Result<Piece<'_>, Untranslated>> {
    std::iter::from_fn(move || {
        let text = std::mem::take(&mut rest);
        let Some(after) = text.strip_prefix('$').filter(|after| !after.is_empty()) else {
            let end = text.find('$').filter(|&at| at > 0).unwrap_or(text.len());
            rest = text.get(end..)?;
            return text
                .get(..end)
                .filter(|text| !text.is_empty())
                .map(|text| Ok(Piece::Text(text)));
        };
        let open = after.chars().next()?;
        let (first, inside) = after.split_at_checked(open.len_utf8())?;
        let close = match open {
            '(' => ')',
            '{' => '}',
            _ => {
                rest = inside;
                return Some(Ok(if open == '$' {
                    Piece::Text(first)
                } else {
                    Piece::Reference(first)
                }));
            }
        };
        let mut depth = 1_isize;
        let closes = |c| {
            depth += isize::from(c == open) - isize::from(c == close);
            depth == 0
        };
        let Some((inside, after)) = inside.split_once(closes) else {
            return Some(Err(format!("`${open}` is never closed")));
        };
        rest = after;
        Some(Ok(Piece::Reference(inside)))
    })
}

pub(super) fn arguments(text: &str, limit: usize) -> Vec<&str> {
    let mut depth = 0_isize;
    let separates = |c| {
        depth += isize::from("({".contains(c)) - isize::from(")}".contains(c));
        c == ',' && depth <= 0
    };
    text.splitn(limit, separates).collect()
}
