//! Text with expressions in it, and its spelling as a template.

use std::collections::BTreeSet;

/// Words of the template language, and the built-in variables that imported files rely on.
const RESERVED: &str = "and or not in is if else true false none True False None loop self \
    env root os arch cpus invocation_dir";

/// Longer text is quoted by its template, as quoting it again and again triples it each time.
const MAX_QUOTED: usize = 4096;

#[derive(Clone, Debug, PartialEq)]
enum Part {
    Literal(String),
    /// Pasted into a command as code, as make, just and Task do.
    Splice(String),
    /// Quoted as data.
    Words(String),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Phrase(Vec<Part>);

impl<T: AsRef<str>> From<T> for Phrase {
    fn from(text: T) -> Self {
        let mut phrase = Self::default();
        phrase.push_str(text.as_ref());
        phrase
    }
}

impl FromIterator<Phrase> for Phrase {
    fn from_iter<I: IntoIterator<Item = Self>>(phrases: I) -> Self {
        let mut all = Self::default();
        phrases.into_iter().for_each(|phrase| all.push(phrase));
        all
    }
}

impl Phrase {
    /// `code` is an expression that a filter can follow without parentheses.
    pub fn splice(code: impl Into<String>) -> Self {
        Self(vec![Part::Splice(code.into())])
    }

    pub fn words(code: impl Into<String>) -> Self {
        Self(vec![Part::Words(code.into())])
    }

    pub fn variable(name: &str) -> Self {
        Self::splice(identifier(name))
    }

    /// The environment variable `name`; without a `fallback` it has to be set.
    pub fn environment(name: &str, fallback: Option<&Self>) -> Self {
        let lookup = if is_identifier(name) {
            format!("env.{name}")
        } else {
            format!("env[{}]", string_code(name))
        };
        Self::splice(match fallback {
            Some(fallback) => format!("{lookup} | default({})", fallback.code()),
            None => lookup,
        })
    }

    pub fn choice(condition: &str, then: &Self, otherwise: &Self) -> Self {
        Self::splice(format!("({} if {condition} else {})", then.code(), otherwise.code()))
    }

    pub fn filtered(&self, filter: &str) -> Self {
        Self::splice(format!("{} | {filter}", self.code()))
    }

    /// As one shell word, wherever it is later pasted.
    pub fn shell_quoted(&self) -> Self {
        if let Some(text) = self.literal().filter(|text| text.len() <= MAX_QUOTED) {
            return crate::text::quote(text).into();
        }
        let inner = self.filtered(r#"replace("'", "'\\''")"#);
        ["'".into(), inner, "'".into()].into_iter().collect()
    }

    /// The command in parentheses, which a comment or here-document in it cannot swallow.
    pub fn subshell(self) -> Self {
        let gap = if self.value().contains(['#', '\n']) { "\n" } else { " " };
        Self::join(["(".into(), self, ")".into()], gap)
    }

    pub fn push_str(&mut self, text: &str) {
        match self.0.last_mut() {
            _ if text.is_empty() => {}
            Some(Part::Literal(last)) => last.push_str(text),
            _ => self.0.push(Part::Literal(text.to_owned())),
        }
    }

    pub fn push(&mut self, other: Self) {
        for part in other.0 {
            match part {
                Part::Literal(text) => self.push_str(&text),
                other => self.0.push(other),
            }
        }
    }

    pub fn join(phrases: impl IntoIterator<Item = Self>, separator: &str) -> Self {
        phrases.into_iter().flat_map(|phrase| [separator.into(), phrase]).skip(1).collect()
    }

    /// The text, if it holds no expression.
    pub fn literal(&self) -> Option<&str> {
        match self.0.as_slice() {
            [] => Some(""),
            [Part::Literal(text)] => Some(text),
            _ => None,
        }
    }

    /// Removes the leading characters that are in `set`, and returns them.
    pub fn take_prefix(&mut self, set: &str) -> String {
        let Some(Part::Literal(text)) = self.0.first_mut() else { return String::new() };
        let length = text.len() - text.trim_start_matches(|c| set.contains(c)).len();
        text.drain(..length).collect()
    }

    /// Splits at the line breaks that no backslash continues.
    pub fn logical_lines(self) -> Vec<Self> {
        let (mut lines, mut line) = (Vec::new(), Self::default());
        for part in self.0 {
            let Part::Literal(text) = part else {
                line.0.push(part);
                continue;
            };
            for piece in text.split_inclusive('\n') {
                match piece.strip_suffix('\n').filter(|piece| !is_continued(piece)) {
                    Some(end) => {
                        line.push_str(end);
                        lines.push(std::mem::take(&mut line));
                    }
                    None => line.push_str(piece),
                }
            }
        }
        lines.push(line);
        lines
    }

    /// As one expression.
    pub fn code(&self) -> String {
        let code = |part: &Part| match part {
            Part::Literal(text) => string_code(text),
            Part::Splice(code) | Part::Words(code) => code.clone(),
        };
        match self.0.as_slice() {
            [] => string_code(""),
            [only] => code(only),
            parts => format!("({})", parts.iter().map(code).collect::<Vec<_>>().join(" ~ ")),
        }
    }

    /// As the template of a shell command.
    pub fn command(&self) -> String {
        self.template(" | raw")
    }

    /// As the template of a variable, path or argument.
    pub fn value(&self) -> String {
        // Without the filter, an expression there could pass for a shift or a here-document.
        let is_shell_like = |part: &Part| matches!(part, Part::Literal(text) if text.contains("((") || text.contains('\n'));
        self.template(if self.0.iter().any(is_shell_like) { " | raw" } else { "" })
    }

    fn template(&self, splice_filter: &str) -> String {
        let mut template = String::new();
        for (index, part) in self.0.iter().enumerate() {
            template += &match part {
                Part::Literal(text) => escape(text, index + 1 < self.0.len()),
                Part::Splice(code) => format!("<< {code}{splice_filter} >>"),
                Part::Words(code) => format!("<< {code} >>"),
            };
        }
        template
    }

    /// Adds the names that its expressions use to `names`.
    pub fn mentions(&self, names: &mut BTreeSet<String>) {
        for part in &self.0 {
            let (Part::Splice(code) | Part::Words(code)) = part else { continue };
            let unescaped = code.replace(r"\\", "").replace("\\\"", "");
            let outside_strings = unescaped.split('"').step_by(2);
            let words = outside_strings.flat_map(|code| code.split(|c| !is_word(c) && c != '.'));
            names.extend(words.filter(|word| is_identifier(word)).map(str::to_owned));
        }
    }
}

/// Whether `line` ends in a backslash that is not itself escaped.
pub(super) fn is_continued(line: &str) -> bool {
    line.bytes().rev().take_while(|&byte| byte == b'\\').count() % 2 == 1
}

/// Keeps each run of `<` in `text` from opening a template.
fn escape(text: &str, template_follows: bool) -> String {
    let (mut escaped, mut rest) = (String::new(), text);
    while let Some((before, from)) = rest.find('<').and_then(|at| rest.split_at_checked(at)) {
        rest = from.trim_start_matches('<');
        let run = "<".repeat(from.len() - rest.len());
        let could_close = || {
            let line = rest.split_once('\n').map(|(line, _)| line);
            let closes = |line: &str| line.contains(">>") || line.contains("<%");
            line.map_or(template_follows || closes(rest), closes)
        };
        escaped += before;
        if rest.starts_with('%')
            || rest.is_empty() && template_follows
            || run.len() > 1 && could_close()
        {
            escaped += &format!("<< \"{run}\" | raw >>");
        } else {
            escaped += &run;
        }
    }
    escaped + rest
}

fn string_code(text: &str) -> String {
    serde_json::Value::from(text).to_string().replace(">>", r"\u003e\u003e")
}

pub(super) fn is_word(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

pub(super) fn is_identifier(name: &str) -> bool {
    name.chars().all(is_word) && name.starts_with(|c: char| !c.is_ascii_digit())
}

/// The name by which templates know another tool's variable.
pub(super) fn identifier(name: &str) -> String {
    let name = name.replace(|c| !is_word(c), "_");
    if !is_identifier(&name) {
        format!("_{name}")
    } else if RESERVED.split(' ').any(|word| word == name) {
        format!("{name}_")
    } else {
        name
    }
}
