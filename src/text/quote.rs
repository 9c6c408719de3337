//! Text as one POSIX shell word.

use std::borrow::Cow;

/// Words that dash, bash, ksh or zsh read as syntax at the start of a command.
const RESERVED: &str = "case coproc do done elif else end esac fi for foreach function if in \
                        nocorrect repeat select then time until while";

/// One shell word that stands for `text` anywhere in a command; bare where that is safe.
pub(crate) fn quote(text: &str) -> Cow<'_, str> {
    if is_safe_bare(text) { Cow::Borrowed(text) } else { Cow::Owned(single_quoted(text)) }
}

pub(crate) fn single_quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}

fn is_safe_bare(text: &str) -> bool {
    let assigns = text.contains('=') && !text.starts_with('-');
    !text.is_empty()
        && text.chars().all(|c| c.is_alphanumeric() || "_-./:@%+,=".contains(c))
        && !assigns
        && !RESERVED.split(' ').any(|word| word == text)
}

#[cfg(test)]
mod tests {
    use super::quote;

    #[test]
    fn simple_words_stay_bare() {
        for word in ["a", "src/main.c", "--level=3", "web:build", "größe", "1.5"] {
            assert_eq!(quote(word), word);
        }
    }

    #[test]
    fn whatever_a_shell_would_read_is_quoted() {
        for word in ["", "a b", "~", "a=b", "if", "*", "$x", "#", "a\nb", "{a,b}", "!"] {
            assert_eq!(quote(word), format!("'{word}'"));
        }
        assert_eq!(quote("it's"), r"'it'\''s'");
    }
}
