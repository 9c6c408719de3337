//! `--fmt` and `--fmt --check`.

use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use crate::cli::{Failure, Outcome, Request, screen};
use crate::diagnostic::{Problem, Problems, SourceFile, Span, display_path};
use crate::layout;
use crate::taskfile::{self, Source, syntax};

pub(in crate::cli) fn format(request: Request, only_check: bool) -> Outcome {
    let files = files_of(&request.source()?)?;
    let (mut changes, mut broken) = (Vec::new(), Vec::new());
    for (index, file) in (0..).zip(&files) {
        if let Err(problems) = syntax::parse(&file.text, index) {
            broken.extend(problems);
            continue;
        }
        let formatted = layout::format(&file.text).map_err(|error| {
            Failure::other(format!("cannot format {}: {error}", display_path(&file.path)))
        })?;
        changes.extend((formatted != file.text).then_some((index, file, formatted)));
    }
    if !broken.is_empty() {
        return Err(Problems { files, list: broken }.into());
    }
    if only_check && !changes.is_empty() {
        let list =
            changes.iter().map(|(index, file, new)| unformatted(*index, file, new)).collect();
        return Err(Failure::Other(Problems { files, list }));
    }
    for (_, file, formatted) in changes {
        let shown = display_path(&file.path);
        replace(&file.path, formatted)
            .map_err(|error| Failure::other(format!("cannot write {shown}: {error}")))?;
        screen::say(&format!("Formatted {shown}"));
    }
    Ok(ExitCode::SUCCESS)
}

/// The task file, and each file that it reads in or below its own folder. They need not load.
fn files_of(source: &Source) -> Result<Vec<SourceFile>, Problems> {
    let mut files = match taskfile::load(source) {
        Ok(project) => project.files,
        Err(problems) if problems.files.is_empty() => return Err(problems),
        Err(problems) => problems.files,
    };
    let mut seen = std::collections::HashSet::<PathBuf>::new();
    files.retain(|file| file.path.starts_with(&source.root) && seen.insert(file.path.clone()));
    Ok(files)
}

/// Points at the first line that formatting would change.
fn unformatted(index: u32, file: &SourceFile, formatted: &str) -> Problem {
    let (mut start, mut wanted) = (0, formatted.split_inclusive('\n'));
    let problem = Problem::new(format!("{} is not formatted", display_path(&file.path)))
        .help("run `runner --fmt`");
    for line in file.text.split_inclusive('\n') {
        if wanted.next() != Some(line) {
            let span = Span::new(index, start..start + line.trim_end_matches('\n').len());
            return problem.at(span, "the first line that would change");
        }
        start += line.len();
    }
    problem
}

/// All at once, through any symbolic link, keeping the file's mode, owner and line endings.
fn replace(path: &Path, mut text: String) -> io::Result<()> {
    let real = path.canonicalize()?;
    // A rename would also replace a file that may not be written.
    let before = fs::File::options().append(true).open(&real)?.metadata()?;
    if fs::read(&real)?.windows(2).any(|pair| pair == b"\r\n") {
        text = text.replace('\n', "\r\n");
    }
    let mut new = tempfile::NamedTempFile::new_in(real.parent().unwrap_or(&real))?;
    new.write_all(text.as_bytes())?;
    // Only root may give a file away; anyone else now owns it, as after an editor's save.
    let _ = std::os::unix::fs::fchown(new.as_file(), Some(before.uid()), Some(before.gid()));
    new.as_file().set_permissions(before.permissions())?;
    new.as_file().sync_all()?;
    new.persist(real).map(drop).map_err(|failed| failed.error)
}
