//! Bringing earlier results back.

use super::{built, ran};
use crate::support::Project;

const CACHED: &str = r#"
    task build {
        sources "src/a.txt"
        outputs "dist"
        cache
        run """
            echo build >> ran
            rm -rf dist; mkdir dist
            cp src/a.txt dist/app; chmod 750 dist/app; ln -s app dist/link
            touch "dist/only-$(head -c 1 src/a.txt)"
            echo "made $(head -c 1 src/a.txt)"; echo careful >&2
            """
    }
"#;

fn build_from(project: &Project, text: &str) -> String {
    project.write("src/a.txt", text);
    ran(project, &["build"])
}

#[test]
fn earlier_inputs_bring_back_files_modes_links_and_what_was_printed() {
    let project = built(CACHED);
    assert_eq!(build_from(&project, "z\n"), "build");
    project.write("src/a.txt", "a\n");
    project.write("ran", "");
    project.run(&["-s", "build"]).prints("made a\n").stderr_is("careful\n");
    assert_eq!(project.read("ran"), "");
    project
        .sh("ls dist; cat dist/link; readlink dist/link; ls -l dist/app | cut -c 1-10")
        .prints("app\nlink\nonly-a\na\napp\n-rwxr-x---\n");
    project.run(&["-q", "build"]).succeeds();
    assert_eq!(ran(&project, &["-B", "build"]), "build");
}

#[test]
fn a_dry_run_restores_nothing() {
    let project = built(CACHED);
    project.remove("dist");
    project.run(&["-n", "build"]).succeeds();
    project.run(&["-q", "build"]).exits(1);
    assert!(!project.exists("dist"));
    assert_eq!(ran(&project, &["build"]), "");
    assert!(project.exists("dist/app"));
}

#[test]
fn a_damaged_entry_means_a_rerun() {
    let project = built(CACHED);
    project.remove("dist");
    project.sh("for file in .runner/cache/*/objects/*; do echo x >> $file; done").succeeds();
    assert_eq!(ran(&project, &["build"]), "build");
    assert_eq!(project.read("dist/app"), "a\n");
}

#[test]
fn the_cache_keeps_under_its_cap() {
    let project = Project::new(CACHED).env("RUNNER_CACHE_SIZE", "25kB");
    let [a, b, c] = ["a", "b", "c"].map(|letter| letter.repeat(10_000));
    let did = [&a, &b, &a, &c, &a, &b].map(|text| build_from(&project, text));
    assert_eq!(did, ["build", "build", "", "build", "", "build"]);
}

#[test]
fn a_secret_that_a_task_prints_is_not_cached_in_the_clear() {
    let kdl = CACHED.replace("careful", "<< key >>") + r#"vars { key "hunter2" secret=#true; }"#;
    built(&kdl).sh("grep -r hunter .runner").exits(1);
}

#[test]
fn clean_drops_the_cache_and_fingerprints_but_not_history() {
    let project = built(CACHED);
    let history = || project.run(&["--history", "build", "--json"]).succeeds().json();
    let before = history();
    project.run(&["--clean"]).succeeds();
    assert_eq!(history(), before);
    assert!(project.exists("dist/app"));
    assert_eq!(ran(&project, &["build"]), "build");
}
