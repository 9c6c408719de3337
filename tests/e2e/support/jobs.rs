//! Counts how many jobs run at once.

use super::Project;

const JOB: &str = r#"#!/bin/sh
echo + >> jobs.log
until [ "$(grep -c + jobs.log)" -ge "$1" ]; do [ -e job ] || exit 1; sleep 0.02; done
sleep 0.05
echo - >> jobs.log
"#;

impl Project {
    /// With a program `./job N`, which waits until N have started. It then lingers, so that
    /// one too many would be seen.
    pub fn with_counted_job(self) -> Self {
        self.script("job", JOB)
    }

    pub fn most_jobs_at_once(&self) -> i32 {
        let running = self.lines("jobs.log").into_iter().scan(0, |running, line| {
            *running += if line == "+" { 1 } else { -1 };
            Some(*running)
        });
        running.max().unwrap_or(0)
    }
}
