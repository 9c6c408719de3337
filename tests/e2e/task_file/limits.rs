//! Past a limit the refusal names it, and nothing overflows the stack.

use crate::support::Project;

#[track_caller]
fn refused(kdl: &str, message: &str) {
    Project::new(kdl).run(&["--check"]).exits(2).stderr_has(message);
}

#[test]
fn a_file_over_8_mib_is_refused() {
    refused(&" ".repeat((8 << 20) + 1), "limit of 8 MiB");
    Project::empty().run(&["--check", "-f", "/dev/zero"]).exits(2).stderr_has("limit of 8 MiB");
}

#[test]
fn deep_nesting_is_refused() {
    refused(&"a {".repeat(50_000), "blocks are nested more than 64 deep");
    refused(&"/*".repeat(50_000), "comments are nested more than 64 deep");
    refused(&"/-".repeat(50_000), "slashdash");
    let deep = format!("{}1{}", "(".repeat(5000), ")".repeat(5000));
    refused(&format!("task a \"echo << {deep} >>\""), "64");
    refused(&format!("{}{}", "a {".repeat(64), "}".repeat(64)), "not a top-level node");
    refused(&format!("{} ( {}", "a {".repeat(64), "}".repeat(64)), "brackets");
}

#[test]
fn includes_nest_64_deep() {
    let project = Project::new("include \"0.kdl\"");
    (0..70).for_each(|n| project.write(&format!("{n}.kdl"), format!("include \"{}.kdl\"", n + 1)));
    project.run(&["--check"]).exits(2).stderr_has("includes are nested more than 64 deep");
    project.write("63.kdl", "task deepest");
    project.run(&["--check"]).succeeds();
}

#[test]
fn an_error_does_not_send_the_parser_down_the_inside_of_a_string() {
    for inside in
        ["a {".repeat(20_000), "/- ".repeat(20_000), format!("/* {}", "* ".repeat(50_000))]
    {
        refused(&format!("task a \"\\u{{110000}} {inside}\""), "not an escape");
        refused(&format!("task a x\"y {inside}\""), "a space is missing");
        refused(&format!("task a (x// {inside}\n"), "brackets");
        let project = Project::new(&format!("task a desc=\"\\u{{e9}}{inside}\""));
        let shown = project.run(&["--show", "a", "--json"]).json();
        assert_eq!(shown["description"], format!("é{inside}"));
    }
}

#[test]
fn a_file_full_of_errors_is_refused() {
    for junk in [")", "=", "1 2\n", "a {(}\n", "a {} b\n", "\\ ", "\u{7}", ";"] {
        Project::new(&junk.repeat(30_000)).run(&["--check"]).exits(2);
    }
}

#[test]
fn a_long_comment_loads_and_formats() {
    let project = Project::new(&format!("/* {} */\ntask   a\n", "* ".repeat(50_000)));
    project.run(&["--fmt"]).succeeds();
    assert!(project.read("runner.kdl").ends_with("*/\ntask a\n"));
    refused(&format!("task a/* {}", "* ".repeat(50_000)), "needs quotes");
}

#[test]
fn more_than_100_000_tasks_are_refused() {
    let project = Project::new("include \"[0-9]*.kdl\"");
    let tasks: String = (0..1001).map(|n| format!("task t{n}\n")).collect();
    (0..100).for_each(|n| project.write(&format!("{n}.kdl"), &tasks));
    project.run(&["--check"]).exits(2).stderr_has("limit of 100000 tasks");
}

#[test]
fn a_chain_of_10_000_tasks_loads_and_is_drawn() {
    let chain: String =
        (1..10_000).map(|n| format!("task t{n} {{ needs t{} }}\n", n - 1)).collect();
    let project = Project::new(&format!("task t0\n{chain}"));
    let tree = project.run(&["--graph", "t9999"]).succeeds().stdout;
    assert_eq!(tree.matches("needs").count(), 9999);
    assert!(tree.ends_with("needs t0\n") && tree.lines().all(|line| line.len() < 100));
    assert_eq!(project.run(&["--graph=dot"]).succeeds().stdout.matches("->").count(), 9999);
}

#[test]
fn includes_that_multiply_a_large_file_are_refused() {
    // Each use of it sees another `v`, so each is a set of tasks of its own.
    let large =
        format!("task t \"echo << v >>\"{}", "\n/*".to_owned() + &" ".repeat(7 << 20) + "*/");
    let project = Project::new("include \"[0-9]*.kdl\"").file("large.kdl", large);
    (0..500).for_each(|n| project.write(&format!("{n}.kdl"), "vars { v 1 }; include large.kdl"));
    project.run(&["--check"]).exits(2).stderr_has("more than 32 MiB");
}

#[test]
fn wildcards_that_tie_all_tasks_together_are_refused() {
    let pair = |n| format!("task x{n}; task y{n} {{ needs \"x*\" }}\n");
    refused(&(0..3000).map(pair).collect::<String>(), "limit of 1000000 edges");
}

#[test]
fn a_file_of_more_than_a_million_words_is_refused() {
    refused(&"a b c d\n".repeat(250_001), "limit of 1000000 words");
}
