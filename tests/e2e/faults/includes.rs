//! Includes that hold too much are refused without parsing it all.

use crate::support::Project;

#[test]
fn a_glob_that_finds_too_much_is_refused_before_any_of_it_is_parsed() {
    let project = Project::new(r#"include "[0-9].kdl""#);
    (0..5).for_each(|n| project.write(&format!("{n}.kdl"), format!("){}", " ".repeat(7 << 20))));
    project.run(&["--check"]).exits(2).stderr_has("more than 32 MiB").stderr_lacks("0.kdl");
}

#[test]
fn files_with_the_same_text_keep_their_own_variables_and_errors() {
    let project = Project::new("vars { v root }; include a; include b")
        .file("a/runner.kdl", "vars { v own }; include sub")
        .file("b/runner.kdl", "include sub");
    let write = |kdl| ["a", "b"].map(|it| project.write(&format!("{it}/sub/runner.kdl"), kdl));
    write(r#"task t "echo << v >>""#);
    project.run(&["a:sub:t", "b:sub:t"]).prints("own\nroot\n");
    write("task t { unknown }");
    project
        .run(&["--check"])
        .exits(2)
        .stderr_has("a/sub/runner.kdl")
        .stderr_has("b/sub/runner.kdl");
}
