//! make's `$(...)` as templates. A variable stays a variable where it can; a function is worked
//! out here, on the values that its variables have at import.

use std::collections::BTreeSet;

use super::database::Rule;
use super::syntax::{Piece, arguments, is_automatic, pieces};
use super::{Makefile, functions};
use crate::import::MAX_DEPTH;
use crate::import::model::{Definition, Untranslated, Variable, add_note};
use crate::import::phrase::{Phrase, identifier};

/// Ends variables that double in size at each level.
const MAX_WORK: usize = 16 << 20;

pub(super) struct Expander<'a> {
    makefile: &'a Makefile<'a>,
    rule: Option<&'a Rule>,
    /// The parameters of `call` and `foreach`; the last of a name wins.
    bound: Vec<(String, String)>,
    /// Variables are replaced by their values.
    settling: bool,
    depth: usize,
    work: usize,
    /// The variable being defined, which can only mean the environment's by its own name.
    pub defining: Option<&'a str>,
    /// The variables that the results refer to.
    pub used: BTreeSet<String>,
    /// Variables that stand for `$(shell)` calls.
    pub commands: Vec<Variable>,
    pub notes: Vec<String>,
}

impl<'a> Expander<'a> {
    pub fn new(makefile: &'a Makefile<'a>, rule: Option<&'a Rule>) -> Self {
        let (bound, used, commands, notes) = Default::default();
        Self {
            makefile,
            rule,
            bound,
            settling: false,
            depth: 0,
            work: 0,
            defining: None,
            used,
            commands,
            notes,
        }
    }

    pub fn expand(&mut self, text: &str) -> Result<Phrase, Untranslated> {
        self.work += text.len() + 64;
        if self.depth >= MAX_DEPTH || self.work > MAX_WORK {
            return Err("its variables refer to themselves or nest too deeply".into());
        }
        self.depth += 1;
        let expanded = pieces(text).map(|piece| match piece? {
            Piece::Text(text) => Ok(text.into()),
            Piece::Reference(inside) => self.reference(inside),
        });
        let expanded = expanded.collect();
        self.depth -= 1;
        expanded
    }

    /// Expands `text` all the way.
    pub fn settle(&mut self, text: &str) -> Result<String, Untranslated> {
        let outer = std::mem::replace(&mut self.settling, true);
        let expanded = self.expand(text);
        self.settling = outer;
        let settled = expanded?.literal().map(str::to_owned);
        settled.ok_or_else(|| {
            format!("a make function needs `{text}`, which is only known at run time")
        })
    }

    fn reference(&mut self, inside: &str) -> Result<Phrase, Untranslated> {
        let call = inside.split_once([' ', '\t']);
        if let Some((name, rest)) = call.filter(|(name, _)| !name.contains([':', '$'])) {
            return self.function(name, rest.trim_start());
        }
        let inside = self.settle(inside)?;
        let change =
            inside.split_once(':').and_then(|(name, rest)| Some((name, rest.split_once('=')?)));
        let Some((name, (from, to))) = change else { return self.variable(&inside) };
        let percent = if from.contains('%') { "" } else { "%" };
        self.function("patsubst", &format!("{percent}{from},{percent}{to},$({name})"))
    }

    fn variable(&mut self, name: &str) -> Result<Phrase, Untranslated> {
        if let Some((_, value)) = self.bound.iter().rfind(|(bound, _)| bound == name) {
            self.work += value.len();
            return Ok(value.into());
        }
        if is_automatic(name) {
            return self.automatic(name).map(Phrase::from);
        }
        let database = &self.makefile.database;
        let global = database.variables.get(name);
        let own = self.rule.and_then(|rule| rule.variables.iter().find(|own| own.name == name));
        match name {
            "CURDIR" | "PWD" => return Ok(Phrase::splice("root")),
            "MAKE" | "MAKEFILE_LIST" => {
                add_note(&mut self.notes, format!("`$({name})` still needs the Makefile"));
                return Ok(if name == "MAKE" { "make" } else { database.value(name) }.into());
            }
            "MAKECMDGOALS" | "MAKEFLAGS" | "MFLAGS" | "MAKELEVEL" => {
                return Err(format!("`$({name})` has no counterpart"));
            }
            _ if self.defining == Some(name) => {
                return Ok(Phrase::environment(name, Some(&Phrase::default())));
            }
            _ if global.is_some_and(|global| global.from_environment) => {
                return Ok(Phrase::environment(name, None));
            }
            _ => {}
        }
        if !self.settling && !self.makefile.is_macro(name, own) {
            self.used.insert(name.to_owned());
            return Ok(Phrase::variable(name));
        }
        if self.settling {
            add_note(
                &mut self.notes,
                format!(
                    "a make function was worked out with the value that `{name}` had at import"
                ),
            );
        }
        let inherited = global.filter(|_| own.is_none_or(|own| own.operator == "+="));
        let values =
            inherited.into_iter().chain(own).map(|definition| self.expand(&definition.value));
        Ok(Phrase::join(values.collect::<Result<Vec<_>, _>>()?, " "))
    }

    fn automatic(&mut self, name: &str) -> Result<String, Untranslated> {
        let Some(rule) = self.rule else { return Ok(String::new()) };
        let mut seen = BTreeSet::new();
        let distinct =
            rule.prerequisites.iter().map(String::as_str).filter(|name| seen.insert(*name));
        let (sign, part) = name.split_at_checked(1).unwrap_or_default();
        if sign == "?" {
            add_note(&mut self.notes, "`$?` now lists all prerequisites, changed or not");
        }
        let value = match sign {
            "@" => rule.target.clone(),
            "<" => rule.prerequisites.first().cloned().unwrap_or_default(),
            "^" | "?" => distinct.collect::<Vec<_>>().join(" "),
            "+" => rule.prerequisites.join(" "),
            "|" => rule.order_only.join(" "),
            "*" => {
                rule.stem.clone().unwrap_or_else(|| match functions::split_suffix(&rule.target) {
                    (base, Some(end))
                        if self.makefile.database.lists(".SUFFIXES", &format!(".{end}")) =>
                    {
                        base.into()
                    }
                    _ => String::new(),
                })
            }
            _ => return Err(format!("`${name}` has no counterpart")),
        };
        let parts = value.split_whitespace().map(|path| match (part, path.rsplit_once('/')) {
            ("D", split) => split.map_or(".", |(folder, _)| folder),
            ("F", Some((_, file))) => file,
            _ => path,
        });
        Ok(parts.collect::<Vec<_>>().join(" "))
    }

    fn function(&mut self, name: &str, rest: &str) -> Result<Phrase, Untranslated> {
        let limit = match name {
            "call" => usize::MAX,
            "subst" | "patsubst" | "if" | "foreach" => 3,
            "filter" | "filter-out" | "findstring" | "addprefix" | "addsuffix" | "word" => 2,
            _ => 1,
        };
        match (name, arguments(rest, limit).as_slice()) {
            ("shell", _) => self.shell(rest),
            ("if", [condition, then, otherwise @ ..]) => {
                let holds = !self.settle(condition)?.trim().is_empty();
                self.expand(if holds { then } else { otherwise.first().unwrap_or(&"") })
            }
            ("call", [callee, given @ ..]) => {
                let callee = self.settle(callee)?;
                let given =
                    given.iter().map(|text| self.settle(text)).collect::<Result<Vec<_>, _>>()?;
                let padded = given.into_iter().chain(std::iter::repeat_n(String::new(), 9));
                let parameters = (1..).map(|number: usize| number.to_string()).zip(padded);
                self.with(parameters, self.makefile.database.value(callee.trim()))
            }
            ("foreach", [each, list, body]) => {
                let list = self.settle(list)?;
                let rounds = list
                    .split_whitespace()
                    .map(|word| self.with([(each.trim().into(), word.into())], body));
                Ok(Phrase::join(rounds.collect::<Result<Vec<_>, _>>()?, " "))
            }
            (_, given) => {
                let given =
                    given.iter().map(|text| self.settle(text)).collect::<Result<Vec<_>, _>>()?;
                let given: Vec<_> = given.iter().map(String::as_str).collect();
                if given.iter().map(|text| text.len()).fold(1, usize::saturating_mul)
                    > MAX_WORK * 16
                {
                    return Err(format!("the arguments of `$({name})` are too long"));
                }
                if name == "wildcard" {
                    add_note(
                        &mut self.notes,
                        format!("`$(wildcard {rest})` lists the files found at import"),
                    );
                }
                let result = functions::apply(name, &given, self.makefile.folder);
                self.work += result.as_ref().map_or(0, String::len);
                result
                    .map(Phrase::from)
                    .ok_or_else(|| format!("make's `$({name})` has no counterpart"))
            }
        }
    }

    fn with(
        &mut self,
        names: impl IntoIterator<Item = (String, String)>,
        text: &str,
    ) -> Result<Phrase, Untranslated> {
        let before = self.bound.len();
        self.bound.extend(names);
        let expanded = self.expand(text);
        self.bound.truncate(before);
        expanded
    }

    /// make joins the lines of the output and ignores the exit code, and so does `paste`.
    fn shell(&mut self, command: &str) -> Result<Phrase, Untranslated> {
        let command = [self.expand(command)?.subshell(), " | paste -sd ' ' -".into()];
        let stem = self.defining.map_or(String::new(), |name| identifier(name) + "_");
        let name = format!("{stem}shell_{}", self.commands.len() + 1);
        self.commands.push(Variable::new(&name, Definition::Shell(command.into_iter().collect())));
        Ok(Phrase::variable(&name))
    }
}
