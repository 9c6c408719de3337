//! Reports for other programs: `--events`, `--trace` and `--junit`.

mod events;
mod junit;
mod trace;

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::diagnostic::Problem;
pub(crate) use events::EventLog;
pub(crate) use junit::Junit;
pub(crate) use trace::Trace;

const FULL: usize = 64 * 1024;

/// A report's file. It keeps the first error for the end, so that no task stops for a report.
struct Sink {
    file: File,
    name: String,
    buffer: Vec<u8>,
    error: Option<io::Error>,
}

impl Sink {
    fn create(what: &str, path: &Path) -> Result<Self, Problem> {
        let name = format!("the {what} {}", path.display());
        match open(path) {
            Ok(file) => Ok(Self { file, name, buffer: Vec::new(), error: None }),
            Err(error) => Err(Problem::new(format!("cannot create {name}: {error}"))),
        }
    }

    /// `text` is never split between two writes.
    fn write(&mut self, text: &str) {
        self.buffer.extend_from_slice(text.as_bytes());
        if self.buffer.len() >= FULL {
            self.flush();
        }
    }

    fn flush(&mut self) {
        if self.error.is_none() {
            self.error = self.file.write_all(&self.buffer).err();
        }
        self.buffer.clear();
    }

    fn finish(&mut self) -> Result<(), Problem> {
        self.flush();
        let Some(error) = self.error.take() else { return Ok(()) };
        Err(Problem::new(format!("cannot write {}: {error}", self.name)))
    }
}

fn open(path: &Path) -> io::Result<File> {
    // Opened afresh, a redirected stream would be emptied and then written over.
    let own = match path.to_str() {
        Some("/dev/stdout" | "/dev/fd/1") => rustix::stdio::stdout(),
        Some("/dev/stderr" | "/dev/fd/2") => rustix::stdio::stderr(),
        _ => {
            return File::create(path).or_else(|error| {
                let folder = path.parent().map(PathBuf::from);
                let folder = folder.filter(|_| error.kind() == io::ErrorKind::NotFound);
                std::fs::create_dir_all(folder.ok_or(error)?)?;
                File::create(path)
            });
        }
    };
    own.try_clone_to_owned().map(File::from)
}
