//! The compiled form of a project, kept in the user's cache folder because parsing KDL takes
//! longer than all the rest of a short run.
//!
//! A file is `FORMAT | CRC-32 of the rest | head | tasks`. It is used only if this very binary
//! wrote it and every file that was read, missed or globbed is as it was, by content.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::project::Outline;
use super::{Project, read_text};
use crate::diagnostic::SourceFile;
use crate::files;
use crate::sys::{self, UserDir};

const FORMAT: &[u8] = b"runner compiled 1\n";
/// Entries this old are dropped when another is written, so deleted projects leave nothing.
const KEPT_FOR: Duration = Duration::from_secs(30 * 24 * 3600);

/// What the loader saw, beside the files that it read or missed.
#[derive(Serialize, Deserialize)]
pub(super) enum Evidence {
    Glob { dir: PathBuf, pattern: String, found: Vec<PathBuf> },
    Link { path: PathBuf, real: PathBuf },
}

impl Evidence {
    fn holds(&self) -> bool {
        match self {
            Self::Glob { dir, pattern, found } => {
                files::expand(dir, std::slice::from_ref(pattern)).is_ok_and(|now| now == *found)
            }
            Self::Link { path, real } => path.canonicalize().is_ok_and(|now| now == *real),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Head {
    files: Vec<(PathBuf, [u8; 32])>,
    evidence: Vec<Evidence>,
    task_sizes: Vec<usize>,
}

/// Tells this binary from any other build, whose types may be laid out differently.
fn build() -> Option<[i64; 4]> {
    let binary = sys::own_binary_metadata().ok()?;
    Some([binary.ino() as i64, binary.size() as i64, binary.ctime(), binary.ctime_nsec()])
}

fn location(task_file: &Path) -> Option<PathBuf> {
    let name = blake3::hash(task_file.as_os_str().as_encoded_bytes()).to_hex();
    Some(sys::user_dir(UserDir::Cache).ok()?.join("compiled-1").join(&name[..32]))
}

pub(super) fn load(task_file: &Path) -> Option<Project> {
    let encoded = fs::read(location(task_file)?).ok()?;
    let (checksum, rest) = encoded.strip_prefix(FORMAT)?.split_first_chunk::<4>()?;
    if crc32fast::hash(rest).to_le_bytes() != *checksum {
        return None;
    }
    let (written_by, rest) = postcard::take_from_bytes::<[i64; 4]>(rest).ok()?;
    if written_by != build()? {
        return None;
    }
    let ((head, outline), tasks) = postcard::take_from_bytes::<(Head, Outline)>(rest).ok()?;
    let unchanged = |(path, hash): (PathBuf, [u8; 32])| {
        let text = read_text(&path).ok()?;
        (blake3::hash(text.as_bytes()) == hash).then_some(SourceFile { path, text })
    };
    let files: Vec<SourceFile> = head.files.into_iter().map(unchanged).collect::<Option<_>>()?;
    if files.first()?.path != task_file
        || outline.absent_files.iter().any(|path| path.is_file())
        || !head.evidence.iter().all(Evidence::holds)
    {
        return None;
    }
    let mut end = encoded.len() - tasks.len();
    let ranges = head.task_sizes.iter().map(|size| {
        end += size;
        end - size..end
    });
    let encoded_tasks: Vec<_> = ranges.collect();
    let tasks = encoded_tasks.iter().map(|_| OnceLock::new()).collect();
    Some(Project { outline, files, tasks, encoded, encoded_tasks, ..Project::default() })
}

/// Any failure only means that the next start parses again.
pub(super) fn store(task_file: &Path, project: &Project, evidence: Vec<Evidence>) -> Option<()> {
    let mut tasks = Vec::new();
    let mut task_sizes = Vec::new();
    for task in &project.tasks {
        let before = tasks.len();
        tasks = postcard::to_extend(task.get()?, tasks).ok()?;
        task_sizes.push(tasks.len() - before);
    }
    let hashed = |file: &SourceFile| (file.path.clone(), blake3::hash(file.text.as_bytes()).into());
    let head = Head { files: project.files.iter().map(hashed).collect(), evidence, task_sizes };
    let mut rest = postcard::to_stdvec(&(build()?, head, &project.outline)).ok()?;
    rest.append(&mut tasks);

    let path = location(task_file)?;
    let folder = path.parent()?;
    sys::make_private_dir(folder).ok()?;
    if !path.exists() {
        drop_old_entries(folder);
    }
    // Not synced: the checksum catches a torn file.
    let temporary = tempfile::NamedTempFile::new_in(folder).ok()?;
    fs::write(&temporary, [FORMAT, &crc32fast::hash(&rest).to_le_bytes(), &rest].concat()).ok()?;
    temporary.persist(path).ok().map(drop)
}

fn drop_old_entries(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let age = entry
            .metadata()
            .and_then(|found| found.modified())
            .ok()
            .and_then(|at| at.elapsed().ok());
        if age.is_some_and(|age| age > KEPT_FOR) {
            let _ = fs::remove_file(entry.path());
        }
    }
}
