//! Lets tasks wait for each other and for the test.

use super::Project;

const AWAIT: &str = "#!/bin/sh\nuntil [ -e \"$1\" ]; do [ -e await ] || exit 1; sleep 0.02; done\n";

impl Project {
    /// With four jobs, and a program `./await FILE` that waits until the file exists.
    pub fn gated(kdl: &str) -> Self {
        Self::new(&format!("{kdl}\njobs 4\n")).script("await", AWAIT)
    }
}
