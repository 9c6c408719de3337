//! Reading a task file and all that it includes, inherits and is overridden by.

mod includes;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use kdl::KdlDocument;

use super::compiled::{self, Evidence};
use super::parse::{self, Include, ParsedFile, ParsedQueue, ParsedTask, Reading};
use super::project::Outline;
use super::{MAX_FILE_BYTES, Project, Scope, find, link, syntax};
use crate::diagnostic::{Problem, Problems, SourceFile, Span, Spanned, display_path};

/// Where a project's definitions come from.
#[derive(Clone, Debug)]
pub(crate) struct Source {
    /// Absolute. Without it, the project is its overlay alone.
    pub file: Option<PathBuf>,
    pub root: PathBuf,
    pub overlay: Overlay,
}

impl Source {
    pub fn file(path: PathBuf) -> Self {
        let root = path.parent().unwrap_or(&path).to_owned();
        Self { file: Some(path), root, overlay: Overlay::new() }
    }
}

/// Tasks defined in code, as KDL by name; `None` removes the file's task of that name.
pub(crate) type Overlay = Vec<(String, Option<String>)>;

pub(crate) fn load(source: &Source) -> Result<Project, Problems> {
    load_through(source, source.file.as_deref().filter(|_| source.overlay.is_empty()))
}

/// For other programs than `runner`, whose compiled forms would push out its own.
pub(crate) fn load_uncached(source: &Source) -> Result<Project, Problems> {
    load_through(source, None)
}

fn load_through(source: &Source, cacheable: Option<&Path>) -> Result<Project, Problems> {
    if let Some(project) = cacheable.and_then(compiled::load) {
        return Ok(project);
    }
    let mut loader = Loader::default();
    loader.gathered.outline.root.clone_from(&source.root);
    loader.gather(source);
    let project = link::link(loader.gathered)?;
    if let Some(path) = cacheable {
        compiled::store(path, &project, loader.evidence);
    }
    Ok(project)
}

pub(crate) fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let file = std::fs::File::open(path)?;
    let mut bytes = Vec::with_capacity(file.metadata()?.len().min(MAX_FILE_BYTES) as usize + 1);
    file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    match bytes.len() as u64 > MAX_FILE_BYTES {
        true => Err(io::Error::other("it is larger than the limit of 8 MiB")),
        false => Ok(bytes),
    }
}

/// A task file or dotenv file as clean text, however it was saved.
pub(crate) fn read_text(path: &Path) -> io::Result<String> {
    crate::text::decode(&read_bytes(path)?).map_err(|error| io::Error::other(error.to_string()))
}

/// The definitions of every file, before names are looked up.
#[derive(Default)]
pub(super) struct Gathered {
    pub outline: Outline,
    pub files: Vec<SourceFile>,
    /// Each with its rank: of two with one name, the lower rank wins, and a tie is an error.
    pub tasks: Vec<(usize, ParsedTask)>,
    pub queues: Vec<(usize, ParsedQueue)>,
    pub removed: HashSet<String>,
    pub default: Option<(usize, Vec<Spanned<String>>)>,
    /// The `default` of each included file, which its name space alone stands for.
    pub included_defaults: Vec<(usize, Vec<Spanned<String>>)>,
    pub shared_spaces: Vec<(String, String)>,
    pub problems: Vec<Problem>,
    /// Some file could not be read, so a missing name proves nothing.
    pub incomplete: bool,
}

#[derive(Default)]
struct Loader {
    gathered: Gathered,
    evidence: Vec<Evidence>,
    bytes_read: usize,
    /// The latest texts parsed, by their hash.
    documents: HashMap<blake3::Hash, Rc<KdlDocument>>,
    bytes_kept: usize,
    /// The files being included, outermost first, each with the node that includes it.
    open: Vec<(PathBuf, Option<Span>)>,
    included: HashMap<PathBuf, Vec<usize>>,
    /// For each scope, the variables that it and its includes take from above.
    wanted: Vec<HashSet<String>>,
    semaphores: BTreeMap<String, (usize, Span)>,
}

impl Loader {
    fn gather(&mut self, source: &Source) {
        // Nearest first: code, then each file's local overrides and the file itself.
        let mut layers: Vec<(usize, PathBuf, ParsedFile)> = Vec::new();
        let mut next = source.file.clone().map(|path| (path, None));
        let mut scope = self.new_scope(source.root.clone(), String::new(), None);
        while let Some((path, named_at)) = next.take() {
            let Some(main) = self.read(&path, scope, named_at, &[]) else { break };
            let local = find::local_beside(&path);
            let shell = main.setting.shell.clone().unwrap_or_default();
            let overrides =
                self.exists(&local).then(|| self.read(&local, scope, None, &shell)).flatten();
            let inherit = main.inherit.or(overrides.as_ref().and_then(|local| local.inherit));
            layers.extend(overrides.map(|parsed| (scope, local, parsed)));
            next = inherit.and_then(|span| Some((self.further_up(&path, span)?, Some(span))));
            layers.push((scope, path, main));
            if let Some((upper, _)) = &next {
                let above =
                    self.new_scope(upper.parent().unwrap_or(upper).to_owned(), String::new(), None);
                self.gathered.outline.scopes[scope].parent = Some(above);
                scope = above;
            }
        }
        let shell = layers
            .iter()
            .filter(|layer| layer.0 == 0)
            .find_map(|layer| layer.2.setting.shell.clone());
        let mut includes = Vec::new();
        let count = layers.len();
        for (index, (own, path, parsed)) in layers.into_iter().rev().enumerate() {
            // These files share one set of variables, so a nearer one overrides for all.
            includes.push((
                own,
                count - index,
                path,
                self.absorb(parsed, own, scope, count - index),
            ));
        }
        for (name, kdl) in &source.overlay {
            let Some(text) = kdl.clone() else {
                self.gathered.removed.insert(name.clone());
                continue;
            };
            let file = SourceFile { path: format!("<task {name}>").into(), text };
            if let Some(parsed) = self.parse(file, 0, shell.as_deref().unwrap_or_default()) {
                self.absorb(parsed, 0, scope, 0);
            }
        }
        for (own, rank, path, includes) in includes.into_iter().rev() {
            self.open = vec![(path.canonicalize().unwrap_or(path), None)];
            includes.iter().for_each(|include| self.include(include, own, rank));
        }
    }

    fn new_scope(&mut self, dir: PathBuf, prefix: String, parent: Option<usize>) -> usize {
        self.gathered.outline.scopes.push(Scope { dir, prefix, parent, ..Scope::default() });
        self.wanted.push(HashSet::new());
        self.wanted.len() - 1
    }

    fn fail(&mut self, problem: Problem) {
        self.gathered.problems.push(problem);
        self.gathered.incomplete = true;
    }

    fn exists(&mut self, path: &Path) -> bool {
        let exists = path.is_file();
        if !exists {
            self.gathered.outline.absent_files.push(path.to_owned());
        }
        exists
    }

    fn further_up(&mut self, path: &Path, span: Span) -> Option<PathBuf> {
        let above = path.parent().and_then(Path::parent);
        let found = above.and_then(|above| find::candidates(above).find(|path| self.exists(path)));
        if found.is_none() {
            let problem = Problem::new("there is no task file further up to inherit from");
            self.fail(problem.at(span, "asked for here").help("remove `inherit`"));
        }
        found
    }

    fn read(
        &mut self,
        path: &Path,
        scope: usize,
        named_at: Option<Span>,
        shell: &[String],
    ) -> Option<ParsedFile> {
        match read_text(path) {
            Ok(text) => self.parse(SourceFile { path: path.to_owned(), text }, scope, shell),
            Err(error) => {
                let mut problem =
                    Problem::new(format!("cannot read {}: {error}", display_path(path)));
                problem.labels.extend(named_at.map(|span| (span, "named here".to_owned())));
                self.fail(problem);
                None
            }
        }
    }

    fn parse(&mut self, source: SourceFile, scope: usize, shell: &[String]) -> Option<ParsedFile> {
        let file = self.gathered.files.len() as u32;
        self.bytes_read += source.text.len();
        let document = self.document(source)?;
        let (problems, mentioned) = Default::default();
        let reading = Reading { files: &self.gathered.files, file, scope, problems, mentioned };
        let default_shell = super::default_shell();
        let parsed =
            parse::file(&reading, &document, if shell.is_empty() { &default_shell } else { shell });
        self.gathered.problems.extend(reading.problems.into_inner());
        self.wanted[scope].extend(reading.mentioned.into_inner());
        Some(parsed)
    }

    /// Adds `source` to the files. Includes can multiply a text, and it is parsed only once.
    fn document(&mut self, source: SourceFile) -> Option<Rc<KdlDocument>> {
        let (file, hash) = (self.gathered.files.len() as u32, blake3::hash(source.text.as_bytes()));
        if let Some(known) = self.documents.get(&hash) {
            self.gathered.files.push(source);
            return Some(known.clone());
        }
        // A document is many times the size of its text.
        self.bytes_kept += source.text.len();
        if self.bytes_kept as u64 > MAX_FILE_BYTES {
            (self.documents, self.bytes_kept) = (HashMap::new(), source.text.len());
        }
        let parsed = syntax::parse(&source.text, file).map(Rc::new);
        self.gathered.files.push(source);
        let parsed = parsed.map_err(|found| found.into_iter().for_each(|it| self.fail(it))).ok()?;
        self.documents.insert(hash, parsed.clone());
        Some(parsed)
    }

    /// Takes in a file's definitions, over those taken before, and returns its includes.
    fn absorb(
        &mut self,
        parsed: ParsedFile,
        scope: usize,
        variables_to: usize,
        rank: usize,
    ) -> Vec<Include> {
        let gathered = &mut self.gathered;
        gathered.outline.scopes[variables_to].setting.vars.extend(parsed.setting.vars);
        let Scope { prefix, setting, .. } = &mut gathered.outline.scopes[scope];
        setting.env.extend(parsed.setting.env);
        setting.dotenv.extend(parsed.setting.dotenv);
        setting.shell = parsed.setting.shell.or(setting.shell.take());
        for mut found in parsed.tasks {
            found.task.name.insert_str(0, prefix);
            found.task.aliases.iter_mut().for_each(|alias| alias.value.insert_str(0, prefix));
            gathered.tasks.push((rank, found));
        }
        for mut found in parsed.queues {
            found.queue.name.insert_str(0, prefix);
            gathered.queues.push((rank, found));
        }
        match (prefix.is_empty(), parsed.default.is_empty()) {
            (_, true) => {}
            (true, false) => gathered.default = Some((scope, parsed.default)),
            (false, false) => gathered.included_defaults.push((scope, parsed.default)),
        }
        match parsed.jobs {
            Some(jobs) if prefix.is_empty() => gathered.outline.jobs = Some(jobs.value),
            Some(jobs) if gathered.outline.jobs.is_none() => gathered.problems.push(
                Problem::new("an included file cannot set `jobs` for the whole project")
                    .at(jobs.span, "would have no effect")
                    .help("set `jobs` in the root file too, or limit these tasks with `lock`"),
            ),
            _ => {}
        }
        for (name, holders) in parsed.semaphores {
            let before = gathered.outline.semaphores.get(&name.value).copied();
            match self.semaphores.get(&name.value) {
                Some(&(first_rank, first)) if first_rank == rank && before != Some(holders) => {
                    gathered.problems.push(parse::defined_twice(&name.value, first, name.span));
                }
                Some(&(first_rank, _)) if first_rank < rank => {}
                _ => {
                    self.semaphores.insert(name.value.clone(), (rank, name.span));
                    gathered.outline.semaphores.insert(name.value, holders);
                }
            }
        }
        parsed.includes
    }
}
