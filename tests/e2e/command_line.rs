//! Options, and finding the task file.

use crate::support::Project;

const TASKS: &str = r#"
vars { mode "debug" }
task build "echo build << mode >>"
task deploy { arg env choices="dev prod"; run "echo deploy << env >>" }
"#;

#[track_caller]
fn refused(line: &str, message: &str) {
    let words: Vec<&str> = line.split(' ').collect();
    Project::new(TASKS).run(&words).exits(2).stdout_is("").stderr_has(message);
}

#[test]
fn help_needs_no_task_file_and_groups_the_options() {
    let help = Project::empty().run(&["--help"]).succeeds().stderr_is("");
    let headings: Vec<_> = help.stdout.lines().filter_map(|line| line.strip_suffix(':')).collect();
    let expected =
        ["Options", "Run", "Find", "Output", "Inspect", "Queues", "Background", "Set up"];
    assert_eq!(headings, expected);
}

#[test]
fn an_option_that_would_have_no_effect_is_refused() {
    refused("--list -j2", "`--jobs` has no effect with `--list`");
    refused("build --poll", "it goes with --watch");
    refused("--json build", "`--json` has no effect on running tasks");
    refused("--follow --status", "it goes with --logs");
    refused("--man -f runner.kdl", "`--file` has no effect with `--man`");
    refused("--list mode=x", "`--list` has no use for the word `mode=x`");
}

#[test]
fn options_that_contradict_each_other_are_refused() {
    refused("--list --summary", "`--list` and `--summary` cannot be used together");
    refused("--trigger a --trigger b", "`--trigger` is given twice");
    refused("-k build --fail-fast", "cannot be used with");
    refused("-s -v build", "cannot be used with");
    refused("build --list", "`--list` cannot follow a task");
}

#[test]
fn a_misspelt_word_gets_a_suggestion() {
    refused("biuld", "did you mean `build`?");
    refused("--lsit", "--list");
    refused("deploy --evn dev", "did you mean `--env`?");
    refused("deploy prdo", "did you mean `prod`?");
    refused("mdoe=release build", "did you mean `mode`?");
}

#[test]
fn a_word_that_is_not_utf8_is_refused_by_name() {
    let output = Project::new(TASKS).sh(r#"runner build -- "$(printf 'caf\351')""#);
    output.exits(2).stderr_has(r#""caf\xE9" is not UTF-8"#);
}

#[test]
fn without_a_task_file_the_error_offers_init_or_import() {
    Project::empty().run(&["build"]).exits(2).stderr_has("runner --init");
    let project = Project::empty().file("justfile", "build:\n");
    project.run(&[]).exits(2).stderr_has("runner --import justfile > runner.kdl");
}

#[test]
fn colour_follows_the_option_then_the_variables_then_the_terminal() {
    let coloured = |line: &str| Project::new(TASKS).sh(line).exits(2).stderr.contains('\x1b');
    assert!(!coloured("runner nope"));
    assert!(coloured("CLICOLOR_FORCE=1 runner nope"));
    assert!(!coloured("CLICOLOR_FORCE=0 runner nope"));
    assert!(!coloured("NO_COLOR=1 CLICOLOR_FORCE=1 runner nope"));
    assert!(coloured("NO_COLOR=1 runner --color always nope"));
    for (no_color, expected) in [("", true), ("1", false)] {
        let project = Project::new(TASKS).env("NO_COLOR", no_color);
        let terminal = project.terminal(&["nope"], 80);
        terminal.wait().exits(2).stdout_has("no task is named `nope`");
        assert_eq!(terminal.raw().contains('\x1b'), expected);
    }
}
