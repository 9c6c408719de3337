//! The order that the tokens of KDL 2 may come in.

/// A token, and what it needs to be known by.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Token {
    /// Quoted or bare.
    String,
    /// A number or a `#` keyword, which can be no name or key.
    Scalar,
    Equals,
    OpenType,
    CloseType,
    Open,
    Close,
    Slashdash,
    Semicolon,
    Newline,
    End,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Place {
    #[default]
    BeforeName,
    AfterValue,
    /// After a string that `=` would make a key.
    AfterKey,
    AfterEquals,
    /// With whether the node has its one block that is not commented out.
    AfterBlock(bool),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Annotation {
    Opened,
    Named,
    Closed,
}

#[derive(Default)]
pub(super) struct Grammar {
    place: Place,
    annotation: Option<Annotation>,
    after_slashdash: bool,
    /// Where each open block leads back to.
    outer: Vec<Place>,
}

impl Grammar {
    /// `spaced` is whether space came before the token. An error says what is wrong with it.
    pub fn take(&mut self, token: Token, spaced: bool) -> Result<(), &'static str> {
        use {Annotation::*, Place::*, Token::*};
        let was_annotated = self.annotation.is_some();
        self.annotation = match (self.annotation, token) {
            (None, OpenType) => Some(Opened),
            (Some(Opened), String) => Some(Named),
            (Some(Named), CloseType) => Some(Closed),
            (Some(Closed), String | Scalar) => None,
            (Some(_), _) | (_, CloseType) => return Err("brackets here have to be inside quotes"),
            (None, _) => None,
        };
        let starts_entry =
            matches!(token, String | Scalar | OpenType | Slashdash) && !was_annotated;
        let after_slashdash = std::mem::replace(&mut self.after_slashdash, token == Slashdash);
        if starts_entry
            && matches!(self.place, AfterValue | AfterKey)
            && !spaced
            && !after_slashdash
        {
            return Err("a space is missing before this");
        }
        self.place = match (self.place, token) {
            (place, Newline) if after_slashdash => {
                self.after_slashdash = true;
                place
            }
            (_, Equals | Close | Semicolon | End) if after_slashdash => {
                return Err("`/-` has nothing to comment out");
            }
            (AfterBlock(_), String | Scalar | OpenType) => {
                return Err("a node ends with its block, so this needs a new line or a `;`");
            }
            (place, _) if self.annotation.is_some() => place,
            (BeforeName, Scalar) => return Err("a node starts with a name"),
            (BeforeName | AfterEquals, String | Scalar) | (_, Scalar) => AfterValue,
            (_, String) if was_annotated => AfterValue,
            (_, String) => AfterKey,
            (AfterKey, Equals) => AfterEquals,
            (_, Equals) => return Err("`=` goes between a property's name and its value"),
            (AfterEquals, _) => return Err("a value is missing after `=`"),
            (BeforeName, Open) => return Err("a block starts on the same line as its node"),
            (AfterBlock(true), Open) if !after_slashdash => {
                return Err("a node has only one block");
            }
            (place, Open) => {
                self.outer.push(AfterBlock(!after_slashdash || place == AfterBlock(true)));
                BeforeName
            }
            (_, Close) => self.outer.pop().unwrap_or_default(),
            (BeforeName, Semicolon) => return Err("this `;` ends no node"),
            (_, Semicolon | Newline | End) => BeforeName,
            (place, Slashdash | OpenType | CloseType) => place,
        };
        Ok(())
    }
}
