//! just's expressions as templates.

use serde_json::Value;

use super::Module;
use crate::import::fields::string;
use crate::import::model::{Argument, Definition, Untranslated, Variable};
use crate::import::phrase::{Phrase, identifier};

const COLOURS: [&str; 8] = ["BLACK", "RED", "GREEN", "YELLOW", "BLUE", "MAGENTA", "CYAN", "WHITE"];
const STYLES: [&str; 5] = ["NORMAL", "BOLD", "", "ITALIC", "UNDERLINE"];

pub(super) struct Translator<'a> {
    module: &'a Module<'a>,
    arguments: &'a [Argument],
    /// What the variables that stand for backticks are named after.
    stem: String,
    count: usize,
    /// The backticks met so far, each with the variable that stands for it.
    pub commands: Vec<(String, Phrase)>,
}

impl<'a> Translator<'a> {
    pub fn new(module: &'a Module<'a>, arguments: &'a [Argument]) -> Self {
        Self { module, arguments, stem: "backtick".into(), count: 0, commands: Vec::new() }
    }

    /// The variable `name`, after those that stand for its backticks.
    pub fn assignment(mut self, name: &str, expression: &Value) -> Vec<Variable> {
        self.stem = identifier(name) + "_backtick";
        let text = match self.translate(expression) {
            Ok(text) => text,
            Err(reason) => return vec![Variable::lost(name, &reason)],
        };
        if let Some(folder) = self.module.folder() {
            for (_, command) in &mut self.commands {
                let parts = [
                    "cd ".into(),
                    Phrase::from(&folder).shell_quoted(),
                    " || exit; ".into(),
                    command.clone(),
                ];
                *command = parts.into_iter().collect();
            }
        }
        let whole = self.commands.pop_if(|(last, _)| Phrase::variable(last) == text);
        let value = whole.map_or(Definition::Text(text), |(_, command)| Definition::Shell(command));
        let mut variables = self.take_variables();
        variables.push(Variable::new(name, value));
        variables
    }

    pub fn take_variables(&mut self) -> Vec<Variable> {
        let variable =
            |(name, command): (String, _)| Variable::new(&name, Definition::Shell(command));
        self.commands.drain(..).map(variable).collect()
    }

    pub fn translate(&mut self, expression: &Value) -> Result<Phrase, Untranslated> {
        let Some((kind, operands)) = expression.as_array().and_then(|list| list.split_first())
        else {
            return Ok(string(expression).into());
        };
        match (string(kind).as_str(), operands) {
            ("variable", [name]) => self.variable(&string(name)),
            ("evaluate", [command]) => Ok(self.capture(string(command).into())),
            ("concatenate" | "format", parts) => {
                parts.iter().map(|part| self.translate(part)).collect()
            }
            ("join", parts) => Ok(Phrase::join(self.all(parts)?, "/")),
            ("call", [name, arguments @ ..]) => {
                let arguments = self.all(arguments)?;
                self.function(&string(name), &arguments)
            }
            ("if", [condition, then, otherwise]) => {
                let condition = self.condition(condition)?;
                let then = self.branch(then, &condition)?;
                let otherwise = self.branch(otherwise, &format!("not ({condition})"))?;
                Ok(Phrase::choice(&condition, &then, &otherwise))
            }
            (kind, _) => Err(format!("just's `{kind}` has no counterpart")),
        }
    }

    fn all(&mut self, expressions: &[Value]) -> Result<Vec<Phrase>, Untranslated> {
        expressions.iter().map(|expression| self.translate(expression)).collect()
    }

    /// Only the branch that is taken may run its backticks.
    fn branch(&mut self, expression: &Value, taken: &str) -> Result<Phrase, Untranslated> {
        let before = self.commands.len();
        let text = self.translate(expression)?;
        for (_, command) in self.commands.iter_mut().skip(before) {
            *command = Phrase::choice(taken, command, &"true".into());
        }
        Ok(text)
    }

    fn condition(&mut self, condition: &Value) -> Result<String, Untranslated> {
        match string(&condition[0]).as_str() {
            operator @ ("==" | "!=") => {
                let (left, right) =
                    (self.translate(&condition[1])?, self.translate(&condition[2])?);
                Ok(format!("{} {operator} {}", left.code(), right.code()))
            }
            operator => Err(format!("the condition `{operator}` has no counterpart")),
        }
    }

    fn capture(&mut self, command: Phrase) -> Phrase {
        self.count += 1;
        let name = format!("{}_{}", self.stem, self.count);
        self.commands.push((name.clone(), command));
        Phrase::variable(&name)
    }

    fn variable(&self, name: &str) -> Result<Phrase, Untranslated> {
        let code = |names: &[&str], first| Some(names.iter().position(|n| *n == name)? + first);
        match self.arguments.iter().find(|argument| argument.name == name) {
            Some(argument) if argument.rest => Ok(Phrase::variable(name).filtered(r#"join(" ")"#)),
            Some(_) => Ok(Phrase::variable(name)),
            None if !self.module.dump["assignments"][name].is_null() => {
                Ok(Phrase::variable(&self.module.variable_name(name)))
            }
            None => match code(&COLOURS, 30).or(code(&STYLES, 0)) {
                Some(code) => Ok(format!("\u{1b}[{code}m").into()),
                None => Err(format!("just's constant `{name}` has no counterpart")),
            },
        }
    }

    fn function(&mut self, name: &str, arguments: &[Phrase]) -> Result<Phrase, Untranslated> {
        let unknown = || format!("just's `{name}()` has no counterpart");
        let output_of = |parts: &[&str], word: &Phrase| {
            let around = parts.iter().map(Phrase::from).collect::<Vec<_>>();
            around.into_iter().flat_map(|part| [word.shell_quoted(), part]).skip(1).collect()
        };
        let short = name.replace("_native", "").replace("_directory", "_dir");
        Ok(match (short.as_str(), arguments) {
            ("env" | "env_var" | "env_var_or_default", [key, fallback @ ..]) => {
                Phrase::environment(key.literal().ok_or_else(unknown)?, fallback.first())
            }
            ("os" | "arch" | "invocation_dir", []) => Phrase::splice(short),
            ("os_family", []) => "unix".into(),
            ("num_cpus", []) => Phrase::splice("cpus"),
            ("justfile_dir", []) => Phrase::splice("root"),
            ("source_dir", []) if self.module.path.is_empty() => Phrase::splice("root"),
            ("home_dir", []) => Phrase::environment("HOME", None),
            ("quote", [text]) => text.shell_quoted(),
            ("uppercase", [text]) => text.filtered("upper"),
            ("lowercase", [text]) => text.filtered("lower"),
            ("trim" | "capitalize", [text]) => text.filtered(name),
            ("file_name", [path]) => path.filtered("basename"),
            ("file_stem", [path]) => path.filtered("stem"),
            ("parent_dir", [path]) => path.filtered("parent"),
            ("replace", [text, from, to]) => {
                text.filtered(&format!("replace({}, {})", from.code(), to.code()))
            }
            ("join", [first, rest @ ..])
                if rest.iter().all(|part| part.literal().is_some_and(|p| !p.starts_with('/'))) =>
            {
                Phrase::join([first].into_iter().chain(rest).cloned(), "/")
            }
            ("shell", [command]) => self.capture(command.clone()),
            ("path_exists", [path]) => {
                self.capture(output_of(&["test -e ", " && echo true || echo false"], path))
            }
            ("require", [program]) => self.capture(output_of(&["command -v ", ""], program)),
            _ => return Err(unknown()),
        })
    }
}

/// Much as the justfile has it.
pub(super) fn as_written(expression: &Value) -> String {
    let Some((kind, operands)) = expression.as_array().and_then(|list| list.split_first()) else {
        return expression.to_string();
    };
    let all = |operands: &[Value]| operands.iter().map(as_written).collect::<Vec<_>>();
    match (string(kind).as_str(), operands) {
        ("variable", [name]) => string(name),
        ("evaluate", [command]) => format!("`{}`", string(command)),
        ("call", [name, given @ ..]) => format!("{}({})", string(name), all(given).join(", ")),
        ("concatenate" | "format", _) => all(operands).join(" + "),
        ("join", _) => all(operands).join(" / "),
        ("if", [condition, then, otherwise]) => {
            let [condition, then, otherwise] = [condition, then, otherwise].map(as_written);
            format!("if {condition} {{ {then} }} else {{ {otherwise} }}")
        }
        (operator @ ("==" | "!=" | "=~" | "!~"), _) => all(operands).join(&format!(" {operator} ")),
        (kind, _) => format!("{kind}({})", all(operands).join(", ")),
    }
}
