//! `--import`: each fixture does the same under its own tool and under `runner`.

use crate::support::{Project, require, require_program};

fn has_the_same_effects(kind: &str, file: &str, tool: &str) {
    if !require_program(tool) {
        return;
    }
    let fixture = || Project::fixture(&format!("import/{kind}"));
    let kdl = fixture().run(&["--import", file]).succeeds().stdout;
    fixture().file("runner.kdl", &kdl).run(&["--fmt", "--check"]).succeeds();
    for line in fixture().lines("runs") {
        let (theirs, ours) = line.split_once(" | ").unwrap();
        let log_of = |project: Project, command: &str| {
            // npm would otherwise ask its registry for a newer version of itself.
            let project = project.env("npm_config_update_notifier", "false");
            project.sh(command).succeeds();
            project.read("log").replace(project.root().to_str().unwrap(), "ROOT")
        };
        let expected = log_of(fixture(), theirs);
        assert_eq!(log_of(fixture().file("runner.kdl", &kdl), ours), expected, "{line}\n{kdl}");
    }
}

#[test]
fn a_justfile_does_the_same() {
    has_the_same_effects("just", "justfile", "just");
}

#[test]
fn a_makefile_does_the_same() {
    has_the_same_effects("make", "Makefile", "make");
}

#[test]
fn a_taskfile_does_the_same() {
    has_the_same_effects("task", "Taskfile.yml", "task");
}

#[test]
fn npm_scripts_do_the_same() {
    has_the_same_effects("npm", "package.json", "npm");
}

#[test]
fn a_cmdorc_file_does_the_same() {
    if require("cmdorc", Project::empty().sh("python3 -c 'import cmdorc'").code == 0) {
        has_the_same_effects("cmdorc", "cmdorc.toml", "python3");
    }
}

#[test]
fn what_cannot_be_carried_over_is_a_warning_and_the_rest_loads() {
    for (kind, file, tool) in
        [("just", "lossy.just", "just"), ("make", "lossy.mk", "make"), ("task", "lossy.yml", "sh")]
    {
        if require_program(tool) {
            let project = Project::fixture(&format!("import/{kind}"));
            let imported = project.run(&["--import", file]).succeeds().stderr_has("warning: ");
            project.write("runner.kdl", imported.stdout_has("// import:").stdout);
            project.run(&["--check"]).succeeds();
        }
    }
}

#[test]
fn a_file_or_tool_that_is_missing_is_named() {
    let project = Project::empty().file("justfile", "a:\n");
    project.run(&["--import", "Makefile"]).exits(2).stderr_has("cannot read Makefile");
    let without_just =
        project.run_program("env", &["PATH=", crate::support::RUNNER, "--import", "justfile"]);
    without_just.exits(1).stdout_is("").stderr_has("`just` is not on PATH");
}

#[test]
fn a_variable_inside_arithmetic_is_not_taken_for_a_shift() {
    if require_program("make") {
        let project =
            Project::empty().file("Makefile", "N := 3\nB = $$((1$(N)))\nt:\n\techo $(B)\n");
        project.write("runner.kdl", project.run(&["--import", "Makefile"]).succeeds().stdout);
        project.run(&["t"]).succeeds().stdout_is("13\n");
    }
}
