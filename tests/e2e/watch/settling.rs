//! Tasks that write inside the watched tree.

use super::{Watch, project};

/// Shows that nothing but `mark` runs any more, and returns how many runs came before.
fn runs_until_settled(watch: &mut Watch) -> usize {
    let mut runs = None;
    for round in 0.. {
        watch.rests();
        let before = watch.project.lines("ran").len();
        watch.save("mark", &round.to_string());
        let is_marked = || watch.project.lines("ran")[before..].iter().any(|line| line == "mark");
        watch.running.wait_until("the mark is served", is_marked);
        let now = watch.project.lines("ran").iter().filter(|line| *line != "mark").count();
        assert!(now < 50, "{}", watch.running.stderr());
        if runs.replace(now) == Some(now) {
            break;
        }
    }
    runs.unwrap()
}

const MARK: &str = r#"; task mark { watch "mark"; run "echo mark >> ran"; }"#;

#[test]
fn a_declared_output_starts_no_wave() {
    let kdl = r#"task build { outputs "dist"; run "mkdir -p dist; echo $$ > dist/app; echo << changed >>. >> ran"; }"#;
    let mut watch = Watch::start(project(kdl), &["build"]);
    watch.ran(&["."]);
    for text in ["1", "2"] {
        watch.save("src/a", text);
        watch.ran(&["src/a."]);
    }
}

#[test]
fn a_generated_source_does_not_restart_those_who_wait_for_it() {
    let kdl = r#"
        task generate { sources "spec"; outputs "src/made"; run "cp spec src/made; echo generate >> ran"; }
        task build { needs generate; watch "src/*"; run "sleep 0.1; cat src/made >> ran"; }
    "#;
    let mut watch = Watch::start(project(kdl).file("spec", "one\n"), &["build"]);
    watch.ran(&["generate", "one"]);
    watch.save("spec", "two");
    watch.ran(&["generate", "two"]);
    assert!(!watch.running.stderr().contains("src/made changed"));
}

#[test]
fn a_formatter_that_always_rewrites_its_sources_settles() {
    for declared in ["sources", "watch"] {
        let kdl = format!(
            r#"task format {{ {declared} "src/*"; run "echo format >> ran; tr a-z A-Z < src/a > go; mv go src/a"; }}{MARK}"#
        );
        let mut watch = Watch::start(project(&kdl), &["-p", "format", "mark"]);
        let runs = runs_until_settled(&mut watch);
        assert!(runs <= 3, "{}", watch.running.stderr());
        watch.save("src/a", "second");
        assert!(runs_until_settled(&mut watch) <= runs + 3);
        assert_eq!(watch.project.read("src/a"), "SECOND\n");
        assert!(!watch.running.stderr().contains("warning"));
    }
}

#[test]
fn a_true_loop_is_named_and_stopped_and_other_changes_are_still_served() {
    let kdl = format!(
        r#"task grow {{ sources "src/*"; run "echo grow >> ran; echo more >> src/count"; }}{MARK}"#
    );
    let mut watch = Watch::start(project(&kdl), &["-p", "grow", "mark"]);
    watch.running.wait_for("loop: src/count");
    let runs = runs_until_settled(&mut watch);
    watch.save("src/a", "second");
    assert_eq!(runs_until_settled(&mut watch), runs + 1);
}

#[test]
fn a_loop_through_two_triggers_is_stopped() {
    let kdl = format!(
        r#"
        task ping {{ on "file_changed:ping"; run "echo ping >> ran; echo . >> pong"; }}
        task pong {{ on "file_changed:pong"; run "echo pong >> ran; echo . >> ping"; }}{MARK}"#
    );
    let mut watch = Watch::start(project(&kdl), &["mark"]);
    watch.rests();
    watch.save("ping", "");
    watch.running.wait_for("loop: p");
    assert!(runs_until_settled(&mut watch) >= 6);
}
