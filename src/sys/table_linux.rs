//! The process table, read from `/proc`.

use std::fs::{self, File};
use std::io::Read;
use std::sync::OnceLock;

use super::process::Process;

pub(crate) fn process(pid: u32) -> Option<Process> {
    let mut buffer = [0; 1024];
    let mut fields = stat_fields(pid, &mut buffer)?;
    let state = fields.next()?;
    let parent = fields.next()?.parse().ok()?;
    let group = fields.next()?.parse().ok()?;
    let session = fields.next()?.parse().ok()?;
    let threads: u32 = fields.nth(13)?.parse().ok()?;
    let started = fields.nth(1)?.parse().ok()?;
    // A process whose first thread has ended shows as a zombie while the others run.
    let zombie = matches!(state, "Z" | "X") && threads <= 1;
    Some(Process { pid, parent, group, session, zombie, started })
}

/// Differs from boot to boot, as start times count from the boot.
pub(super) fn boot_stamp() -> u64 {
    static STAMP: OnceLock<u64> = OnceLock::new();
    *STAMP.get_or_init(|| {
        let mut buffer = [0; 64];
        let id = read_once("/proc/sys/kernel/random/boot_id", &mut buffer).unwrap_or_default();
        let digits = id.iter().filter_map(|&byte| char::from(byte).to_digit(16));
        // 52 bits, so that the result survives any reader of JSON.
        digits.take(13).fold(0, |stamp, digit| stamp << 4 | u64::from(digit))
    })
}

pub(crate) fn processes() -> Vec<Process> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    entries.filter_map(|entry| process(entry.file_name().to_str()?.parse().ok()?)).collect()
}

/// The children of the first thread, among which are the orphans that this process has adopted.
pub(super) fn children() -> Vec<u32> {
    let us = std::process::id();
    match fs::read_to_string(format!("/proc/self/task/{us}/children")) {
        Ok(list) => list.split_ascii_whitespace().filter_map(|pid| pid.parse().ok()).collect(),
        // Not every kernel is built with that file.
        Err(_) => processes().iter().filter(|row| row.parent == us).map(|row| row.pid).collect(),
    }
}

/// Whether `pid`, or anything below it, was stopped for touching the terminal from the background.
pub(super) fn waits_for_terminal(pid: u32) -> bool {
    let mut left = vec![pid];
    while let Some(pid) = left.pop() {
        let mut buffer = [0; 1024];
        let fields = stat_fields(pid, &mut buffer).map(|mut it| (it.next(), it.nth(48)));
        // For a stopped process, the field of the exit code holds the signal.
        if let Some((Some("T"), Some(signal))) = fields
            && matches!(signal.parse(), Ok(libc::SIGTTIN | libc::SIGTTOU))
        {
            return true;
        }
        for thread in fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten() {
            let list = fs::read_to_string(thread.path().join("children")).unwrap_or_default();
            left.extend(list.split_ascii_whitespace().filter_map(|pid| pid.parse::<u32>().ok()));
        }
    }
    false
}

/// The fields from the third, the state, on.
fn stat_fields(pid: u32, buffer: &mut [u8]) -> Option<impl Iterator<Item = &str>> {
    let stat = read_once(&format!("/proc/{pid}/stat"), buffer)?;
    // The program's name comes first, in brackets, and may hold any byte.
    let after_name = stat.get(memchr::memrchr(b')', stat)? + 1..)?;
    Some(str::from_utf8(after_name).ok()?.split_ascii_whitespace())
}

fn read_once<'a>(path: &str, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
    let length = File::open(path).ok()?.read(buffer).ok()?;
    buffer.get(..length)
}
