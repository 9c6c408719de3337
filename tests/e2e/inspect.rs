//! `--list`, `--summary`, `--show` and `--graph`.

use serde_json::json;

use crate::support::Project;

fn project() -> Project {
    Project::fixture("listing")
}

#[test]
fn the_list_shows_groups_arguments_and_descriptions() {
    insta::assert_snapshot!(project().env("COLUMNS", "80").run(&["--list"]).succeeds().stdout);
}

#[test]
fn the_list_fits_the_terminal() {
    for columns in [20, 40, 80] {
        let project = project();
        let terminal = project.terminal(&["-l"], columns);
        terminal.wait().succeeds();
        let widest = terminal.raw().lines().map(console::measure_text_width).max().unwrap();
        assert!(widest <= columns.into() && terminal.raw().contains('\x1b'), "{}", terminal.raw());
    }
}

#[test]
fn a_bare_runner_lists_the_tasks_when_there_is_no_default() {
    let project = Project::new("task a desc=\"two\\nlines \\u{1b}[2J\"");
    project.run(&[]).prints("Tasks\n  a  two lines [2J\n");
    project.run(&["-j2"]).exits(2).stderr_has("no `default`");
}

#[test]
fn help_after_a_task_describes_its_arguments() {
    let project = Project::new(r#"task go desc=Ship { arg env choices="a b" desc=Where }"#);
    let help = "Usage\n  go <env: a|b>  Ship\n\nArguments\n  --env          Where (required; one of: a b)\n";
    project.run(&["go", "--help"]).prints(help);
    project.run(&["--graph", "dot"]).exits(2).stderr_has("--graph=dot");
}

#[test]
fn listings_come_as_json() {
    let project = project();
    let list = project.run(&["--list", "--json"]).succeeds().stdout_lacks("hunter2");
    insta::assert_snapshot!(list.stdout.replace(project.root().to_str().unwrap(), "ROOT"));
    let names = project.run(&["--summary"]).succeeds().stdout_lacks("helper").stdout;
    assert_eq!(project.run(&["--summary", "--json"]).json(), json!(Vec::from_iter(names.lines())));
}

#[test]
fn inspecting_runs_nothing_and_writes_nothing() {
    let project = Project::new(r#"vars { v sh="touch ran" }; task a "touch ran << v >>""#);
    for line in
        ["--list", "--summary", "--show a", "--graph", "--check", "--complete zsh 'runner a '"]
    {
        project.sh(&format!("runner {line}")).succeeds();
    }
    project.sh("ls -A").prints("runner.kdl\n");
}

#[test]
fn show_prints_the_definition_with_its_comment_and_without_secrets() {
    let kdl = "task x\n\n// Why\ntask a alias=b {\n    vars { pin 1234 secret=#true }\n    \
               arg key default=hunter2 secret=#true\n}\ntask y\n";
    let shown = "// Why\ntask a alias=b {\n    vars { pin \"***\" secret=#true }\n    \
                 arg key default=\"***\" secret=#true\n}\n";
    let project = Project::new(kdl);
    project.run(&["--show", "b"]).prints(shown).stderr_is("runner.kdl:4\n");
    assert_eq!(project.run(&["--show", "--json", "a"]).json()["source"], shown.trim_end());
}

#[test]
fn the_graph_is_drawn_in_each_format() {
    let script = "runner --graph; echo; runner --graph test; echo; \
                  runner --graph=dot release; runner release --graph=mermaid";
    insta::assert_snapshot!(project().sh(script).succeeds().stderr_is("").stdout);
}

#[test]
fn a_cycle_of_triggers_is_drawn_once() {
    let project =
        Project::new(r#"task a { on "command_success:b" }; task b { on "command_failed:a" }"#);
    let tree = "a\n└─ on command_failed → b\n   └─ on command_success → a (see above)\n";
    project.run(&["--graph"]).prints(tree);
    let edge = json!({ "from": 1, "to": 0, "kind": "on", "event": "command_success:b" });
    assert_eq!(project.run(&["--graph", "--json"]).json()["edges"][0], edge);
}

#[test]
fn a_name_stays_text_in_a_graph() {
    let project = Project::new(r##"task #"a"] \N &lt; <b>"#"##);
    project.run(&["--graph=dot"]).stdout_has(r#"[label="a\"] \\N &amp;lt; <b>" shape=box]"#);
    project.run(&["--graph=mermaid"]).stdout_has(r#"["a#34;#93; #92;N #38;lt#59; #60;b#62;"]"#);
}

#[test]
fn a_reader_that_has_gone_is_no_error_but_a_full_disk_is() {
    let project = project();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let closed = project.command("runner", &["--list"]).stdout(writer).output().unwrap();
    assert!(closed.status.success() && closed.stderr.is_empty(), "{closed:?}");
    if cfg!(target_os = "linux") {
        project.sh("runner --list > /dev/full").exits(1).stderr_has("cannot write");
    }
}
