//! From the words of a command line to what a task's commands receive.

use crate::support::Project;

const TASKS: &str = r#"
default greet
vars {
    mode "debug"
    out "dist/<< mode >>"
    flags "-a" "-b"
}
task greet alias=hi { arg name default=world; run "echo hello << name >>" }
task build "printf '[%s]' << out >> << flags >>"
task deploy {
    arg env choices="dev prod"
    arg tag default=latest
    arg force flag=#true
    arg dry-run flag=#true
    run "echo << env >> << tag >><% if force %> forced<% endif %><% if dry_run %> dry<% endif %>"
}
task each { arg words rest=#true; run "printf '[%s]' << words >>" }
task exec {
    arg file
    arg loud flag=#true
    arg words rest=#true
    run "printf '[%s]' << file >> <% if loud %>loud<% endif %> << words >>"
}
task two { run "printf '[%s]' first"; run "printf '[%s]' second" }
task "test:a" "echo a"
task "test:hidden" private=#true "echo hidden"
task "test:b" { arg level default="1"; run "echo b << level >>" }
task status "echo a task"
"#;

/// Each line is read by a shell.
#[track_caller]
fn assert_all(cases: &[(&str, &str)]) {
    let project = Project::new(TASKS);
    for (line, expected) in cases {
        let output = project.sh(&format!("runner -j1 {line}"));
        assert_eq!((output.code, output.stdout.trim_end()), (0, *expected), "{line}\n{output}");
    }
}

#[test]
fn a_rest_argument_gets_each_word_unchanged() {
    assert_all(&[
        (r#"each a "b c" """#, "[a][b c][]"),
        (r#"each '$(touch x)' '*' "it's" '<< mode >>'"#, "[$(touch x)][*][it's][<< mode >>]"),
        (
            "each --watch -n build mode=x -f nowhere --help",
            "[--watch][-n][build][mode=x][-f][nowhere][--help]",
        ),
        ("each a -- -- b", "[a][--][b]"),
        (r#"each "words=a 'b c'""#, "[a][b c]"),
        ("exec f a --loud --file g", "[f][loud][a][--file][g]"),
        ("exec f -- --loud", "[f][--loud]"),
    ]);
}

#[test]
fn an_argument_is_given_by_position_or_by_name() {
    assert_all(&[
        ("deploy prod", "prod latest"),
        ("deploy prod v1 greet", "prod v1\nhello world"),
        ("deploy tag=v1 dev", "dev v1"),
        ("deploy --tag -v1 --env=dev", "dev -v1"),
        ("deploy dev tag=", "dev"),
        ("greet -5", "hello -5"),
        ("greet name=a=b", "hello a=b"),
        ("greet 'http://x/?a=b'", "hello http://x/?a=b"),
        ("greet build", "hello build"),
    ]);
}

#[test]
fn a_tasks_own_name_wins_over_an_option() {
    assert_all(&[
        ("deploy dev --force --dry-run", "dev latest forced dry"),
        ("deploy dev force=true --dry-run=false", "dev latest forced"),
        ("--force deploy dev", "dev latest"),
    ]);
    Project::new(TASKS).run(&["greet", "--silent"]).prints("hello world\n").stderr_is("");
}

#[test]
fn jobs_needs_no_number() {
    assert_all(&[
        ("-j greet", "hello world"),
        ("-kj 2 greet", "hello world"),
        ("greet -j", "hello world"),
    ]);
    Project::new(TASKS).run(&["-j", "-1", "greet"]).exits(2).stdout_is("");
}

#[test]
fn an_override_goes_before_or_after_the_task_and_is_followed() {
    assert_all(&[
        ("mode=release build", "[dist/release][-a][-b]"),
        ("build 'mode=a b'", "[dist/a b][-a][-b]"),
        (r#"build "flags=-x 'y z'""#, "[dist/debug][-x][y z]"),
    ]);
}

#[test]
fn words_after_two_dashes_go_to_the_end_of_the_last_task_alone() {
    assert_all(&[
        ("greet you two -- 'a b' '; exit 9' ''", "hello you\n[first][second][a b][; exit 9][]"),
        ("-- there", "hello world there"),
        ("two --", "[first][second]"),
    ]);
}

#[test]
fn words_after_two_dashes_are_refused_where_they_would_not_be_arguments() {
    for body in [
        r#"run "for x in a; do echo; done""#,
        r#"run "echo a # note""#,
        r##"run "#!/usr/bin/env python3\nprint()""##,
        "needs other",
    ] {
        let project = Project::new(&format!("task t {{ {body} }}; task other \"echo ran\""));
        project.run(&["t", "--", "x"]).exits(2).stdout_is("").stderr_has("rest=#true");
    }
}

#[test]
fn tasks_are_named_by_default_alias_or_wildcard() {
    assert_all(&[
        ("", "hello world"),
        ("name=you", "hello you"),
        ("hi there", "hello there"),
        ("'test:*'", "a\nb 1"),
        ("'test:*' level=2 status", "a\nb 2\na task"),
        ("test:hidden", "hidden"),
    ]);
}

#[test]
fn a_wrong_word_is_refused_before_anything_runs() {
    let project = Project::new(TASKS);
    for (line, message) in [
        (
            "status deploy",
            "usage: runner deploy <env: dev|prod> [tag=latest] [--force] [--dry-run]",
        ),
        ("status deploy dev env=prod", "the argument `env` is given twice"),
        ("status deploy dev --tag", "`--tag` needs a value"),
        ("status deploy dev force=yes", "true or false"),
        ("status greet a=b", "write name=a=…"),
        ("name=x greet", "`name=` has to follow `greet`"),
        ("status CC=clang", "no variable or argument is named `CC`"),
        ("status 'nothing:*'", "no task matches `nothing:*`"),
        ("status -x", "runner status -- -x"),
    ] {
        project.sh(&format!("runner {line}")).exits(2).stdout_is("").stderr_has(message);
    }
}
