//! What users and machines do to a run. Nothing panics, hangs or reports a false success.

mod formats;
mod includes;
mod limits;
mod machine;
mod names;
mod serving;
mod state;

use crate::support::{Project, RUNNER, in_repository, require_program};

/// Uses each kind of stored state.
const BUILD: &str = r#"
jobs 4
task copy { sources "in"; outputs "out"; cache; run "cat in > out; echo copied" }
task locked { lock l; run "echo locked" }
task all { needs copy locked }
pipeline release { phase one { run "echo one" }; phase two { run "echo two" } }
queue q worker=work
task work "echo << item >> >> done"
"#;

fn build_with(more: &str) -> Project {
    Project::new(&format!("{BUILD}{more}")).file("in", "one\n")
}

#[test]
fn signals_at_random_moments_leave_no_process_and_no_wrong_output() {
    if !require_program("python3") || !require_program("ps") {
        return;
    }
    let script = in_repository("tests/soak.py");
    let words = [script.to_str().unwrap(), RUNNER, "--moments", "10"];
    Project::empty().run_program("python3", &words).succeeds().stdout_has("survived 10 signals");
}
