//! The spelling of a value for each place in a script.

use super::NOTHING;
use super::command::Commands;
use super::lexer::{After, Frame, Lexer, ParameterPart};
use crate::template::error::Fault;
use crate::text::{self, single_quoted};

impl Lexer {
    /// Text that the shell reads, here and before the code `next`, as exactly `words`.
    pub(super) fn quote(&self, words: &[String], next: &str) -> Result<String, Fault> {
        let Some(top) = self.frames.last().filter(|_| !self.lost) else {
            return Err(Fault::Unquotable(
                "after syntax that is broken or that shells read differently",
            ));
        };
        let commands = self.frames.iter().rev().find_map(|frame| match frame {
            Frame::Commands(commands) => Some(commands),
            _ => None,
        });
        match top {
            Frame::Backticks { .. } | Frame::DollarSingle if self.escaped => {
                return Err(Fault::Unquotable("after this backslash"));
            }
            Frame::Backticks { inner, .. } => return Ok(escape(&inner.quote(words, next)?, "\\`")),
            Frame::HereDocument(body) => return body.quote(words, next),
            Frame::Comment => {
                return Ok(text::quote(&words.join(" ").replace(char::is_control, " ")).into());
            }
            _ if self.is_arithmetic() => return self.integer(words),
            _ => {}
        }
        // A second word after `name=` would be run as a command.
        let joined;
        let words = if words.len() > 1 && commands.is_some_and(Commands::is_assignment) {
            joined = [words.join(" ")];
            &joined
        } else {
            words
        };
        let each = |spell: &dyn Fn(&str) -> String, between: &str| {
            words.iter().map(|word| spell(word)).collect::<Vec<_>>().join(between)
        };
        let is_operand = |part| matches!(part, ParameterPart::Word | ParameterPart::Pattern);
        let quoted = match top {
            Frame::Commands(commands) => self.bare(commands, words, next),
            Frame::Single => each(&|word| word.replace('\'', r"'\''"), "' '"),
            // Leaving the quotes is safe also in a shell that lacks `$'…'`.
            Frame::DollarSingle => format!("'{}$'", each(&single_quoted, " ")),
            // In `a=("…")` bash garbles the two bytes that it uses as markers itself.
            Frame::Double if matches!(self.frames[..], [.., Frame::Commands(_), _]) => {
                let apart = |text: String, marker| text.replace(marker, &format!("\"'{marker}'\""));
                each(
                    &|word| ['\x01', '\x7f'].into_iter().fold(in_double_quotes(word), apart),
                    "\" \"",
                )
            }
            Frame::Double => each(&in_double_quotes, "\" \""),
            Frame::HereText => escape(&words.join(" "), "\\`$"),
            Frame::Parameter { part, quoted: false } if is_operand(*part) => {
                each(&single_quoted, " ")
            }
            Frame::Parameter { part, quoted: true } if is_operand(*part) => {
                format!("\"{}\"", in_double_quotes(&words.join(" ")))
            }
            Frame::Parameter { .. } => return Err(Fault::Unquotable("as the name in `${…}`")),
            Frame::Delimiter(_) => return Err(Fault::Unquotable("as a here-document's delimiter")),
            _ => return Err(Fault::Unquotable("here, where shells read quotes differently")),
        };
        // Inside `"${…}"` bash looks for the end of a `<(` or `>(` even between further quotes.
        let in_parameter = |frame: &Frame| matches!(frame, Frame::Parameter { quoted: true, .. });
        let quoted = if in_parameter(top)
            || matches!(top, Frame::Double) && self.frames.iter().any(in_parameter)
        {
            quoted.replace('(', &format!("{NOTHING}("))
        } else {
            quoted
        };
        Ok(self.separator(top, &quoted) + &quoted)
    }

    /// Keeps a `\`, `$` or `$name` just before the value from taking part of it.
    fn separator(&self, top: &Frame, quoted: &str) -> String {
        match (self.after, top) {
            _ if self.escaped => "\\".into(),
            (After::Dollar, _) => format!("{}\\$", NOTHING.trim_start_matches('$')),
            (After::Name, Frame::Double) => "\"\"".into(),
            (After::Name, Frame::HereText) => NOTHING.into(),
            (After::Name, _) if quoted.is_empty() => NOTHING.into(),
            _ => String::new(),
        }
    }

    fn bare(&self, commands: &Commands, words: &[String], next: &str) -> String {
        let alone = Commands::default();
        let spell = |(index, word): (usize, &String)| {
            let start = if index == 0 { commands } else { &alone };
            let next = if index + 1 == words.len() { next } else { "" };
            let glued = index == 0 && (self.escaped || self.after == After::Name);
            if !glued && !commands.is_testing() && start.may_stay_bare(word, next) {
                text::quote(word).into_owned()
            } else {
                single_quoted(word)
            }
        };
        words.iter().enumerate().map(spell).collect::<Vec<_>>().join(" ")
    }

    /// Whether the shell evaluates what stands here, so that no quotes would protect it.
    fn is_arithmetic(&self) -> bool {
        use ParameterPart::{Colon, Offset, Subscript};
        let verdict = self.frames.iter().rev().find_map(|frame| match frame {
            Frame::Commands(commands) => Some(commands.is_subscript()),
            Frame::Arithmetic(_) | Frame::Parameter { part: Subscript | Colon | Offset, .. } => {
                Some(true)
            }
            _ => None,
        });
        verdict.unwrap_or(false)
    }

    fn integer(&self, words: &[String]) -> Result<String, Fault> {
        let [word] = words else { return Err(Fault::NotInteger) };
        let digits = word.strip_prefix('-').unwrap_or(word);
        if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            Err(Fault::NotInteger)
        } else if self.escaped || matches!(self.after, After::Dollar | After::Name) {
            Err(Fault::Unquotable("straight after `$` or `\\` in arithmetic"))
        } else if digits == word || matches!(self.frames.last(), Some(Frame::Commands(_))) {
            Ok(word.clone())
        } else {
            // Or the sign would make `--` or `:-` of what stands before it.
            Ok(format!("({word})"))
        }
    }
}

fn in_double_quotes(word: &str) -> String {
    escape(word, "\\`$\"")
}

fn escape(text: &str, special: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        if special.contains(c) {
            escaped.push('\\');
        }
        escaped.push(c);
    }
    escaped
}
