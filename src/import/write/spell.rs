//! Spells KDL strings in their most readable form.

use crate::import::phrase::is_word;

pub(super) const INDENT: &str = "    ";

/// Bare where that is plainly safe.
pub(super) fn name(text: &str) -> String {
    let bare =
        text.trim_start_matches('-').starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
            && text.chars().all(|c| is_word(c) || "-:.".contains(c))
            && !["true", "false", "null", "inf", "-inf", "nan"].contains(&text);
    if bare { text.to_owned() } else { string(text) }
}

/// On one line, and raw if that saves escapes.
pub(crate) fn string(text: &str) -> String {
    if text.contains(['"', '\\']) && !text.starts_with('"') && !text.contains(needs_escape) {
        let fence = fence(text);
        return format!("{fence}\"{text}\"{fence}");
    }
    let mut spelled = String::from('"');
    for c in text.chars() {
        match c {
            '"' | '\\' => spelled.extend(['\\', c]),
            '\n' => spelled += r"\n",
            '\t' => spelled += r"\t",
            _ if needs_escape(c) => spelled.extend(c.escape_unicode()),
            _ => spelled.push(c),
        }
    }
    spelled + "\""
}

/// Over several lines if it has them, for a node at `depth`.
pub(in crate::import) fn script(text: &str, depth: usize) -> String {
    // A multi-line string cannot hold a line of nothing but spaces.
    let fits = |line: &str| {
        !line.contains(|c| c != '\t' && needs_escape(c))
            && (line.is_empty() || !line.trim().is_empty())
    };
    if !text.contains('\n') || !text.split('\n').all(fits) {
        return string(text);
    }
    let fence =
        if text.contains('\\') || text.contains("\"\"\"") { fence(text) } else { "".into() };
    let indent = INDENT.repeat(depth + 1);
    let mut spelled = format!("{fence}\"\"\"\n");
    for line in text.split('\n') {
        spelled.extend([if line.is_empty() { "" } else { &indent }, line, "\n"]);
    }
    format!("{spelled}{indent}\"\"\"{fence}")
}

/// One line of a comment.
pub(super) fn comment(line: &str) -> String {
    format!("// {}", line.replace(needs_escape, " ")).trim_end().to_owned()
}

fn fence(text: &str) -> String {
    let hashes = |after: &str| after.bytes().take_while(|&byte| byte == b'#').count();
    "#".repeat(text.split('"').skip(1).map(hashes).max().unwrap_or(0) + 1)
}

/// Line breaks, and the code points that KDL does not allow in a file.
fn needs_escape(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}
