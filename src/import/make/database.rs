//! Gets make to print its database, and parses it.

use std::collections::{BTreeMap, HashMap};
use std::io::Write;
use std::iter::Peekable;
use std::path::Path;
use std::process::Command;
use std::str::Lines;

use crate::import::model::words;
use crate::import::phrase::is_continued;
use crate::import::{ImportError, ask, folder_of, tool_failed};

const STOP: &str = "read to the end by runner --import";

#[derive(Default)]
pub(super) struct Database {
    pub variables: HashMap<String, Assignment>,
    pub rules: BTreeMap<String, Rule>,
    pub patterns: Vec<Rule>,
    pub has_pattern_variables: bool,
}

/// A file and a line in it.
pub(super) type Place = (String, usize);

#[derive(Clone)]
pub(super) struct Assignment {
    pub name: String,
    pub operator: String,
    pub value: String,
    /// `None` for make's own variables and the environment's.
    pub place: Option<Place>,
    pub from_environment: bool,
}

#[derive(Clone, Default)]
pub(super) struct Rule {
    pub target: String,
    pub prerequisites: Vec<String>,
    pub order_only: Vec<String>,
    pub recipe: Vec<String>,
    /// Where the recipe starts; `None` for a built-in one.
    pub place: Option<Place>,
    pub stem: Option<String>,
    /// All the targets that one run of the recipe makes, if there are several.
    pub group: Vec<String>,
    pub variables: Vec<Assignment>,
    /// Several `::` rules were joined into this one.
    pub merged: bool,
}

/// Even `make -pq` runs recipes: those that remake included files, and lines with `$(MAKE)`.
/// So a last makefile stops make with an error, upon which it prints what it has read.
pub(super) fn load(path: &Path) -> Result<Database, ImportError> {
    let failed = |error: std::io::Error| ImportError::ToolFailed {
        path: path.to_owned(),
        tool: "make",
        message: format!("cannot write a temporary file: {error}"),
    };
    let mut stop = tempfile::NamedTempFile::new().map_err(failed)?;
    writeln!(stop, "$(error {STOP})").map_err(failed)?;
    let mut make = Command::new("make");
    make.current_dir(folder_of(path)).args(["-pq", "-f"]).arg(path.file_name().unwrap_or_default());
    make.arg("-f").arg(stop.path());
    // Today's environment must not end up in the task file, and make has to speak English.
    let kept =
        ["PATH", "HOME"].into_iter().filter_map(|name| Some((name, std::env::var_os(name)?)));
    make.env_clear().envs(kept);
    let output = ask("make", &mut make, path)?;
    let printed = String::from_utf8(output.stdout.clone())
        .map_err(|_| ImportError::invalid(path, "make's database is not UTF-8"))?;
    let stopped = String::from_utf8_lossy(&output.stderr).contains(STOP);
    let Some((_, listing)) = printed.split_once("# Make data base, printed on").filter(|_| stopped)
    else {
        return Err(tool_failed("make", path, &output));
    };
    let mut database = parse(listing);
    if let Some(list) = database.variables.get_mut("MAKEFILE_LIST") {
        list.value = list.value.replace(&*stop.path().to_string_lossy(), "").trim().to_owned();
    }
    Ok(database)
}

pub(super) fn parse(listing: &str) -> Database {
    let mut database = Database::default();
    let (before, files) = listing.rsplit_once("\n# Files\n").unwrap_or((listing, ""));
    let mut lines = before.lines().peekable();
    while let Some(line) = lines.next_if(|line| *line != "# Implicit Rules") {
        database.has_pattern_variables |=
            line.starts_with("# ") && line.ends_with(" pattern-specific variable values");
        if is_origin(line)
            && let Some(variable) = variable(line, &mut lines)
        {
            database.variables.insert(variable.name.clone(), variable);
        }
    }
    database.patterns = rules(lines).collect();
    rules(files.lines().peekable()).for_each(|rule| database.add(rule));
    database
}

impl Database {
    fn add(&mut self, rule: Rule) {
        match self.rules.get_mut(&rule.target) {
            Some(first) => {
                first.merged = true;
                first.prerequisites.extend(rule.prerequisites);
                first.order_only.extend(rule.order_only);
                first.recipe.extend(rule.recipe);
            }
            None => drop(self.rules.insert(rule.target.clone(), rule)),
        }
    }

    pub fn value(&self, name: &str) -> &str {
        self.variables.get(name).map_or("", |variable| &variable.value)
    }

    /// Whether the special target `special`, such as `.PHONY`, lists `name`.
    pub fn lists(&self, special: &str, name: &str) -> bool {
        self.rules.get(special).is_some_and(|rule| rule.prerequisites.iter().any(|p| p == name))
    }
}

fn is_origin(line: &str) -> bool {
    ["# makefile", "# default", "# environment", "# 'override'", "# `override'"]
        .iter()
        .any(|origin| line.starts_with(origin))
}

fn place(line: &str) -> Option<Place> {
    let (file, line) = line.split_once("(from ")?.1.get(1..)?.rsplit_once("', line ")?;
    Some((file.to_owned(), line.trim_end_matches([')', ':']).parse().ok()?))
}

fn variable(origin: &str, lines: &mut Peekable<Lines<'_>>) -> Option<Assignment> {
    let line = lines.next_if(|line| !line.starts_with('#'))?;
    let Some(name) = line.strip_prefix("define ").filter(|name| !name.contains('=')) else {
        let mut variable = assignment(origin, line)?;
        while let Some(more) = lines.next_if(|line| !line.starts_with('#')) {
            variable.value.extend(["\n", more]);
        }
        return Some(variable);
    };
    let body: Vec<_> = lines.take_while(|line| *line != "endef").collect();
    assignment(origin, &format!("{name} = {}", body.join("\n")))
}

fn assignment(origin: &str, line: &str) -> Option<Assignment> {
    let (name, rest) = line.split_once(' ')?;
    let (operator, value) = rest.split_once(' ').unwrap_or((rest, ""));
    operator.ends_with('=').then(|| Assignment {
        name: name.to_owned(),
        operator: operator.to_owned(),
        value: value.to_owned(),
        place: place(origin),
        from_environment: origin.starts_with("# environment"),
    })
}

fn rules(mut lines: Peekable<Lines<'_>>) -> impl Iterator<Item = Rule> {
    std::iter::from_fn(move || lines.peek().is_some().then(|| rule(&mut lines))).flatten()
}

/// Reads one paragraph. A name that is only mentioned, with no recipe, is no rule.
fn rule(lines: &mut Peekable<Lines<'_>>) -> Option<Rule> {
    let mut rule = Rule::default();
    let (mut origin, mut is_target, mut in_recipe) = (None, true, false);
    for line in lines {
        if in_recipe && let Some(last) = rule.recipe.last_mut().filter(|last| is_continued(last)) {
            last.extend(["\n", line.strip_prefix('\t').unwrap_or(line)]);
        } else if line.is_empty() {
            break;
        } else if in_recipe {
            // The first character is the recipe prefix.
            rule.recipe.push(line.chars().skip(1).collect());
        } else if line.starts_with("#  recipe to execute") || line.starts_with("#  commands to") {
            (in_recipe, rule.place) = (true, place(line));
        } else if let Some((_, stem)) = line.split_once("pattern stem: ") {
            rule.stem = Some(stem.trim_matches(['\'', '`']).to_owned());
        } else if let Some(group) = line.strip_prefix("#  Also makes:") {
            rule.group = words(group);
        } else if line.starts_with('#') {
            is_target &= line != "# Not a target:";
            origin = Some(line).filter(|line| is_origin(line));
        } else if let Some((target, rest)) = head(line) {
            if let Some(origin) = origin.take() {
                rule.variables.extend(assignment(origin, rest.trim_start()));
                continue;
            }
            let (normal, order_only) = rest.split_once('|').unwrap_or((rest, ""));
            rule.target = target.to_owned();
            (rule.prerequisites, rule.order_only) = (words(normal), words(order_only));
        }
    }
    let counts = is_target
        || !rule.recipe.is_empty()
        || !rule.variables.is_empty()
        || rule.target == ".SUFFIXES";
    (counts && !rule.target.is_empty()).then_some(rule)
}

/// A target may hold colons, but none that a space follows.
fn head(line: &str) -> Option<(&str, &str)> {
    let (target, rest) = line.split_once(": ").or(line.strip_suffix(':').map(|all| (all, "")))?;
    Some((target.trim_end_matches(':'), rest))
}
