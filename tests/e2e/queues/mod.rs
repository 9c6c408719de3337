//! Queues: pushing, draining, and what survives a crash.

mod crashes;
mod draining;
mod pushing;
mod serving;

use serde_json::Value;

use crate::support::Project;

const ECHO: &str = r#"queue q worker=w; task w "printf '[%s]\\n' << item >>""#;

/// With these lines pushed to the queue `q`.
fn with_items(kdl: &str, lines: &str) -> Project {
    let project = Project::new(kdl).file("items", lines);
    project.sh("runner --push q - < items").prints("").stderr_is("");
    project
}

fn numbers(count: usize) -> String {
    (1..=count).map(|number| format!("{number}\n")).collect()
}

fn listing(project: &Project, queue: &str) -> Value {
    project.run(&["--queue", queue, "--json"]).succeeds().json()
}

/// Ready, leased, dead and completed.
fn counts(project: &Project, queue: &str) -> [u64; 4] {
    let listing = listing(project, queue);
    ["ready", "leased", "dead", "completed"].map(|state| listing["counts"][state].as_u64().unwrap())
}

#[test]
fn the_example_goes_as_its_comment_says() {
    let project = Project::fixture("queue");
    project.sh("runner --push pages - < pages.jsonl").succeeds();
    project.run(&["--drain", "pages"]).exits(1).stderr_has("pages: 2 completed, 1 dead, 1 retry");
    assert_eq!([project.read("counts/short"), project.read("counts/long")], ["3\n", "9\n"]);
    project.run(&["--queue", "broken"]).stdout_has("missing.txt").stdout_has("from pages");

    project.write("pages/missing.txt", "found");
    project.run(&["--requeue", "pages"]).succeeds().stderr_is("1 item is ready again\n");
    project.run(&["--drain", "pages"]).succeeds();
    assert_eq!(project.read("counts/missing"), "1\n");
}
