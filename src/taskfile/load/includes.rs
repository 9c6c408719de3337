//! Following `include`: which files it names, when two of them are one, and the limits.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::Loader;
use crate::diagnostic::{Problem, Span, Spanned, display_path};
use crate::files;
use crate::store::FileId;
use crate::taskfile::compiled::Evidence;
use crate::taskfile::parse::Include;
use crate::taskfile::{FILE_NAMES, MAX_DEPTH, MAX_FILE_BYTES};

/// Includes can multiply without any cycle.
const MAX_FILES: usize = 10_000;
const MAX_PROJECT_BYTES: usize = 32 << 20;

impl Loader {
    pub(super) fn include(&mut self, include: &Include, parent: usize, rank: usize) {
        let Spanned { value: written, span } = &include.path;
        let dir = self.gathered.outline.scopes[parent].dir.clone();
        let is_glob = !files::is_literal(written) && !dir.join(written).exists();
        let found = if is_glob {
            files::expand(&dir, std::slice::from_ref(written))
        } else {
            let path = dir.join(written);
            let inside = FILE_NAMES.map(|name| path.join(name));
            Ok([path]
                .into_iter()
                .chain(inside)
                .find(|path| self.exists(path))
                .into_iter()
                .collect())
        };
        let found = match found {
            Ok(found) => found,
            Err(error) => {
                return self.fail(Problem::new(error.to_string()).at(*span, "included here"));
            }
        };
        if is_glob {
            self.gathered.outline.include_globs.push((dir.clone(), written.clone()));
            self.evidence.push(Evidence::Glob {
                dir: dir.clone(),
                pattern: written.clone(),
                found: found.clone(),
            });
        }
        if found.is_empty() && !include.optional {
            let problem = Problem::new(format!("there is no task file at {written}"))
                .at(*span, "included here");
            self.fail(problem.help(
                "paths start at this file's folder; add optional=#true if it may be missing",
            ));
        }
        // Parsing is slow, so what is too much by its size alone is not begun.
        if is_glob && size_of_all(&dir, &found) > MAX_PROJECT_BYTES as u64 {
            return self.fail(past_the_limit(too_large(), *span));
        }
        for path in found.iter().map(|path| dir.join(path)) {
            let real = path.canonicalize().unwrap_or_else(|_| path.clone());
            let path = files::normalise(&path);
            self.evidence.push(Evidence::Link { path: path.clone(), real: real.clone() });
            // A glob such as `**/runner.kdl` finds the very file that holds it.
            if is_glob && self.open.iter().any(|(open, _)| *open == real) {
                continue;
            }
            let own = default_name(&path, &dir);
            let name = match &include.name {
                Some(name) if is_glob => format!("{}:{own}", name.value),
                Some(name) => name.value.clone(),
                None => own,
            };
            let prefix = format!("{}{name}:", self.gathered.outline.scopes[parent].prefix);
            self.include_file((&path, real), prefix, parent, rank, *span);
        }
    }

    fn include_file(
        &mut self,
        (path, real): (&Path, PathBuf),
        prefix: String,
        parent: usize,
        rank: usize,
        span: Span,
    ) {
        if let Some(problem) = self.refusal(&real, span) {
            return self.fail(problem);
        }
        let loaded = self.included.get(&real).cloned().unwrap_or_default();
        if let Some(first) = loaded.into_iter().find(|&first| self.share(first, parent)) {
            let first_prefix = self.gathered.outline.scopes[first].prefix.clone();
            if first_prefix != prefix {
                self.gathered.shared_spaces.push((prefix, first_prefix));
            }
            return self.pass_up_wanted(first, parent);
        }
        let scope = self.new_scope(path.parent().unwrap_or(path).to_owned(), prefix, Some(parent));
        let Some(parsed) = self.read(path, scope, Some(span), &[]) else { return };
        self.open.push((real.clone(), Some(span)));
        for include in self.absorb(parsed, scope, scope, rank) {
            self.include(&include, scope, rank);
        }
        self.open.pop();
        let own = &self.gathered.outline.scopes[scope].setting.vars;
        self.wanted[scope].retain(|name| !own.contains_key(name));
        self.pass_up_wanted(scope, parent);
        self.included.entry(real).or_default().push(scope);
    }

    fn pass_up_wanted(&mut self, scope: usize, parent: usize) {
        let wanted = self.wanted[scope].clone();
        self.wanted[parent].extend(wanted);
    }

    fn refusal(&self, real: &Path, span: Span) -> Option<Problem> {
        if let Some(first) = self.open.iter().position(|(open, _)| open == real) {
            let links = self.open[first + 1..].iter().filter_map(|(_, span)| *span);
            let problem = Problem::new(format!("{} includes itself", display_path(real)));
            let problem =
                links.fold(problem, |problem, link| problem.at(link, "includes the next"));
            return Some(
                problem
                    .at(span, "closes the cycle")
                    .help("move what they share to a file of its own"),
            );
        }
        let message = if self.open.len() > MAX_DEPTH {
            format!("includes are nested more than {MAX_DEPTH} deep")
        } else if self.wanted.len() > MAX_FILES {
            format!("more than {MAX_FILES} files are included")
        } else if self.bytes_read > MAX_PROJECT_BYTES {
            too_large()
        } else {
            return None;
        };
        Some(past_the_limit(message, span))
    }

    /// A file included from two places is one set of tasks, under the nearest file above both,
    /// unless the two give different meanings to a variable that it uses.
    fn share(&mut self, first: usize, parent: usize) -> bool {
        let outline = &self.gathered.outline;
        let Some(first_parent) = outline.scopes[first].parent else { return false };
        let holder = |scope, name: &str| outline.variable(scope, name).map(|(holder, _)| holder);
        if self.wanted[first].iter().any(|name| holder(first_parent, name) != holder(parent, name))
        {
            return false;
        }
        let common = outline
            .scope_chain(parent)
            .find(|&above| outline.scope_chain(first_parent).any(|it| it == above));
        self.gathered.outline.scopes[first].parent = common;
        true
    }
}

/// Each file counts once, whatever links lead to it. One that is too large by itself is refused
/// by name later.
fn size_of_all(dir: &Path, files: &[PathBuf]) -> u64 {
    let found = files.iter().filter_map(|path| dir.join(path).metadata().ok());
    let sizes: HashMap<_, _> = found.map(|it| (FileId::of(&it), it.len())).collect();
    sizes.into_values().filter(|size| *size <= MAX_FILE_BYTES).sum()
}

fn too_large() -> String {
    format!("the included files hold more than {} MiB", MAX_PROJECT_BYTES >> 20)
}

fn past_the_limit(message: String, span: Span) -> Problem {
    Problem::new(message).at(span, "past the limit").help("include fewer files")
}

/// The folder's name; or the file's own, where the folder would not tell it from its neighbours.
fn default_name(path: &Path, including_dir: &Path) -> String {
    let is_usual = FILE_NAMES.iter().any(|name| path.ends_with(name));
    let folder = path.parent().filter(|folder| is_usual && *folder != including_dir);
    let name = folder.and_then(Path::file_name).or(path.file_stem());
    name.unwrap_or_default().to_string_lossy().into_owned()
}
