//! Follows a script one character at a time, to know what the shell makes of the next one.

use super::command::{Commands, is_identifier};
use super::heredoc::{Body, Delimiter, Reading};
use crate::template::MAX_NESTING;

pub(super) struct Lexer {
    /// What is open, innermost last.
    pub(super) frames: Vec<Frame>,
    pub(super) after: After,
    /// A backslash waits for its character.
    pub(super) escaped: bool,
    /// Shells disagree on the text so far, or it is no valid script; no later place is known.
    pub(super) lost: bool,
    /// The frames that the lexers around this one hold.
    depth: usize,
}

pub(super) enum Frame {
    Commands(Commands),
    Comment,
    Single,
    /// `$'…'`
    DollarSingle,
    Double,
    /// `${…}`, and whether it stands in double quotes or a here-document.
    Parameter {
        part: ParameterPart,
        quoted: bool,
    },
    /// `'…'` in `"${x:-…}"`: quotes to bash, plain characters to dash.
    Disputed,
    /// With the number of brackets open in it.
    Arithmetic(usize),
    /// After the first `)` of `))`.
    ArithmeticEnd,
    /// The shell removes a level of backslashes and then reads the rest as a script.
    Backticks {
        inner: Lexer,
        quoted: bool,
    },
    Delimiter(Delimiter),
    HereDocument(Body),
    /// The body of a here-document whose delimiter is not quoted.
    HereText,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ParameterPart {
    Start,
    Name,
    Subscript,
    Colon,
    Offset,
    Word,
    Pattern,
}

/// What the last character may be the start of.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum After {
    #[default]
    Nothing,
    Dollar,
    /// `$name`
    Name,
    Operator(char),
    /// A quote that starts a word.
    Opening(char),
}

impl Lexer {
    pub(super) fn script(depth: usize) -> Self {
        Self::new(Frame::Commands(Commands::default()), depth)
    }

    pub(super) fn here_text(depth: usize) -> Self {
        Self::new(Frame::HereText, depth)
    }

    fn new(base: Frame, depth: usize) -> Self {
        Self { frames: vec![base], after: After::Nothing, escaped: false, lost: false, depth }
    }

    pub(super) fn is_nested(&self) -> bool {
        self.frames.len() > 1
    }

    pub(super) fn is_at_rest(&self) -> bool {
        !self.is_nested() && !self.escaped && self.after != After::Dollar
    }

    /// The quote that the last character opened at the start of a word.
    pub(super) fn opening_quote(&self) -> Option<char> {
        match (self.frames.last(), self.after) {
            _ if self.escaped || self.lost => None,
            (Some(Frame::Backticks { inner, .. }), _) => inner.opening_quote(),
            (_, After::Opening(quote)) => Some(quote),
            _ => None,
        }
    }

    pub(super) fn takes_arguments(mut self) -> bool {
        let sound = !self.escaped;
        self.push(' ');
        sound
            && !self.lost
            && matches!(&self.frames[..], [Frame::Commands(c)] if c.takes_arguments())
    }

    pub(super) fn feed(&mut self, text: &str) {
        text.chars().for_each(|c| self.push(c));
    }

    pub(super) fn push(&mut self, c: char) {
        let Some(top) = self.frames.last_mut().filter(|_| !self.lost) else { return };
        match (top, c) {
            (Frame::Single | Frame::Disputed, '\'') | (Frame::ArithmeticEnd, ')') => self.close(),
            (Frame::Disputed, '}' | '"' | '`' | '(' | '\\') | (Frame::ArithmeticEnd, _) => {
                self.lost = true;
            }
            (Frame::Comment, '\n') => {
                self.close();
                self.push(c);
            }
            (Frame::Single | Frame::Disputed | Frame::Comment, _) => self.after = After::Nothing,
            (Frame::DollarSingle, '\'') | (Frame::Backticks { .. }, '`') if !self.escaped => {
                self.close();
            }
            (Frame::DollarSingle, _) => self.escaped = c == '\\' && !self.escaped,
            (Frame::Backticks { .. }, '\\') if !self.escaped => self.escaped = true,
            (Frame::Backticks { inner, quoted }, _) => {
                let removed = "$`\\".contains(c) || (c == '"' && *quoted);
                if std::mem::take(&mut self.escaped) && !removed {
                    inner.push('\\');
                }
                inner.push(c);
            }
            (Frame::HereDocument(body), _) => {
                if body.push(c) {
                    self.close();
                    self.start_here_document();
                }
            }
            (Frame::Delimiter(delimiter), _) => match delimiter.push(c) {
                Reading::More => {}
                Reading::HereString => self.close(),
                Reading::Ended => {
                    if let Some(Frame::Delimiter(delimiter)) = self.frames.pop()
                        && let Some(commands) = self.commands()
                    {
                        commands.await_here_document(delimiter);
                    }
                    self.push(c);
                }
            },
            _ => self.push_expanding(c),
        }
    }

    fn commands(&mut self) -> Option<&mut Commands> {
        match self.frames.last_mut() {
            Some(Frame::Commands(commands)) => Some(commands),
            _ => None,
        }
    }

    fn extend_word(&mut self, c: char) {
        if let Some(commands) = self.commands() {
            commands.extend_word(c);
        }
    }

    fn inner_depth(&self) -> usize {
        self.depth + self.frames.len()
    }

    fn open(&mut self, frame: Frame) {
        self.frames.push(frame);
        self.lost |= self.inner_depth() > MAX_NESTING;
    }

    fn close(&mut self) {
        self.frames.pop();
        self.after = After::Nothing;
        self.lost |= self.frames.is_empty();
    }

    fn is_quoted(&self) -> bool {
        !matches!(
            self.frames.last(),
            Some(Frame::Commands(_) | Frame::Parameter { quoted: false, .. })
        )
    }

    fn start_here_document(&mut self) {
        if let Some(delimiter) = self.commands().and_then(|commands| commands.waiting.pop_front()) {
            let body = Body::new(delimiter, self.is_nested(), self.inner_depth());
            self.open(Frame::HereDocument(body));
        }
    }

    /// A character in a place where `\`, `$` and backticks are special.
    fn push_expanding(&mut self, c: char) {
        if std::mem::take(&mut self.escaped) {
            // A backslash and a newline vanish, even from the middle of `$name` or `<<`.
            if c != '\n' {
                self.after = After::Nothing;
                self.extend_word('"');
            }
            return;
        }
        if c == '\\' {
            self.escaped = true;
            return;
        }
        let quoted = self.is_quoted();
        match (std::mem::take(&mut self.after), c) {
            (After::Dollar | After::Name, _) if is_identifier(c) => self.after = After::Name,
            (After::Dollar, '$' | '#' | '?' | '@' | '*' | '!' | '-') => {}
            (After::Dollar, '(') => {
                self.open(Frame::Commands(Commands::default()));
                self.after = After::Operator('(');
            }
            (After::Dollar, '{') => {
                self.open(Frame::Parameter { part: ParameterPart::Start, quoted })
            }
            (After::Dollar, '[') => self.open(Frame::Arithmetic(0)),
            (After::Dollar, '\'') if !quoted => self.open(Frame::DollarSingle),
            (_, '$') if !self.is_in_parameter(ParameterPart::Start) => {
                self.extend_word('$');
                self.after = After::Dollar;
            }
            (_, '`') => {
                self.extend_word('"');
                self.open(Frame::Backticks { inner: Self::script(self.inner_depth()), quoted });
            }
            (after, _) => self.push_plain(after, c),
        }
    }

    fn is_in_parameter(&self, wanted: ParameterPart) -> bool {
        matches!(self.frames.last(), Some(Frame::Parameter { part, .. }) if *part == wanted)
    }

    fn push_plain(&mut self, after: After, c: char) {
        let Some(top) = self.frames.last_mut() else { return };
        match (top, c) {
            (Frame::Commands(_), _) => self.push_command(after, c),
            (Frame::Double, '"') | (Frame::Parameter { .. }, '}') | (Frame::Arithmetic(0), ']') => {
                self.close();
            }
            (Frame::Parameter { part, quoted }, _) => {
                *part = part.after(c);
                match c {
                    '"' => self.open(Frame::Double),
                    '\'' if *quoted && *part != ParameterPart::Pattern => {
                        self.open(Frame::Disputed)
                    }
                    '\'' => self.open(Frame::Single),
                    _ => {}
                }
            }
            (top @ Frame::Arithmetic(0), ')') => *top = Frame::ArithmeticEnd,
            (Frame::Arithmetic(open), '(' | '[') => *open += 1,
            (Frame::Arithmetic(open), ')' | ']') => *open -= 1,
            (Frame::Arithmetic(_), '"') => self.open(Frame::Double),
            (Frame::Arithmetic(_), '\'') => self.open(Frame::Disputed),
            _ => {}
        }
    }

    fn push_command(&mut self, after: After, c: char) {
        let Some(Frame::Commands(commands)) = self.frames.last_mut() else { return };
        match (after, c) {
            (_, ' ' | '\t') => commands.end_word(),
            (_, '\n') => {
                commands.end_command();
                self.start_here_document();
            }
            (_, '\'' | '"') => {
                if commands.word().is_empty() {
                    self.after = After::Opening(c);
                }
                commands.extend_word('"');
                self.open(if c == '"' { Frame::Double } else { Frame::Single });
            }
            (_, '#') if commands.word().is_empty() => self.open(Frame::Comment),
            (After::Operator('<'), '<') => self.open(Frame::Delimiter(Delimiter::default())),
            (After::Operator('<' | '>'), '&' | '|') => {}
            (After::Operator(';'), ';' | '&') => commands.end_case_item(),
            (After::Operator('('), '(') => {
                // With no parenthesis of its own, the list was opened by the `$(` of `$((`.
                if !commands.forget_parenthesis() && commands.is_complete() {
                    self.close();
                }
                self.open(Frame::Arithmetic(0));
            }
            (_, ')') => {
                if !commands.close_parenthesis() {
                    self.lost |= !commands.is_complete();
                    self.close();
                }
            }
            (_, '<' | '>' | '(' | ';' | '&' | '|') => {
                match c {
                    '<' | '>' => commands.redirect(),
                    '(' => commands.open_parenthesis(),
                    _ => commands.end_command(),
                }
                self.after = After::Operator(c);
            }
            _ => commands.extend_word(c),
        }
    }
}

impl ParameterPart {
    fn after(self, c: char) -> Self {
        match (self, c) {
            (Self::Start, _) | (Self::Subscript, ']') => Self::Name,
            (Self::Name, '[') => Self::Subscript,
            (Self::Name, ':') => Self::Colon,
            (Self::Name | Self::Colon, '-' | '=' | '+' | '?') => Self::Word,
            (Self::Name, '#' | '%' | '/' | '^' | ',') => Self::Pattern,
            (Self::Colon, _) => Self::Offset,
            _ => self,
        }
    }
}
