//! Changes to the task file.

use super::{SHOW, Watch, project};
use crate::support::is_alive;

#[test]
fn a_task_file_that_is_edited_broken_and_mended_is_followed() {
    let mut watch = Watch::start(project(SHOW), &["show"]);
    watch.ran(&["first"]);
    let edited = |word| {
        format!(r#"task ahead "true"; task show {{ watch "lib/*"; run "echo {word} >> ran"; }}"#)
    };
    watch.save("runner.kdl", &edited("edited"));
    watch.ran(&["edited"]);
    for (broken, error) in [
        ("task show { sourcs x; }", "did you mean `sources`"),
        ("task gone x", "no task is named `show`"),
    ] {
        watch.save("runner.kdl", broken);
        watch.running.wait_for(error);
        watch.save("lib/new", broken);
        watch.ran(&["edited"]);
    }
    watch.save("runner.kdl", &edited("mended"));
    watch.ran(&["mended"]);
}

#[test]
fn included_and_local_files_are_followed_even_before_they_exist() {
    let kdl = r#"include "parts/*/runner.kdl"; vars { word "own"; }; task all { watch "none"; needs "*:say"; }"#;
    let part = |name| format!(r#"task say "echo {name} << word >> >> ../../ran""#);
    let mut watch =
        Watch::start(project(kdl).file("parts/a/runner.kdl", part("a")), &["-j1", "all"]);
    watch.ran(&["a own"]);
    watch.save("runner.local.kdl", r#"vars { word "local"; }"#);
    watch.ran(&["a local"]);
    watch.save("parts/b/runner.kdl", "task say {");
    watch.running.wait_for("parts/b/runner.kdl:");
    watch.save("parts/b/runner.kdl", &part("b"));
    watch.ran(&["a local", "b local"]);
}

#[test]
fn a_reload_replaces_a_service_and_leaves_no_old_one() {
    let service = |name: &str, word: &str| {
        format!(
            r#"service {name} "echo $$ > up.pid; echo {word} >> ran; exec sleep 100"; task dev {{ needs {name}; watch "none"; }}"#
        )
    };
    let mut watch = Watch::start(project(&service("web", "old")), &["dev"]);
    watch.ran(&["old"]);
    for (name, word) in [("web", "new"), ("site", "renamed")] {
        let old = watch.project.pid_in("up.pid");
        watch.save("runner.kdl", &service(name, word));
        watch.ran(&[word]);
        assert!(!is_alive(old), "{word}");
    }
}
