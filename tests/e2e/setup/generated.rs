//! The committed completions and manual pages, and the list of options in the docs.

use std::fs;

use crate::support::{Project, in_repository, require_program};

const PAGES: [(&str, &str); 2] =
    [("man/runner.1", "--man"), ("man/runner.kdl.5", "--man runner.kdl")];
const SCRIPTS: [(&str, &str); 2] = [
    ("completions/_runner.ps1", "--completions powershell"),
    ("completions/runner.elv", "--completions elvish"),
];

#[test]
fn the_committed_files_are_current() {
    for (path, options) in PAGES.into_iter().chain(SCRIPTS) {
        let current = Project::empty().sh(&format!("runner {options}")).succeeds().stdout;
        if std::env::var_os("UPDATE_GENERATED").is_some() {
            fs::write(in_repository(path), &current).unwrap();
        }
        let committed = fs::read_to_string(in_repository(path)).unwrap();
        assert!(committed == current, "{path} is stale: UPDATE_GENERATED=1 cargo test generated");
    }
}

#[test]
fn the_manual_pages_are_set_without_a_warning() {
    if !require_program("groff") {
        return;
    }
    for (_, options) in PAGES {
        let page =
            Project::empty().sh(&format!("runner {options} | groff -man -Tutf8 -ww -P-cbou"));
        page.succeeds()
            .stderr_is("")
            .stdout_has("DESCRIPTION")
            .stdout_lacks("](")
            .stdout_lacks("|--");
    }
}

#[test]
fn the_docs_name_every_option() {
    let docs = fs::read_to_string(in_repository("docs/command-line.md")).unwrap();
    let help = Project::empty().run(&["--help"]).succeeds().stdout;
    let words = help.split(|letter: char| !letter.is_alphanumeric() && letter != '-');
    for option in words.filter(|word| word.starts_with("--") && *word != "--version") {
        assert!(docs.contains(option), "docs/command-line.md lacks {option}");
    }
}
