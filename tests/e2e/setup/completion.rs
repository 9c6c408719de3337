//! Completion: what is offered, and what pressing Tab does in the real shells.

use crate::support::{Project, Terminal, require_program};

#[track_caller]
fn offered(project: &Project, line: &str) -> String {
    let answer = project.run(&["--complete", "zsh", line]).succeeds().stderr_is("").stdout;
    let words = answer.lines().map(|line| line.split('\t').next().unwrap());
    words.filter(|word| *word != "words").collect::<Vec<_>>().join(" ")
}

#[test]
fn each_place_on_the_line_gets_its_own_kind_of_word() {
    let project = Project::fixture("listing").file("sub/runner.kdl", "task other");
    let tasks = "build check test lint deploy db:migrate größe 日本 announce report db release";
    for (line, expected) in [
        ("runner ", tasks),
        ("A=1 runner -j deploy dev key ", tasks),
        ("runner --show ", tasks),
        ("runner --show lint ", ""),
        ("runner deploy ", "dev staging prod"),
        ("runner deploy --force --env ", "dev staging prod"),
        ("runner deploy env=p", "env=dev env=staging env=prod"),
        ("runner test --", "--filter"),
        ("runner test ", "files"),
        ("runner lint -- ", "files"),
        ("runner --list --", "--file --directory --color --json"),
        ("runner lint --color ", "auto always never"),
        ("runner --graph=", "--graph=tree --graph=dot --graph=mermaid"),
        ("runner --start ", "report db"),
        ("runner --stop db ", "report db"),
        ("runner --resume ", "release"),
        ("runner --push ", "thumbs"),
        ("runner --push thumbs ", ""),
        ("runner --evaluate ", "mode"),
        ("runner --trigger ", "command_success:test cron:report deployed"),
        ("runner -f ", "files"),
        ("runner -C ", "folders"),
        ("runner -C sub ", "other"),
    ] {
        assert_eq!(offered(&project, line), expected, "{line}");
    }
    assert!(offered(&project, "runner mo").ends_with("mode="));
}

#[test]
fn a_broken_or_missing_task_file_leaves_only_the_options() {
    for project in [Project::new("task a {"), Project::empty()] {
        assert_eq!(offered(&project, "runner "), "");
        assert!(offered(&project, "runner --").contains("--list"));
    }
}

/// Types the keys, and waits for the line that they should leave.
#[track_caller]
fn completes(terminal: &Terminal, keys: &str, expected: &str) {
    terminal.send(keys);
    terminal.wait_until(&format!("{keys:?} gives {expected:?}"), |screen| {
        screen.lines().any(|line| line.ends_with(expected))
    });
    // Ctrl-U empties the line.
    terminal.send("\x15");
}

fn tab_completes_in(shell: &str, options: &[&str], setup: &str) {
    if !require_program(shell) {
        return;
    }
    let project = Project::fixture("listing").file("notes.txt", "");
    project.write("runner.local.kdl", r#"task "odd $(touch ran) it's""#);
    let terminal = project.terminal_running(shell, options, 120);
    terminal.send(&format!("{setup}; echo is' 'ready\r"));
    terminal.wait_for("is ready");
    completes(&terminal, "runner db:mi\tX", "runner db:migrate X");
    completes(&terminal, "runner deploy st\tX", "runner deploy staging X");
    completes(&terminal, "runner deploy --env=pr\tX", "runner deploy --env=prod X");
    completes(&terminal, "runner deploy dev --forc\tX", "runner deploy dev --force X");
    completes(&terminal, "runner mod\tX", "runner mode=X");
    completes(&terminal, "runner --dra\tth\tX", "runner --drain thumbs X");
    completes(&terminal, "runner test not\tX", "runner test notes.txt X");
    terminal.send("runner --graph od\t\r");
    terminal.wait_until("the odd name is passed on", |screen| {
        screen.lines().any(|line| line == "odd $(touch ran) it's")
    });
    assert!(!project.exists("ran"));
    terminal.send("runner db\t\t");
    terminal.wait_for("Apply migrations");
}

#[test]
fn tab_completes_in_bash() {
    let setup = r#"eval "$(runner --completions bash)""#;
    tab_completes_in("bash", &["--norc", "--noprofile", "-i"], setup);
}

#[test]
fn tab_completes_in_zsh() {
    let setup = "autoload -U compinit; compinit -uD; source <(runner --completions zsh)";
    tab_completes_in("zsh", &["-f", "-i"], setup);
}

#[test]
fn tab_completes_in_fish() {
    // The test's terminal does not answer the questions that fish 4 would ask it.
    let options = ["--no-config", "--features=no-query-term", "-i"];
    let setup = "set fish_autosuggestion_enabled 0; runner --completions fish | source";
    tab_completes_in("fish", &options, setup);
}
