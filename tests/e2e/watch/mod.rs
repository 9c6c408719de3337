//! `--watch`. Each task notes its runs in the file `ran`, which git ignores.
//!
//! That a change starts nothing is shown by a later change, whose run has to come next.

mod changes;
mod reloading;
mod settling;
mod terminal;

use std::fs;

use crate::support::{Project, Running};

const WAITING: &str = "waiting for changes";
const SHOW: &str = r#"task show { sources "src/*"; run "cat src/a >> ran"; }"#;

fn project(kdl: &str) -> Project {
    Project::new(kdl).file(".gitignore", "ran\n*.pid\ngo\n").file("src/a", "first\n")
}

/// Saves a line as editors do, by renaming over the file.
fn save(project: &Project, path: &str, line: &str) {
    let draft = project.folder("TMPDIR").join("draft");
    fs::write(&draft, format!("{line}\n")).unwrap();
    fs::create_dir_all(project.path(path).parent().unwrap()).unwrap();
    fs::rename(draft, project.path(path)).unwrap();
}

struct Watch {
    // First, so that it ends before its folder goes.
    running: Running,
    project: Project,
    /// How many lines of `ran` have been checked.
    checked: usize,
}

impl Watch {
    fn start(project: Project, args: &[&str]) -> Self {
        Self { running: project.spawn(&[&["--watch"], args].concat()), project, checked: 0 }
    }

    fn save(&self, path: &str, line: &str) {
        save(&self.project, path, line);
    }

    /// Waits for the next lines of `ran`, which have to be these.
    #[track_caller]
    fn sees(&mut self, expected: &[&str]) {
        let wanted = self.checked + expected.len();
        let has_enough = || self.project.lines("ran").len() >= wanted;
        self.running.wait_until(&format!("{expected:?} ran"), has_enough);
        assert_eq!(
            self.project.lines("ran")[self.checked..],
            *expected,
            "{}",
            self.running.stderr()
        );
        self.checked = wanted;
    }

    /// As `sees`, and then nothing more runs.
    #[track_caller]
    fn ran(&mut self, expected: &[&str]) {
        self.sees(expected);
        self.rests();
        self.sees(&[]);
    }

    #[track_caller]
    fn rests(&self) {
        let is_waiting = || {
            let said = self.running.stderr();
            said.rfind(WAITING) > said.rfind(" changed\n")
        };
        self.running.wait_until("it waits", is_waiting);
    }
}
