//! Ten thousand tasks in a row overflow no stack.

use crate::support::Project;

const LAST: usize = 9999;

/// `link` gives the body of the task with this number.
fn chain(link: fn(usize) -> String, last: &str) -> Project {
    let links: String = (0..LAST).map(|n| format!("task t{n} {{ {}; }}\n", link(n))).collect();
    Project::new(&format!("{links}task t{LAST} {{ {last}; }}"))
}

#[test]
fn by_needs() {
    let project = chain(|n| format!("needs t{}", n + 1), r#"run "echo end; test -e good""#);
    project.run(&["-s", "t0"]).exits(1).stdout_is("end\n");
    project.write("good", "");
    project.run(&["-s", "t0"]).prints("end\n");
}

#[test]
fn by_calls() {
    let project = chain(|n| format!("call t{}", n + 1), r#"run "echo end; exit 5""#);
    project.run(&["-s", "t0"]).exits(5).stdout_is("end\n");
}

#[test]
fn by_triggers() {
    let link = |n| format!("on \"command_success:t{}\"; emit passed", n + 1);
    let project = chain(link, "emit passed");
    project.write("runner.local.kdl", r#"task t0 { on "command_success:t1"; run "echo end"; }"#);
    project.run(&["-s", &format!("t{LAST}")]).prints("end\n");
}
