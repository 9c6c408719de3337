//! The background supervisor.

mod autostop;
mod crashes;
mod options;
mod socket;

use std::ops::Deref;

use serde_json::Value;

use crate::support::{Project, is_alive, signal, wait_until};

/// Appends its pid to `pids`, and answers each line of input.
const DB: &str = r##"
service db {
    run #"echo $$ >> pids; echo "up ${WHO-}"; while read -r line; do echo "got $line"; done"#
    ready output=up
}
"##;

/// A project whose supervisor is shut down when the test ends, however it ends.
pub struct Supervised(pub Project);

impl Supervised {
    pub fn new(kdl: &str) -> Self {
        Self(Project::new(kdl))
    }

    pub fn supervisor(&self) -> Option<i32> {
        let pid = crashes::state(self)["supervisor"]["process"]["pid"].as_i64();
        pid.map(|pid| pid as i32).filter(|pid| is_alive(*pid))
    }

    /// What `--status` says of one task.
    pub fn status_of(&self, task: &str) -> Value {
        let status = self.run(&["--status", "--json"]).succeeds().json();
        let found = status.as_array().unwrap().iter().find(|it| it["name"] == task);
        found.cloned().unwrap_or_default()
    }

    fn pids(&self) -> Vec<i32> {
        self.lines("pids").iter().map(|pid| pid.parse().unwrap()).collect()
    }

    fn live_pids(&self) -> Vec<i32> {
        self.pids().into_iter().filter(|pid| is_alive(*pid)).collect()
    }

    #[track_caller]
    fn wait_for_log(&self, task: &str, text: &str) {
        let logged = || self.run(&["--logs", task]).stdout.contains(text);
        wait_until(&format!("the log of {task} has {text:?}"), logged);
    }

    fn kill_supervisor(&self) {
        let supervisor = self.supervisor().unwrap();
        signal(supervisor, libc::SIGKILL);
        wait_until("the supervisor is dead", || !is_alive(supervisor));
    }
}

impl Deref for Supervised {
    type Target = Project;

    fn deref(&self) -> &Project {
        &self.0
    }
}

impl Drop for Supervised {
    fn drop(&mut self) {
        let output = self.run(&["--shutdown"]);
        if !std::thread::panicking() {
            output.succeeds();
            assert_eq!(self.live_pids(), [0; 0]);
        }
    }
}
