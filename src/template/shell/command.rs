//! Just enough of the shell's grammar to know what a word is and which `)` ends a `$(`.

use std::collections::VecDeque;

use super::heredoc::Delimiter;

/// Only the start of a word decides what it is.
const REMEMBERED: usize = 256;

/// A list of commands: a whole script, or the inside of `$( )`.
#[derive(Default)]
pub(super) struct Commands {
    /// The current word so far, with one `"` for each quoted stretch.
    word: String,
    /// The command has its name, so reserved words and assignments are over.
    named: bool,
    /// The command takes assignments as arguments, as `export` does.
    declares: bool,
    /// The next word is a redirection's target or a function's name.
    operand: bool,
    /// Inside `[[ ]]`.
    testing: bool,
    open: Vec<Open>,
    /// Here-documents that start on the next line.
    pub(super) waiting: VecDeque<Delimiter>,
}

#[derive(Clone, Copy, PartialEq)]
enum Open {
    Parenthesis,
    CaseSubject,
    CaseIn,
    /// Where a pattern or `esac` may come.
    CaseItem,
    CasePattern,
    CaseBody,
}

impl Commands {
    pub(super) fn word(&self) -> &str {
        &self.word
    }

    pub(super) fn extend_word(&mut self, c: char) {
        if self.word.len() < REMEMBERED {
            self.word.push(c);
        }
    }

    pub(super) fn end_word(&mut self) {
        let assigns = self.is_assignment();
        let word = std::mem::take(&mut self.word);
        if word.is_empty() || std::mem::take(&mut self.operand) {
            return;
        }
        match (self.open.last_mut(), word.as_str()) {
            (Some(open @ Open::CaseSubject), _) => *open = Open::CaseIn,
            (Some(open @ Open::CaseIn), _) => *open = Open::CaseItem,
            (Some(Open::CaseItem), "esac") => _ = self.open.pop(),
            (Some(open @ (Open::CaseItem | Open::CasePattern)), _) => *open = Open::CasePattern,
            (_, "]]") if self.testing => (self.testing, self.named) = (false, false),
            _ if self.named || self.testing || assigns => {}
            (Some(Open::CaseBody), "esac") => _ = self.open.pop(),
            (_, "case") => self.open.push(Open::CaseSubject),
            (_, "[[") => self.testing = true,
            (_, "function") => self.operand = true,
            (_, "if" | "then" | "elif" | "else" | "fi" | "while" | "until" | "do" | "done") => {}
            (_, "{" | "}" | "!" | "time") => {}
            (_, name) => {
                self.named = true;
                self.declares =
                    matches!(name, "export" | "local" | "readonly" | "declare" | "typeset");
            }
        }
    }

    pub(super) fn end_command(&mut self) {
        self.end_word();
        (self.named, self.declares, self.operand) = (false, false, false);
    }

    /// After `;;` or `;&`.
    pub(super) fn end_case_item(&mut self) {
        if let Some(open @ Open::CaseBody) = self.open.last_mut() {
            *open = Open::CaseItem;
        }
    }

    pub(super) fn redirect(&mut self) {
        if self.word.bytes().all(|byte| byte.is_ascii_digit()) {
            self.word.clear();
        }
        self.end_word();
        self.operand = !self.testing;
    }

    pub(super) fn await_here_document(&mut self, delimiter: Delimiter) {
        self.operand = false;
        self.waiting.push_back(delimiter);
    }

    pub(super) fn open_parenthesis(&mut self) {
        self.end_command();
        match self.open.last_mut() {
            Some(open @ Open::CaseItem) => *open = Open::CasePattern,
            _ => self.open.push(Open::Parenthesis),
        }
    }

    /// Takes back a `(` that turned out to be the first half of `((`.
    pub(super) fn forget_parenthesis(&mut self) -> bool {
        self.open.pop_if(|open| *open == Open::Parenthesis).is_some()
    }

    /// Whether the `)` belongs to something in this list, and so does not end it.
    pub(super) fn close_parenthesis(&mut self) -> bool {
        self.end_command();
        match self.open.last_mut() {
            Some(open @ Open::CasePattern) => *open = Open::CaseBody,
            _ => return self.forget_parenthesis(),
        }
        true
    }

    pub(super) fn is_complete(&self) -> bool {
        self.open.is_empty() && self.waiting.is_empty() && !self.testing
    }

    pub(super) fn takes_arguments(&self) -> bool {
        self.is_complete() && self.named && !self.operand
    }

    /// What follows the identifier that the word starts with, where an assignment may stand.
    fn after_variable(&self) -> Option<&str> {
        let in_case = self
            .open
            .last()
            .is_some_and(|open| !matches!(open, Open::Parenthesis | Open::CaseBody));
        let may_assign = (!self.named || self.declares) && !self.testing && !in_case;
        may_assign.then(|| self.word.trim_start_matches(is_identifier))
    }

    pub(super) fn is_assignment(&self) -> bool {
        self.after_variable().is_some_and(|rest| {
            rest.len() < self.word.len() && (rest.starts_with('=') || rest.starts_with("+="))
        })
    }

    /// Inside the brackets of `name[…]=`, which bash evaluates as arithmetic even in quotes.
    pub(super) fn is_subscript(&self) -> bool {
        self.after_variable().is_some_and(|rest| rest.starts_with('[') && !rest.contains(']'))
    }

    /// Whether `text`, harmless as a word of its own, is still so between this word and `next`.
    pub(super) fn may_stay_bare(&self, text: &str, next: &str) -> bool {
        let is_number = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
        let expands = self.word.contains(['~', '[']) || self.word.contains('{') && !is_number(text);
        let beyond = next.trim_start_matches(is_identifier);
        let whole = [&self.word, text, &next[..next.len() - beyond.len()]].concat();
        // `2>`, `name=` and `done` are syntax only as long as nothing in them is quoted.
        let is_syntax = whole.chars().all(is_identifier)
            && (beyond.starts_with(['<', '>']) && is_number(&whole)
                || beyond.starts_with(['=', '+', '[', '(', '\\'])
                || crate::text::quote(&whole) != whole);
        !(self.word.len() >= REMEMBERED || expands || is_syntax)
    }

    /// Inside `[[ ]]`, where even `-f` is syntax unless it is quoted.
    pub(super) fn is_testing(&self) -> bool {
        self.testing
    }
}

pub(super) fn is_identifier(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}
