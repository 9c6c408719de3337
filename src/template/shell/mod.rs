//! Puts values into a shell script so that each stays data wherever it stands.

mod command;
mod heredoc;
mod lexer;
mod quoting;

use super::error::{Fault, TemplateError};
use super::{MAX_BYTES, Piece};
use lexer::Lexer;

/// Expands to nothing in every shell, even under `set -u`, and so keeps its neighbours apart.
const NOTHING: &str = "${0+}";

pub(super) fn write(pieces: &[Piece]) -> Result<String, TemplateError> {
    let mut lexer = Lexer::script(0);
    let (mut script, mut rest) = take_code(pieces);
    lexer.feed(&script);
    while let [Piece::Data(value, range), after @ ..] = rest {
        let next;
        (next, rest) = take_code(after);
        let words = value.words();
        if words.iter().any(|word| word.contains('\0')) {
            return Err(Fault::Nul.at(range.clone()));
        }
        // As with "$@", quotes around no words at all leave no word.
        if let Some(quote) = lexer.opening_quote().filter(|_| words.is_empty())
            && let Some(beyond) = next.strip_prefix(quote)
            && beyond.chars().next().map_or(rest.is_empty(), |c| " \t\n;|&)".contains(c))
            && script.strip_suffix(quote).is_some_and(|before| !before.ends_with('\\'))
        {
            script.pop();
            script.push_str(beyond);
        } else {
            let quoted = lexer.quote(&words, &next).map_err(|fault| fault.at(range.clone()))?;
            lexer.feed(&quoted);
            script.extend([quoted.as_str(), &next]);
        }
        if script.len() > MAX_BYTES {
            return Err(Fault::TooLarge.at(range.clone()));
        }
        lexer.feed(&next);
    }
    Ok(script)
}

/// The code up to the next value, and the pieces from there on.
fn take_code<'p, 'a>(mut pieces: &'p [Piece<'a>]) -> (String, &'p [Piece<'a>]) {
    let mut text = String::new();
    while let [Piece::Code(code), rest @ ..] = pieces {
        text.push_str(code);
        pieces = rest;
    }
    (text, pieces)
}

/// Whether words appended to the trimmed script become arguments of its last command.
pub(crate) fn check_shell_append(script: &str) -> bool {
    let mut lexer = Lexer::script(0);
    lexer.feed(script.trim());
    lexer.takes_arguments()
}
