//! What git ignores: `.gitignore` files, the repository's `info/exclude` and the user's own list.
//!
//! `.gitignore` files count outside a repository too. An ignore file that cannot be read ignores
//! nothing, which errs towards running a task.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::SystemTime;

use ignore::gitignore::{Gitignore, GitignoreBuilder, gitconfig_excludes_path};

use super::Stamp;
use crate::sync::lock;

/// Parsed ignore files, shared between walks. Each use costs one `stat`.
#[derive(Default)]
pub(crate) struct IgnoreFiles {
    parsed: Mutex<HashMap<PathBuf, Parsed>>,
    users_list: OnceLock<Option<PathBuf>>,
}

struct Parsed {
    /// Present when it can stand in for the text.
    stamp: Option<Stamp>,
    text: Vec<u8>,
    rules: Arc<Gitignore>,
}

impl IgnoreFiles {
    fn load(&self, file: &Path) -> Option<Arc<Gitignore>> {
        let stamp = Stamp::of(&fs::metadata(file).ok().filter(fs::Metadata::is_file)?);
        let mut parsed = lock(&self.parsed);
        let known = parsed.get(file);
        if let Some(known) = known.filter(|known| known.stamp == Some(stamp)) {
            return Some(known.rules.clone());
        }
        let stamp = stamp.is_settled(SystemTime::now()).then_some(stamp);
        let text = fs::read(file).ok()?;
        let rules = match known.filter(|known| known.text == text) {
            Some(known) => known.rules.clone(),
            None => Arc::new(parse(&String::from_utf8_lossy(&text))?),
        };
        parsed.insert(file.to_owned(), Parsed { stamp, text, rules: rules.clone() });
        Some(rules)
    }
}

fn parse(text: &str) -> Option<Gitignore> {
    let mut builder = GitignoreBuilder::new(".");
    for line in text.trim_start_matches('\u{feff}').lines() {
        // Git passes over a malformed line too.
        let _ = builder.add_line(None, &escape_braces(line));
    }
    builder.build().ok()
}

/// Braces are ordinary characters to git, but alternatives to the `ignore` crate.
fn escape_braces(line: &str) -> String {
    let mut escaped = String::with_capacity(line.len());
    let mut after_backslash = false;
    for c in line.chars() {
        if matches!(c, '{' | '}') && !after_backslash {
            escaped.push('\\');
        }
        after_backslash = c == '\\' && !after_backslash;
        escaped.push(c);
    }
    escaped
}

/// The rules in force in one folder.
#[derive(Default)]
struct Folder {
    is_ignored: bool,
    /// Each with the folder that it is relative to; the last has the most say.
    rules: Vec<(PathBuf, Arc<Gitignore>)>,
}

impl Folder {
    fn ignores(&self, path: &Path, is_folder: bool) -> bool {
        let verdict = |(base, rules): &(PathBuf, Arc<Gitignore>)| {
            let found = rules.matched(path.strip_prefix(base).ok()?, is_folder);
            (!found.is_none()).then(|| found.is_ignore())
        };
        self.is_ignored || self.rules.iter().rev().find_map(verdict).unwrap_or(false)
    }
}

/// The rules at one moment. It reads nothing until asked, and looks at each folder once.
pub(crate) struct Ignores<'a> {
    files: &'a IgnoreFiles,
    folders: RefCell<HashMap<PathBuf, Rc<Folder>>>,
}

impl<'a> Ignores<'a> {
    pub fn new(files: &'a IgnoreFiles) -> Self {
        Self { files, folders: RefCell::default() }
    }

    pub(super) fn ignores(&self, path: &Path, is_folder: bool) -> bool {
        path.parent().is_some_and(|parent| self.folder(parent).ignores(path, is_folder))
    }

    /// Whether the folder is ignored, itself or through a parent.
    pub(super) fn ignores_folder(&self, folder: &Path) -> bool {
        self.folder(folder).is_ignored
    }

    /// Whether a rule such as `folder/*` ignores a file in it whatever its name.
    pub(super) fn ignores_contents(&self, folder: &Path) -> bool {
        self.folder(folder).ignores(&folder.join("\u{1}"), false)
    }

    fn folder(&self, path: &Path) -> Rc<Folder> {
        let mut folders = self.folders.borrow_mut();
        let mut current = Rc::default();
        let mut unknown = Vec::new();
        for ancestor in path.ancestors() {
            if let Some(known) = folders.get(ancestor) {
                current = known.clone();
                break;
            }
            let is_repository = ancestor.join(".git").exists();
            unknown.push((ancestor, is_repository));
            if is_repository {
                break;
            }
        }
        for (path, is_repository) in unknown.into_iter().rev() {
            current = Rc::new(self.enter(&current, path, is_repository));
            folders.insert(path.to_owned(), current.clone());
        }
        current
    }

    fn enter(&self, parent: &Folder, path: &Path, is_repository: bool) -> Folder {
        if parent.ignores(path, true) {
            return Folder { is_ignored: true, rules: Vec::new() };
        }
        let mut lists = Vec::new();
        if is_repository {
            lists.extend(self.files.users_list.get_or_init(gitconfig_excludes_path).clone());
            lists.push(git_folder(path).join("info/exclude"));
        }
        lists.push(path.join(".gitignore"));
        let own = lists.iter().filter_map(|list| Some((path.to_owned(), self.files.load(list)?)));
        Folder { is_ignored: false, rules: parent.rules.iter().cloned().chain(own).collect() }
    }
}

/// In a submodule or a linked worktree, `.git` is a file that points to the real folder.
pub(crate) fn git_folder(repository: &Path) -> PathBuf {
    let read = |file: &Path| file.is_file().then(|| fs::read_to_string(file).ok()).flatten();
    let dot_git = repository.join(".git");
    let Some(pointer) = read(&dot_git) else { return dot_git };
    let own = repository.join(pointer.trim_start_matches("gitdir:").trim());
    read(&own.join("commondir")).map(|common| own.join(common.trim())).unwrap_or(own)
}
