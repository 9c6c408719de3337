//! `--logs`: the output of a task's latest run, or the log of a supervised service.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde_json::json;

use super::records::Records;
use super::{Failure, Outcome, Request, screen};
use crate::diagnostic::Problem;
use crate::record::RunRecord;
use crate::store::FileId;
use crate::store::history::record_json;
use crate::store::service_log::ServiceLog;

const BETWEEN_LOOKS: Duration = Duration::from_millis(100);
/// How far a file's time can lag behind the clock.
const FILE_TIME_STEP: Duration = Duration::from_millis(20);

struct Latest {
    run: Option<RunRecord>,
    /// Oldest first. They need not exist.
    files: Vec<PathBuf>,
}

/// Of the latest run that really ran: one that was up to date or skipped has nothing to show.
fn latest(records: &Records, name: &str) -> Result<Latest, Failure> {
    let (runs, history) = (records.runs_of(name)?, records.history());
    let has_run = |run: &RunRecord| !run.commands.is_empty() || history.log_path(&run.id).exists();
    let run = runs.into_iter().rfind(has_run);
    let supervised = ServiceLog::new(&records.state_dir(), records.full_name(name)).paths();
    let written = supervised.iter().filter_map(|it| fs::metadata(it).ok()?.modified().ok()).max();
    let is_later =
        |written| run.as_ref().is_none_or(|run| written + FILE_TIME_STEP >= run.started_at);
    let files = match written.is_some_and(is_later) {
        true => supervised.into(),
        false => run.iter().map(|run| history.log_path(&run.id)).collect(),
    };
    Ok(Latest { run, files })
}

pub(super) fn logs(request: Request, name: &str) -> Outcome {
    let records = Records::of(request)?;
    if records.options.follow {
        return follow(&records, name);
    }
    let Latest { run, files } = latest(&records, name)?;
    if files.is_empty() {
        return Err(Failure::other(format!("history has no run of `{name}` that ran a command")));
    }
    let mut log = Vec::new();
    for path in &files {
        open(path)?.map(|mut file| file.read_to_end(&mut log)).transpose().map_err(unreadable)?;
    }
    if records.options.json {
        let output = String::from_utf8_lossy(&log);
        return screen::print_json(
            &json!({ "run": run.as_ref().map(record_json), "output": output }),
        );
    }
    if log.is_empty() {
        screen::say(&format!(
            "no output of `{name}` is kept: it printed none, or ran alone and without `history output=#true`"
        ));
    }
    screen::print_bytes(&log)
}

/// Goes on through rotations and later runs, until it is interrupted or its reader leaves.
fn follow(records: &Records, name: &str) -> Outcome {
    if records.options.json {
        return Err(Problem::new("`--follow` and `--json` cannot be used together").into());
    }
    let mut known: Vec<(FileId, File)> = Vec::new();
    while !reader_has_gone() {
        let mut before = std::mem::take(&mut known);
        for path in latest(records, name)?.files {
            let Some(file) = open(&path)? else { continue };
            let id = FileId::of(&file.metadata().map_err(unreadable)?);
            let same = before.extract_if(.., |(old, _)| *old == id).next();
            known.push(same.unwrap_or((id, file)));
        }
        for (_, file) in before.iter_mut().chain(&mut known) {
            print_the_rest(file)?;
        }
        std::thread::sleep(BETWEEN_LOOKS);
    }
    Ok(ExitCode::SUCCESS)
}

fn print_the_rest(file: &mut File) -> Outcome {
    let mut rest = Vec::new();
    let mut read = || {
        // A run's log gets shorter when its middle is cut out.
        if file.stream_position()? > file.metadata()?.len() {
            file.seek(SeekFrom::End(0))?;
        }
        file.read_to_end(&mut rest)
    };
    read().map_err(unreadable)?;
    screen::print_bytes(&rest)
}

fn reader_has_gone() -> bool {
    let stdout = io::stdout();
    let mut watched = [PollFd::new(&stdout, PollFlags::OUT)];
    poll(&mut watched, Some(&Timespec::default())).is_ok()
        && watched[0].revents().intersects(PollFlags::ERR | PollFlags::HUP)
}

fn open(path: &Path) -> Result<Option<File>, Failure> {
    match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        file => file.map(Some).map_err(unreadable),
    }
}

fn unreadable(error: io::Error) -> Failure {
    Failure::other(format!("cannot read the log: {error}"))
}
