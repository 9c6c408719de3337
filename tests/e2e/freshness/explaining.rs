//! `--why`, `-q` and `-n`.

use super::{JOIN, built, ran};

#[test]
fn asking_about_an_edit_does_not_use_it_up() {
    let project = built(JOIN);
    project.run(&["-q", "build"]).succeeds();
    project.run(&["--why", "build"]).succeeds().stdout_has("up to date");
    project.run(&["-n", "build"]).succeeds().stdout_lacks("cat").stderr_lacks("cat");
    project.write("src/a.txt", "new\n");
    project.run(&["-q", "build"]).exits(1);
    project.run(&["--why", "build"]).succeeds().stdout_has("src/a.txt changed");
    let shown = project.run(&["-n", "build"]).succeeds();
    assert!(format!("{shown}").contains("cat src/*.txt"), "{shown}");
    assert_eq!(project.read("out"), "a\nb\n!\n");
    assert_eq!(ran(&project, &["build"]), "build");
}

#[test]
fn why_names_the_variable_or_the_command() {
    let project = built(JOIN);
    project.run(&["--why", "mark=x", "build"]).stdout_has("variable mark changed from ! to x");
    project.write("runner.kdl", JOIN.replace("cat", "sort"));
    project.run(&["--why", "build"]).stdout_has("sort src/*.txt");
}

#[test]
fn a_task_is_not_up_to_date_while_one_that_it_needs_is_not() {
    let kdl = JOIN.replace("task build", "task join")
        + r#"task build { needs join; sources "runner.kdl"; run "echo top >> ran"; }"#;
    let project = built(&kdl);
    project.run(&["-q", "build"]).succeeds();
    project.write("src/a.txt", "new\n");
    project.run(&["-q", "build"]).exits(1);
    project.run(&["--why", "build"]).stdout_has("src/a.txt changed");
    let shown = project.run(&["-n", "build"]).succeeds();
    assert!(format!("{shown}").contains("echo top"), "{shown}");
}

#[test]
fn a_secret_is_neither_stored_nor_explained() {
    let project = built(&JOIN.replace(r#""!""#, r#""hunter2" secret=#true"#));
    let why = project.run(&["--why", "mark=hunter3", "build"]).succeeds();
    why.stdout_has("changed").stdout_lacks("hunter");
    project.sh("grep -r hunter .runner").exits(1);
}
