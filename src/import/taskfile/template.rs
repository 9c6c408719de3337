//! The common part of Go's templates, as runner's.

use std::collections::BTreeSet;

use crate::import::MAX_DEPTH;
use crate::import::model::Untranslated;
use crate::import::phrase::{Phrase, is_identifier};

/// The argument that stands for Task's `CLI_ARGS`.
pub(super) const REST: &str = "CLI_ARGS";

#[derive(Default)]
pub(super) struct Translator {
    /// Names with a value of their own here; the last of a name wins.
    pub bound: Vec<(String, Phrase)>,
    /// The variables that the results refer to.
    pub used: BTreeSet<String>,
}

/// An `if` whose `end` is still to come.
struct Open {
    before: Phrase,
    /// The finished branches, each with its condition.
    branches: Vec<(String, Phrase)>,
    /// Of the branch being read; `None` in the last `else`.
    condition: Option<String>,
}

impl Translator {
    pub fn translate(&mut self, text: &str) -> Result<Phrase, Untranslated> {
        let (mut phrase, mut open, mut rest) = (Phrase::default(), Vec::<Open>::new(), text);
        while let Some((before, inside)) = rest.split_once("{{") {
            let (action, after) = split_action(inside).ok_or("a `{{` is never closed")?;
            let (trims_before, trims_after) = (action.strip_prefix("- "), action.ends_with(" -"));
            phrase.push_str(if trims_before.is_some() { before.trim_end() } else { before });
            rest = if trims_after { after.trim_start() } else { after };
            let action = trims_before.unwrap_or(action);
            let action = action.strip_suffix(" -").unwrap_or(action).trim();
            let unknown = || format!("`{{{{{action}}}}}` has no counterpart");
            if action.starts_with("/*") {
                continue;
            }
            match tokens(action).ok_or_else(unknown)?.as_slice() {
                ["if", condition @ ..] if open.len() < MAX_DEPTH => {
                    let condition = Some(self.pipeline(condition, 0).ok_or_else(unknown)?.code());
                    open.push(Open {
                        before: std::mem::take(&mut phrase),
                        branches: Vec::new(),
                        condition,
                    });
                }
                ["else", more @ ..] => {
                    let current = open.last_mut().ok_or_else(unknown)?;
                    let finished = current.condition.take().ok_or_else(unknown)?;
                    current.branches.push((finished, std::mem::take(&mut phrase)));
                    if let ["if", condition @ ..] = more {
                        current.condition =
                            Some(self.pipeline(condition, 0).ok_or_else(unknown)?.code());
                    }
                }
                ["end"] => phrase = open.pop().ok_or_else(unknown)?.close(phrase),
                pipeline => phrase.push(self.pipeline(pipeline, 0).ok_or_else(unknown)?),
            }
        }
        phrase.push_str(rest);
        if open.is_empty() { Ok(phrase) } else { Err("an `{{if}}` has no `{{end}}`".into()) }
    }

    fn pipeline(&mut self, tokens: &[&str], depth: usize) -> Option<Phrase> {
        if depth > MAX_DEPTH {
            return None;
        }
        let mut piped = None;
        let mut nesting = 0;
        for command in tokens.split(|token| nest(&mut nesting, token) == 0 && *token == "|") {
            let is_function = command.first().is_some_and(|name| is_identifier(name));
            let (name, mut rest) = command.split_at_checked(usize::from(is_function))?;
            let mut operands = Vec::new();
            while !rest.is_empty() {
                let mut nesting = 0;
                let end = rest.iter().position(|token| nest(&mut nesting, token) == 0)?;
                let (operand, after) = rest.split_at_checked(end + 1)?;
                operands.push(match operand {
                    ["(", inner @ .., ")"] => self.pipeline(inner, depth + 1)?,
                    [word] => self.operand(word)?,
                    _ => return None,
                });
                rest = after;
            }
            operands.extend(piped);
            piped = Some(function(name.first().unwrap_or(&""), &operands)?);
        }
        piped
    }

    fn operand(&mut self, word: &str) -> Option<Phrase> {
        if let Some(name) = word.strip_prefix('.') {
            return self.variable(name);
        }
        match word.strip_prefix('`').and_then(|raw| raw.strip_suffix('`')) {
            Some(raw) => Some(raw.into()),
            None if word.starts_with('"') => {
                serde_json::from_str::<String>(word).ok().map(Phrase::from)
            }
            None if word.parse::<f64>().is_ok() => Some(word.into()),
            None => function(word, &[]),
        }
    }

    fn variable(&mut self, name: &str) -> Option<Phrase> {
        if let Some((_, value)) = self.bound.iter().rfind(|(bound, _)| bound == name) {
            return Some(value.clone());
        }
        Some(match name {
            "ROOT_DIR" => Phrase::splice("root"),
            "USER_WORKING_DIR" => Phrase::splice("invocation_dir"),
            "TASK" | "TASK_DIR" | "TASK_EXE" | "TASK_VERSION" | "TASKFILE" | "ROOT_TASKFILE"
            | "ALIAS" | "MATCH" | "CHECKSUM" | "TIMESTAMP" | "EXIT_CODE" | "CLI_ARGS_LIST"
            | "CLI_FORCE" | "CLI_SILENT" | "CLI_VERBOSE" | "CLI_OFFLINE" => return None,
            _ if !is_identifier(name) => return None,
            _ => {
                self.used.insert(name.to_owned());
                if name == REST { Phrase::words(REST) } else { Phrase::variable(name) }
            }
        })
    }
}

impl Open {
    fn close(mut self, mut last: Phrase) -> Phrase {
        if let Some(condition) = self.condition {
            self.branches.push((condition, std::mem::take(&mut last)));
        }
        let choose = |otherwise, (condition, then): &(String, _)| {
            Phrase::choice(condition, then, &otherwise)
        };
        self.before.push(self.branches.iter().rfold(last, choose));
        self.before
    }
}

fn function(name: &str, operands: &[Phrase]) -> Option<Phrase> {
    let between = |operator: &str| {
        let codes: Vec<_> = operands.iter().map(Phrase::code).collect();
        Phrase::splice(format!("({})", codes.join(operator)))
    };
    Some(match (name, operands) {
        ("" | "toSlash" | "fromSlash", [only]) => only.clone(),
        ("true" | "false", []) => name.into(),
        ("OS", []) => Phrase::splice(r#"os | replace("macos", "darwin")"#),
        ("ARCH", []) => {
            Phrase::splice(r#"arch | replace("x86_64", "amd64") | replace("aarch64", "arm64")"#)
        }
        ("exeExt", []) => Phrase::default(),
        ("numCPU", []) => Phrase::splice("cpus"),
        ("env", [name]) => Phrase::environment(name.literal()?, Some(&Phrase::default())),
        ("default", [fallback, value]) if value.literal() == Some("") => fallback.clone(),
        ("default", [fallback, value]) => {
            Phrase::splice(format!("({} or {})", value.code(), fallback.code()))
        }
        ("upper" | "lower" | "trim", [text]) => text.filtered(name),
        ("base", [path]) => path.filtered("basename"),
        ("shellQuote" | "q", [text]) => text.shell_quoted(),
        ("replace", [from, to, text]) => {
            text.filtered(&format!("replace({}, {})", from.code(), to.code()))
        }
        ("eq", [_, _]) => between(" == "),
        ("ne", [_, _]) => between(" != "),
        ("and", [_, ..]) => between(" and "),
        ("or" | "coalesce", [_, ..]) => between(" or "),
        ("not" | "empty", [value]) => Phrase::splice(format!("(not {})", value.code())),
        _ => return None,
    })
}

/// The depth of parentheses after `token`.
fn nest(depth: &mut isize, token: &str) -> isize {
    *depth += isize::from(token == "(") - isize::from(token == ")");
    *depth
}

/// Splits at the first `}}` outside a string.
fn split_action(text: &str) -> Option<(&str, &str)> {
    let mut rest = text;
    while !rest.starts_with("}}") {
        rest = rest.get(string_length(rest).unwrap_or(rest.chars().next()?.len_utf8())..)?;
    }
    Some((text.strip_suffix(rest)?, rest.get(2..)?))
}

fn tokens(action: &str) -> Option<Vec<&str>> {
    let (mut tokens, mut rest) = (Vec::new(), action);
    while !rest.is_empty() {
        let word =
            || rest.find(|c: char| c.is_whitespace() || "()|".contains(c)).unwrap_or(rest.len());
        let (token, after) =
            rest.split_at_checked(string_length(rest).unwrap_or_else(word).max(1))?;
        tokens.push(token);
        rest = after.trim_start();
    }
    Some(tokens)
}

/// Of the string that `text` starts with.
fn string_length(text: &str) -> Option<usize> {
    let quote = text.chars().next().filter(|c| "\"`".contains(*c))?;
    let mut escaped = false;
    let closes = |c| {
        let closes = c == quote && !escaped;
        escaped = quote == '"' && c == '\\' && !escaped;
        closes
    };
    Some(text.get(1..)?.find(closes)? + 2)
}
