//! Checks a scanned template and translates it for minijinja.
//!
//! minijinja's own list of undeclared variables has no places, and misses `x` in `x[1:]` and in
//! `set x = x + 1`, so the names are found here.

use std::collections::HashSet;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::error::{Fault, TemplateError};
use super::filters::{FILTERS, FUNCTIONS, TESTS};
use super::jinja::{self, BOUNDED, COPIED, EXPRESSION, HOLE, TAG};
use super::scan::{Kind, Part, TAGS};
use super::tokens::{Token, tokenize};
use super::{Dialect, MAX_NESTING};

/// A template in the syntax that `jinja` sets up.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Program {
    pub(super) text: String,
    /// Each expression and tag, with where it starts in `text`.
    pub(super) places: Vec<(usize, Part)>,
}

pub(super) struct Checked {
    pub(super) names: Vec<(String, Range<usize>)>,
    /// `None` when every expression is a plain name.
    pub(super) program: Option<Program>,
}

pub(super) fn check(
    source: &str,
    parts: &[Part],
    dialect: Dialect,
) -> Result<Checked, Vec<TemplateError>> {
    let mut checker = Checker { source, ..Checker::default() };
    for part in parts {
        if part.kind == Kind::Text {
            checker.program.text.push_str(&source[part.inner.clone()]);
            continue;
        }
        checker.program.places.push((checker.program.text.len(), part.clone()));
        let outcome = tokenize(source, part.inner.clone(), checker.blocks.len()).and_then(
            |tokens| match part.kind {
                Kind::Tag => checker.tag(part, &tokens, dialect),
                _ => checker.expression(part, &tokens, dialect),
            },
        );
        if let Err(error) = outcome {
            checker.errors.push(error);
            // After a bad tag the blocks no longer pair up, and more errors would only mislead.
            if part.kind == Kind::Tag {
                return Err(checker.errors);
            }
        }
    }
    let Checker { blocks, mut errors, names, program, needs_jinja, .. } = checker;
    errors.extend(blocks.into_iter().map(|b| Fault::UnclosedBlock(b.name).at(b.range)));
    if errors.is_empty() && needs_jinja {
        errors.extend(jinja::check_syntax(&program, source).err());
    }
    if !errors.is_empty() {
        return Err(errors);
    }
    Ok(Checked { names, program: needs_jinja.then_some(program) })
}

#[derive(Default)]
struct Block<'a> {
    name: &'static str,
    range: Range<usize>,
    /// The names that the current branch binds.
    bound: HashSet<&'a str>,
    /// The names that every earlier branch binds.
    common: Option<HashSet<&'a str>>,
    has_else: bool,
    elifs: usize,
    /// The names that are bound once the block ends.
    targets: Vec<&'a str>,
}

impl Block<'_> {
    fn end_branch(&mut self) {
        let bound = std::mem::take(&mut self.bound);
        self.common.get_or_insert_with(|| bound.clone()).retain(|name| bound.contains(name));
    }
}

#[derive(Default)]
struct Checker<'a> {
    source: &'a str,
    program: Program,
    needs_jinja: bool,
    blocks: Vec<Block<'a>>,
    /// The names that need no further entry in `names`: set outside any block, or already there.
    settled: HashSet<&'a str>,
    names: Vec<(String, Range<usize>)>,
    errors: Vec<TemplateError>,
}

impl<'a> Checker<'a> {
    fn expression(
        &mut self,
        part: &Part,
        tokens: &[Token<'a>],
        dialect: Dialect,
    ) -> Result<(), TemplateError> {
        if tokens.is_empty() {
            return Err(Fault::Empty.at(part.range.clone()));
        }
        self.needs_jinja |= !matches!(tokens, [only] if only.is_name());
        self.read(tokens);
        let text = &self.source[part.inner.clone()];
        // What a block captures is text, which is quoted as a whole when it is used.
        let filter = if self.blocks.iter().any(|block| matches!(block.name, "set" | "filter")) {
            String::new()
        } else if dialect == Dialect::Foreign && !ends_in_raw_or_json(tokens) {
            let value = if is_filter_chain(tokens) { text.into() } else { format!("({text})") };
            return Err(Fault::Foreign(value).at(part.range.clone()));
        } else {
            format!("|{HOLE}({})", self.program.places.len() - 1)
        };
        self.program.text += &format!("{} ({text}){filter} {}", EXPRESSION.0, EXPRESSION.1);
        Ok(())
    }

    fn tag(
        &mut self,
        part: &Part,
        tokens: &[Token<'a>],
        dialect: Dialect,
    ) -> Result<(), TemplateError> {
        self.needs_jinja = true;
        let fail = |fault: Fault| Err(fault.at(part.range.clone()));
        let (name, rest) = tokens.split_first().map_or(("", tokens), |(t, rest)| (t.text, rest));
        let block = |name| Block { name, range: part.range.clone(), ..Block::default() };
        let open = self.blocks.last().map(|block| block.name);
        let mut guarded = None;
        match name {
            "if" => {
                self.read(rest);
                self.blocks.push(block("if"));
            }
            "elif" | "else" if open == Some("if") || (name, open) == ("else", Some("for")) => {
                if let Some(block) = self.blocks.last_mut() {
                    block.end_branch();
                    block.has_else = name == "else";
                }
                self.read(rest);
            }
            "for" if rest.len() > 3 && rest.last().is_some_and(|t| t.text == "recursive") => {
                return fail(Fault::Recursive);
            }
            "for" => {
                let (targets, rest) = split_at(rest, "in");
                let (items, condition) = split_at(rest, "if");
                self.read(items);
                let bound = targets.iter().map(|token| token.text).chain(["loop"]).collect();
                self.blocks.push(Block { bound, ..block("for") });
                self.read(condition);
                guarded = span(items).map(|range| (range, BOUNDED));
            }
            "set" => {
                let (targets, value) = split_at(rest, "=");
                let (targets, _) = split_at(targets, "|");
                let is_attribute = targets.iter().any(|token| token.text == ".");
                self.read(if is_attribute { rest } else { &rest[targets.len()..] });
                let targets = targets.iter().filter(|_| !is_attribute).map(|t| t.text).collect();
                guarded = span(value).map(|at| (at, if is_attribute { COPIED } else { BOUNDED }));
                match guarded {
                    Some(_) => self.bind(targets),
                    None => self.blocks.push(Block { targets, ..block("set") }),
                }
            }
            "filter" if dialect != Dialect::Text => return fail(Fault::FilterBlock),
            "filter" => {
                self.read_after("|", rest);
                self.blocks.push(block("filter"));
            }
            _ if open.is_some() && name.strip_prefix("end") == open => self.close(),
            _ if is_among(name, TAGS) => return fail(Fault::StrayTag(name.to_owned())),
            _ => return fail(Fault::unknown("tag", name, TAGS)),
        }
        if self.is_too_deep_after(name) {
            return fail(Fault::TooDeep);
        }
        let source = self.source;
        let text = match guarded {
            Some((value, guard)) => {
                let before = &source[part.inner.start..value.start];
                let after = &source[value.end..part.inner.end];
                format!("{before} ({})|{guard} {after}", &source[value])
            }
            None => source[part.inner.clone()].to_owned(),
        };
        self.program.text += &format!("{} {text} {}", TAG.0, TAG.1);
        Ok(())
    }

    /// minijinja nests each `elif` inside the one before.
    fn is_too_deep_after(&mut self, tag: &str) -> bool {
        if let Some(block) = self.blocks.last_mut().filter(|_| tag == "elif") {
            block.elifs += 1;
        }
        self.blocks.iter().map(|block| 1 + block.elifs).sum::<usize>() > MAX_NESTING
    }

    fn close(&mut self) {
        let Some(mut block) = self.blocks.pop() else { return };
        if block.name == "if" && block.has_else {
            block.end_branch();
            block.targets.extend(block.common.into_iter().flatten());
        }
        self.bind(block.targets);
    }

    fn bind(&mut self, names: Vec<&'a str>) {
        self.blocks.last_mut().map_or(&mut self.settled, |block| &mut block.bound).extend(names);
    }

    fn read(&mut self, tokens: &[Token<'a>]) {
        self.read_after("", tokens);
    }

    /// Notes the variables among `tokens`, and checks their filters, tests and functions.
    fn read_after(&mut self, first: &'a str, tokens: &[Token<'a>]) {
        let mut before = ["", first];
        for (index, token) in tokens.iter().enumerate() {
            let next = tokens.get(index + 1).map_or("", |token| token.text);
            match (before, next) {
                _ if !token.is_name() => {}
                ([_, "."], _) | (_, "=") if token.level > 0 || before[1] == "." => {}
                ([_, "|"], _) => self.expect_among("filter", token, FILTERS),
                ([_, "is"] | ["is", "not"], _) => self.expect_among("test", token, TESTS),
                (_, "(") => self.expect_among("function", token, FUNCTIONS),
                _ if self.blocks.iter().any(|block| block.bound.contains(token.text)) => {}
                _ if self.settled.insert(token.text) => {
                    self.names.push((token.text.to_owned(), token.range.clone()));
                }
                _ => {}
            }
            before = [before[1], token.text];
        }
    }

    fn expect_among(&mut self, what: &'static str, token: &Token, known: &'static str) {
        if !is_among(token.text, known) {
            self.errors.push(Fault::unknown(what, token.text, known).at(token.range.clone()));
        }
    }
}

fn is_among(name: &str, names: &str) -> bool {
    names.split(' ').any(|known| known == name)
}

fn span(tokens: &[Token]) -> Option<Range<usize>> {
    Some(tokens.first()?.range.start..tokens.last()?.range.end)
}

/// The tokens before and after the first `separator` outside brackets.
fn split_at<'t, 'a>(
    tokens: &'t [Token<'a>],
    separator: &str,
) -> (&'t [Token<'a>], &'t [Token<'a>]) {
    match tokens.iter().position(|token| token.level == 0 && token.text == separator) {
        Some(at) => (&tokens[..at], &tokens[at + 1..]),
        None => (tokens, &[]),
    }
}

/// Whether a filter at the end applies to the whole expression.
fn is_filter_chain(tokens: &[Token]) -> bool {
    let mut outermost = tokens.iter().filter(|token| token.level == 0);
    outermost.all(|t| matches!(t.text, "|" | ".") || !(t.is_operator() || t.text == ","))
}

fn ends_in_raw_or_json(tokens: &[Token]) -> bool {
    let outermost: Vec<_> = tokens.iter().filter(|t| t.level == 0).map(|t| t.text).collect();
    is_filter_chain(tokens)
        && matches!(outermost[..], [.., "|", "raw" | "tojson"] | [.., "|", "tojson", "("])
}
