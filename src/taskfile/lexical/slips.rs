//! The usual slips in KDL 2, worded with their mends.

use kdl::KdlEntry;

use super::is_newline;
use crate::diagnostic::{Problem, Span};

/// `after` is the text that follows the word.
pub(super) fn in_word(word: &str, after: &str, span: Span) -> Option<Problem> {
    let (message, help) = match word {
        "#true" | "#false" | "#null" | "#inf" | "#-inf" | "#nan" => return None,
        "true" | "false" | "null" => {
            (format!("KDL 2 has no bare `{word}`"), format!("write #{word}"))
        }
        "r#" => ("a raw string has no `r` in KDL 2".into(), "write #\"…\"#".into()),
        _ if word.starts_with('\'') && !word[1..].contains('\'') && after.starts_with(' ') => {
            ("KDL has no single-quoted strings".into(), "use double quotes".into())
        }
        _ if word.starts_with('#') => (
            "`#` does not start a comment in KDL".into(),
            "write `//` for a comment, or #true, #false or #null".into(),
        ),
        _ if word.contains(['[', ']']) && after.starts_with('"') => {
            ("KDL has no [ ] lists".into(), "write the values in a row: \"a\" \"b\"".into())
        }
        _ if word.contains(['/', '\\', '[', ']', '#']) || is_broken_number(word) => {
            (format!("`{word}` needs quotes"), format!("write \"{word}\""))
        }
        _ => return None,
    };
    Some(Problem::new(message).at(span, "here").help(help))
}

pub(super) fn is_numeric(word: &str) -> bool {
    let unsigned = word.strip_prefix(['+', '-']).unwrap_or(word);
    unsigned.strip_prefix('.').unwrap_or(unsigned).starts_with(|first: char| first.is_ascii_digit())
}

/// Starts as a number does and goes on as something else, like `5s`, `1.2.3` or `.5`.
fn is_broken_number(word: &str) -> bool {
    let is_number = || word.parse::<u64>().is_ok() || KdlEntry::parse(word).is_ok();
    ["inf", "-inf", "nan"].contains(&word) || (is_numeric(word) && !is_number())
}

/// Whether this starts as the `u{1F600}` of an escape does.
pub(super) fn is_code_point(escape: &str) -> bool {
    let Some(rest) = escape.strip_prefix("u{") else { return false };
    let count = rest.bytes().take_while(u8::is_ascii_hexdigit).count();
    let letter = u32::from_str_radix(&rest[..count], 16).ok().and_then(char::from_u32);
    letter.is_some() && count <= 6 && rest[count..].starts_with('}')
}

/// Control characters, and those that change the direction of text.
pub(super) fn forbidden_character(text: &str, file: u32) -> Option<Problem> {
    let (at, letter) = text.char_indices().find(|(at, letter)| {
        matches!(*letter as u32, 0..=8 | 0xE..=0x1F | 0x7F | 0x200E..=0x200F)
            || matches!(*letter as u32, 0x202A..=0x202E | 0x2066..=0x2069)
            || (*letter == '\u{feff}' && *at > 0)
    })?;
    let problem = Problem::new(format!("KDL forbids the character U+{:04X}", letter as u32));
    let problem = problem.at(Span::new(file, at..at + letter.len_utf8()), "here");
    Some(
        problem.help(format!("remove it, or write {} in a quoted string", letter.escape_unicode())),
    )
}

/// `name = "value"` as a whole node, and `key=` without a value.
pub(super) fn at_equals(text: &str, equals: Span) -> Option<Problem> {
    const SPACE: [char; 2] = [' ', '\t'];
    let ends_node = |letter: char| is_newline(letter) || "{};".contains(letter);
    let before = text[..equals.start as usize].trim_end_matches(SPACE);
    let ahead = before.trim_end_matches(|it: char| it.is_alphanumeric() || "_-".contains(it));
    let name = &before[ahead.len()..];
    let after = text[equals.end as usize..].trim_start_matches(SPACE);
    let is_continued = || {
        // A `\` or `/-` carries the node on from the line above, and a comment may follow it.
        let above = ahead.trim_end().rsplit(is_newline).next().unwrap_or("");
        above.contains('\\') || above.contains("/-")
    };
    if name.is_empty() {
        None
    } else if ahead.trim_end_matches(SPACE).chars().last().is_none_or(ends_node) && !is_continued()
    {
        let problem = Problem::new("a node's value follows its name without `=`");
        Some(problem.at(equals, "remove this").help(format!("write: {name} \"value\"")))
    } else {
        let problem = Problem::new(format!("`{name}=` has no value")).at(equals, "here");
        after
            .chars()
            .next()
            .is_none_or(ends_node)
            .then(|| problem.help(format!("write {name}=\"…\"")))
    }
}

/// `body` is all between the two `"""`.
pub(super) fn in_block_string(text: &str, opener: Span, body: Span) -> Option<Problem> {
    let inside = &text[body.start as usize..body.end as usize];
    if !inside.starts_with(is_newline) {
        let problem = Problem::new("a string of several lines starts on the line after `\"\"\"`");
        return Some(problem.at(opener, "opened here").help("break the line right after it"));
    }
    // A `\` before white space joins lines before their indentation is looked at. The parser
    // can be asked about one value safely, once that holds no comment.
    let whole =
        &text[opener.start as usize..body.end as usize + (opener.end - opener.start) as usize];
    if inside.contains('\\') && KdlEntry::parse(&whole.replace('*', "_")).is_ok() {
        return None;
    }
    let (lines, indent) = inside.rsplit_once('\n')?;
    let closer = Span { start: body.end, end: body.end + 3, ..body };
    if !indent.trim().is_empty() {
        let problem = Problem::new("the closing `\"\"\"` needs a line of its own");
        return Some(problem.at(closer, "closed here").help("break the line right before it"));
    }
    let mut start = body.start as usize;
    for line in lines.split('\n') {
        if !line.trim().is_empty() && !line.starts_with(indent) {
            let problem = Problem::new("a line is indented less than the closing `\"\"\"`")
                .at(Span::new(body.file, start..start + line.len()), "this line")
                .at(closer, "sets the indentation");
            return Some(problem.help("start every line with the same spaces or tabs as that one"));
        }
        start += line.len() + 1;
    }
    None
}
