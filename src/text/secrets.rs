//! Where a task file spells out the value of a secret. The file may be full of errors.

use std::ops::Range;

use super::tokens::{Kind, Token, Version, split};

/// The properties of a secret variable or argument that say nothing of its value.
const HARMLESS: [&str; 5] = ["secret", "sh", "desc", "rest", "flag"];

/// The values in each node that has `secret=#true`, in order.
pub(crate) fn secret_values(text: &str) -> Vec<Range<usize>> {
    if !text.contains("secret") {
        return Vec::new();
    }
    // After a missing quote the strings are out of step, and only a line by itself reads right.
    let lines = text.lines().filter(|line| line.contains("secret"));
    let start = |part: &str| part.as_ptr().addr() - text.as_ptr().addr();
    let mut found: Vec<_> = ([text].into_iter().chain(lines).flat_map(nodes))
        .flat_map(|node| values_if_secret(&node))
        .map(|value| start(value)..start(value) + value.len())
        .collect();
    found.sort_by_key(|range| range.start);
    found.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        kept.end = if touches { kept.end.max(next.end) } else { kept.end };
        touches
    });
    found
}

/// The words and equals signs of each node, without its block.
fn nodes(text: &str) -> Vec<Vec<Token<'_>>> {
    let (mut nodes, mut node, mut continued) = (Vec::new(), Vec::new(), false);
    for token in split(text, Version::Two) {
        match token.kind {
            Kind::Word | Kind::Multiline | Kind::Equals => node.push(token),
            Kind::Continuation => continued = true,
            Kind::Newline if std::mem::take(&mut continued) => {}
            Kind::Newline | Kind::Semicolon | Kind::Open | Kind::Close => {
                nodes.push(std::mem::take(&mut node));
            }
            Kind::Slashdash | Kind::LineComment | Kind::BlockComment => {}
        }
    }
    nodes.push(node);
    nodes
}

fn values_if_secret<'a>(node: &[Token<'a>]) -> Vec<&'a str> {
    let word = |at: usize| node.get(at).map_or("", |token| token.text.trim_matches('"'));
    let is_mark =
        |at| word(at) == "secret" && word(at + 1) == "=" && !word(at + 2).ends_with("false");
    if !(0..node.len()).any(is_mark) {
        return Vec::new();
    }
    let is_key =
        |at| word(at + 1) == "=" && (word(at) == "default" || HARMLESS.contains(&word(at)));
    let is_shown = |at: usize| {
        is_key(at)
            || is_key(at - 1)
            || (at >= 2 && is_key(at - 2) && word(at - 2) != "default")
            || (at == 1 && word(0) == "arg")
    };
    (1..node.len()).filter(|at| !is_shown(*at)).map(|at| node[at].text).collect()
}

/// `text` with stars for its secrets. Every offset and line stays where it was.
pub(crate) fn without_secrets(text: &str) -> String {
    let mut bytes = text.as_bytes().to_vec();
    // A template only names a secret, and an error in it has to be readable.
    for range in secret_values(text).into_iter().filter(|it| !text[it.clone()].contains(" >>")) {
        bytes[range].iter_mut().filter(|byte| !b"\n\"".contains(byte)).for_each(|it| *it = b'*');
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_values_of_a_secret_are_hidden() {
        for (text, shown) in [
            ("a \"é\" 12 secret=#true; b 3", "a \"**\" ** secret=#true; b 3"),
            ("a secret = true \\ // why\n x\nb y", "a secret = true \\ // why\n *\nb y"),
            ("a \"\"\"\n x\n \"\"\" secret=#true", "a \"\"\"\n**\n*\"\"\" secret=#true"),
            ("arg a default=x desc=y secret=#true", "arg a default=* desc=y secret=#true"),
            ("a eA== secret=#true", "a **** secret=#true"),
            (
                "a sh=pass secret=#true\nb x secret=#false",
                "a sh=pass secret=#true\nb x secret=#false",
            ),
            // Where a missing quote leaves a doubt, more is hidden.
            ("a \"open\nb \"x\" secret=#true", "a \"****\n**\"*\" secret=#true"),
            ("a \"x secret=#true\nb \"y\"", "a \"* secret=#true\nb \"y\""),
        ] {
            assert_eq!(without_secrets(text), shown);
        }
    }
}
