//! Splits KDL into tokens, leaving out only the spaces. It checks nothing.

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Version {
    One,
    Two,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A name, value or type annotation.
    Word,
    /// A `"""` string, whose indentation is no part of its value.
    Multiline,
    Equals,
    Open,
    Close,
    Semicolon,
    Newline,
    /// The `\` that carries a node on to the next line.
    Continuation,
    Slashdash,
    LineComment,
    BlockComment,
}

#[derive(Clone, Copy)]
pub(crate) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    /// No space came before it.
    pub joined: bool,
}

pub(crate) fn split(text: &str, version: Version) -> Vec<Token<'_>> {
    let mut tokens = Vec::new();
    let mut rest = text;
    loop {
        let start = rest.trim_start_matches(is_space);
        let Some(first) = start.chars().next() else { return tokens };
        let (kind, length) = measure(start, first, version);
        let (text, after) = start.split_at_checked(length).unwrap_or((start, ""));
        tokens.push(Token { kind, text, joined: start.len() == rest.len() });
        rest = after;
    }
}

fn measure(text: &str, first: char, version: Version) -> (Kind, usize) {
    match first {
        '=' => (Kind::Equals, 1),
        '{' => (Kind::Open, 1),
        '}' => (Kind::Close, 1),
        ';' => (Kind::Semicolon, 1),
        '\\' => (Kind::Continuation, 1),
        '(' | ')' => (Kind::Word, 1),
        _ if text.starts_with("\r\n") => (Kind::Newline, 2),
        _ if is_newline(first) => (Kind::Newline, first.len_utf8()),
        _ if text.starts_with("/-") => (Kind::Slashdash, 2),
        _ if text.starts_with("/*") => (Kind::BlockComment, block_comment(text)),
        _ if text.starts_with("//") => {
            // A vertical tab ends no line in KDL 1.
            let ends = |c| is_newline(c) && (c != '\u{b}' || version == Version::Two);
            (Kind::LineComment, text.find(ends).unwrap_or(text.len()))
        }
        _ => string(text, version).unwrap_or_else(|| {
            let ends = |c: char| is_space(c) || is_newline(c) || "={};\\()/\"".contains(c);
            (Kind::Word, text.find(ends).unwrap_or(text.len()).max(first.len_utf8()))
        }),
    }
}

fn string(text: &str, version: Version) -> Option<(Kind, usize)> {
    let marked = if version == Version::One { text.strip_prefix('r') } else { None };
    let fenced = marked.unwrap_or(text);
    let quoted = fenced.trim_start_matches('#');
    let fence = fenced.strip_suffix(quoted)?;
    let (kind, quotes) = match version {
        Version::Two if quoted.starts_with("\"\"\"") => (Kind::Multiline, "\"\"\""),
        _ => (Kind::Word, "\""),
    };
    let mut chars = quoted.strip_prefix(quotes)?.chars();
    let raw = marked.is_some() || !fence.is_empty();
    loop {
        let closed = chars.as_str().strip_prefix(quotes).and_then(|rest| rest.strip_prefix(fence));
        if let Some(rest) = closed {
            return Some((kind, text.len() - rest.len()));
        }
        if chars.next()? == '\\' && !raw {
            chars.next();
        }
    }
}

fn block_comment(text: &str) -> usize {
    let (mut depth, mut at) = (0_usize, 0);
    while let Some(pair) = text.as_bytes().get(at..at + 2) {
        match pair {
            b"/*" => depth += 1,
            b"*/" if depth <= 1 => return at + 2,
            b"*/" => depth -= 1,
            _ => {
                at += 1;
                continue;
            }
        }
        at += 2;
    }
    text.len()
}

pub(crate) fn is_newline(c: char) -> bool {
    matches!(c, '\n' | '\r' | '\u{b}' | '\u{c}' | '\u{85}' | '\u{2028}' | '\u{2029}')
}

fn is_space(c: char) -> bool {
    c == '\u{feff}' || c.is_whitespace() && !is_newline(c)
}
