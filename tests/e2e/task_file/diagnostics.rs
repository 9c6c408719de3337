//! What is said about each file in `fixtures/errors`.

use crate::support::Project;

#[test]
fn every_mistake_is_shown_in_place_with_its_mend() {
    let project = Project::fixture("errors");
    let files = std::fs::read_dir(project.root()).unwrap().map(|entry| entry.unwrap().file_name());
    let files: Vec<String> = files.map(|name| name.into_string().unwrap()).collect();
    let names: Vec<&str> = files.iter().filter_map(|file| file.strip_suffix(".kdl")).collect();
    assert!(names.len() > 20);
    for name in names {
        let output = project.run(&["--check", "-f", &format!("{name}.kdl")]).exits(2).stdout_is("");
        insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
            insta::assert_snapshot!(name, output.stderr);
        });
    }
}

#[test]
fn kdl_2_slips_show_the_right_spelling() {
    let output = Project::fixture("errors").run(&["-f", "kdl2-slips.kdl"]).exits(2);
    output.stderr_has("write #true").stderr_has(r#"write "5s""#).stderr_has("use a raw string");
}

#[test]
fn valid_kdl_that_resembles_a_slip_loads() {
    let kdl = "task a \\\n    desc = \"x\" /-\n    group=y {\n    run \"\"\"\n        a \\\n  b\n\n        \"\"\"\n}\n";
    Project::new(kdl).run(&["--check"]).succeeds();
    let commented =
        "/-task a {\n    run x\n}\ntask b /-\"c\" /-{ x } {\n    /- run x\n    run y\n}\n";
    Project::new(commented).run(&["--summary"]).prints("b\n");
}

#[test]
fn errors_come_as_json_with_their_places() {
    let project = Project::new("task é { needs b }\ntask b { nedes é }\n");
    let report = project.run(&["--check", "--json"]).exits(2).stderr_is("").json();
    assert_eq!(report["ok"], false);
    assert_eq!(report["errors"][0]["help"], "did you mean `needs`?");
    let place = serde_json::json!({ "file": project.path("runner.kdl"), "line": 2, "column": 10 });
    assert_eq!(report["errors"][0]["labels"][0]["location"], place);

    let report = Project::new("task a").run(&["--check", "--json"]).succeeds().json();
    assert_eq!(report, serde_json::json!({ "ok": true, "errors": [] }));
}

#[test]
fn no_damage_to_a_file_makes_runner_crash() {
    let whole =
        std::fs::read_to_string(crate::support::in_repository("docs/task-file.md")).unwrap();
    let whole = whole.split("```").nth(1).unwrap().strip_prefix("kdl").unwrap();
    let project = Project::empty();
    let inserts =
        ["\"", "{", "}", "\\", "/*", "/-", "=", "#", "é", "\"\"\"", "<< ", "(", "\u{2028}"];
    for (at, insert) in (0..whole.len()).step_by(5).zip(inserts.iter().cycle()) {
        project.write("runner.kdl", [&whole[..at], insert, &whole[at..]].concat());
        let output = project.run(&["--check"]);
        assert!(matches!(output.code, 0 | 2), "{insert} at {at}\n{output}");
    }
}

#[test]
fn no_quoted_line_shows_a_secret() {
    for kdl in [
        "vars { key hunter2 secret=#true }\ntask a { needs b }",
        "env { KEY hunter2 secret=#true }\ntask a \"exit 1\"",
        "task a { arg key default=hunter2 secret=#true; tiemout 1 }",
        "vars { key hunter2/x secret=#true }",
        "vars { key \"hunter2 secret=#true }",
        "vars { key r#\"hunter2\"# secret=true; }\ntask \"a\" \"exit 1\"",
    ] {
        let all = "runner a; runner --check --json; runner --show a; runner --fmt --check";
        let output = Project::new(kdl).sh(&format!("{all}; runner --junit /dev/stdout a"));
        output.stderr_has("secret=").stderr_lacks("hunter2").stdout_lacks("hunter2");
    }
}

#[test]
fn on_a_narrow_screen_a_long_line_is_cut_round_its_mistake() {
    let kdl = r#"task a "cc -O2 -Wall -Wextra -o dist/app src/*.c << flgs >> -lm -lpthread""#;
    let output = Project::new(kdl).env("COLUMNS", "40").run(&["--check"]).exits(2);
    assert!(output.stderr.lines().all(|line| line.chars().count() <= 40), "{output}");
    output.stderr_has("runner.kdl:1:53").stderr_has("<< flgs >>");
}
