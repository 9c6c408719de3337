//! What reaches pipes and files.

use crate::support::{Output, Project};

/// Both print while the other runs, and `a` ends first.
const PAIR: &str = r#"
task a "echo a1; touch a1; ./await b1; echo a2; echo a3 >&2"
task b "./await a1; echo b1; touch b1; ./await a-ended; echo b2"
task after { on "command_finished:a"; run "touch a-ended" }
"#;

const ONE_FAILS: &str = r#"
task all { needs noisy broken }
task noisy "./await failed; seq 100"
task broken "seq 30; echo the reason >&2; exit 3"
task after { on "command_failed:broken"; run "touch failed" }
"#;

fn lines_of<'a>(text: &'a str, prefix: &str) -> Vec<&'a str> {
    text.lines().filter_map(|line| line.strip_prefix(prefix)).collect()
}

fn joined(project: &Project, arguments: &str) -> Output {
    project.sh(&format!("runner {arguments} 2>&1"))
}

#[test]
fn a_lone_task_has_stdout_to_itself_and_is_echoed_unless_silent() {
    let project = Project::new(r#"task a "printf 'one\\r\\033[1m'; cat""#).stdin("two");
    let echo = "$ printf 'one\\r\\033[1m'; cat\n";
    project.run(&["a"]).prints("one\r\x1b[1mtwo").stderr_is(echo);
    project.run(&["-s", "a"]).prints("one\r\x1b[1mtwo").stderr_is("");
}

#[test]
fn each_echo_comes_before_its_commands_output() {
    let project = Project::new(r#"task a { run "echo 1"; run "echo 2\necho 3" }"#);
    joined(&project, "a").prints("$ echo 1\n1\n$ echo 2\n  echo 3\n2\n3\n");
}

#[test]
fn a_lone_task_that_is_read_along_is_passed_on_unchanged() {
    let project = Project::new(
        r#"task a { timeout idle="1m"; run "printf 'x\\r\\033[1m'"; run "printf y; printf z >&2" }"#,
    );
    project.run(&["-s", "a"]).prints("x\r\x1b[1my").stderr_is("z");
}

#[test]
fn output_from_the_cache_looks_as_it_did_when_it_ran() {
    let project = Project::new(
        r#"
        jobs 2
        task a { sources "in"; outputs "a"; cache; run "cp in a; echo a >> ran; cat in" }
        task b { sources "in"; outputs "b"; cache; run "cp in b; echo b >> ran; cat in" }
        "#,
    );
    for content in ["1\n", "2\n", "1\n"] {
        project.write("in", content);
        project.run(&["a"]).prints(content);
    }
    for content in ["3\n", "4\n", "3\n"] {
        project.write("in", content);
        let output = project.run(&["-p", "a", "b"]).stdout_has(&format!("[a] {content}"));
        output.stdout_has(&format!("[b] {content}"));
    }
    assert_eq!(project.lines("ran").len(), 6);
}

#[test]
fn overlapping_lines_are_labelled_and_stay_on_their_streams() {
    let output = Project::gated(PAIR).run(&["-p", "a", "b"]).succeeds();
    assert_eq!(lines_of(&output.stdout, "[a] "), ["a1", "a2"]);
    assert_eq!(lines_of(&output.stdout, "[b] "), ["b1", "b2"]);
    assert_eq!(output.stdout.lines().count(), 4);
    let output = output.stderr_has("[a] a3\n").stderr_has("[b] $ ./await a1;");
    output.stderr_has("✓ 3 tasks in ").stderr_has("3 succeeded").stderr_lacks("\x1b");
}

#[test]
fn a_flood_of_lines_from_two_tasks_arrives_whole() {
    let project = Project::gated(r#"task n { each "x" "y"; run "seq 50000" }"#);
    let output = project.run(&["n"]).succeeds();
    let numbers: Vec<_> = (1..=50_000).map(|number| number.to_string()).collect();
    for item in ["x", "y"] {
        let own = output.stdout.lines().filter(|line| line.contains(item));
        assert!(own.map(|line| line.rsplit(' ').next().unwrap()).eq(&numbers));
    }
}

#[test]
fn order_between_stdout_and_stderr_is_kept_when_both_go_to_one_place() {
    let project =
        Project::new(r#"task a "for n in $(seq 200); do echo $n >&$((n % 2 + 1)); done""#);
    let numbered = |prefix: &str| (1..=200).map(|n| format!("{prefix}{n}\n")).collect::<String>();
    joined(&project, "-s --output prefix a").prints(&numbered("[a] "));
    joined(&project, "-s --output group a").stdout_has(&numbered(""));
}

#[test]
fn a_prompt_with_no_newline_appears_in_a_pipe() {
    let project = Project::gated(r#"task a "printf 'Name? '; ./await go; printf Kim""#);
    let running = project.spawn(&["-s", "--output", "prefix", "a"]);
    running.wait_for("[a] Name? ");
    project.write("go", "");
    running.wait().prints("[a] Name? Kim\n");
}

#[test]
fn a_line_without_end_is_passed_on_as_it_grows() {
    let project = Project::new(r#"task a "head -c 1000000 /dev/zero | tr '\\0' x""#);
    let line = format!("[a] {}\n", "x".repeat(1_000_000));
    assert!(project.run(&["--output", "prefix", "a"]).succeeds().stdout == line);
}

#[test]
fn a_pipe_gets_no_terminal_and_colour_only_on_request() {
    let kdl = r#"task a "[ ! -t 1 ]; printf '1%%\\r\\033[31mred\\033[0m\\n'""#;
    let run = |project: Project, extra: &[&str]| {
        project.run(&[&["--output", "prefix", "a"], extra].concat())
    };
    let forced = || Project::new(kdl).env("CLICOLOR_FORCE", "1");
    let coloured = "\x1b[36m[a]\x1b[0m \x1b[31mred\x1b[0m\n";
    run(Project::new(kdl), &[]).prints("[a] red\n").stderr_lacks("\x1b");
    run(forced(), &[]).prints(coloured).stderr_has("\x1b[2m$ ");
    run(forced().env("NO_COLOR", "1"), &[]).prints("[a] red\n");
    run(forced(), &["--color", "never"]).prints("[a] red\n");
    run(Project::new(kdl).env("NO_COLOR", "1"), &["--color", "always"]).prints(coloured);
}

#[test]
fn group_mode_shows_each_task_in_one_block() {
    let output = Project::gated(PAIR).run(&["--output", "group", "-p", "a", "b"]);
    output.prints("a1\na2\nb1\nb2\n").stderr_has("✓ a ").stderr_has("\na3\n");
}

#[test]
fn much_grouped_output_survives_with_or_without_a_temporary_folder() {
    let kdl = r#"task a "seq 60000""#;
    let expected: String = (1..=60_000).map(|number| format!("{number}\n")).collect();
    assert!(Project::new(kdl).run(&["--output", "group", "a"]).stdout == expected);
    let output = Project::new(kdl).env("TMPDIR", "/missing").run(&["--output", "group", "a"]);
    let output = output.succeeds().stderr_has("warning: cannot hold the output of a");
    assert!(output.stdout.replace("[a] ", "") == expected);
}

#[test]
fn raw_mode_adds_nothing_to_overlapping_output() {
    let output = Project::gated(PAIR).run(&["-s", "--output", "raw", "-p", "a", "b"]);
    output.prints("a1\nb1\na2\nb2\n").stderr_is("a3\n");
}

#[test]
fn failures_mode_shows_only_the_tasks_that_fail() {
    let output = Project::gated(ONE_FAILS).run(&["--output", "failures", "all"]).exits(3);
    assert_eq!(output.stdout.lines().count(), 30);
    output.stderr_has("$ seq 30").stderr_lacks("seq 100\n");
}

#[test]
fn a_failure_among_slow_noisy_tasks_is_shown_and_named_last() {
    let output = joined(&Project::gated(ONE_FAILS), "all").exits(3).stdout_has("[broken] 1\n");
    let (_, ending) = output.stdout.split_once("[noisy] 100\n").unwrap();
    for part in ["1 failed", "runner.kdl:4:", "last lines of broken:\n  │ 22\n"] {
        assert!(ending.contains(part), "{part} in {ending}");
    }
    assert!(ending.ends_with("  │ 30\n  │ the reason\n"), "{ending}");
}

#[test]
fn a_failure_shows_the_events_that_led_to_it() {
    let project = Project::new(
        r#"
        task a { emit "built" }
        task b { on "built"; run "true" }
        task c { on "command_success:b"; run "exit 7" }
        "#,
    );
    project.run(&["a"]).exits(7).stderr_has("built → command_success:b");
}

#[test]
fn the_summary_stays_short_when_many_tasks_fail() {
    let items: Vec<_> = (0..100).map(|number| format!("\"{number}\"")).collect();
    let project = Project::new(
        &format!("task t {{ each {}; run false; }}", items.join(" ")).replace("false", "\"false\""),
    );
    let output = project.run(&["-k", "t"]).exits(1).stderr_has("100 failed").stderr_has("91 more");
    let (_, ending) = output.stderr.split_once("100 tasks in").unwrap();
    assert!(ending.lines().count() < 25, "{ending}");
}

#[test]
fn a_lone_task_with_nothing_to_do_says_so() {
    let project = Project::new(r#"task a { sources "in"; run "true" }"#).file("in", "");
    project.run(&["a"]).succeeds();
    project.run(&["a"]).succeeds().stderr_is("✓ a up to date\n");
    project.run(&["-s", "a"]).succeeds().stderr_is("");
}

#[test]
fn a_reader_that_leaves_ends_the_run_quietly() {
    let project = Project::gated(r#"task a "yes"; task b "echo $$ > pid; ./await never""#);
    for (arguments, first) in [("a", "y\n"), ("-p b a", "[a] y\n")] {
        let script = format!("{{ runner -s {arguments}; echo $? > code; }} | head -1");
        project.sh(&script).prints(first).stderr_is("");
        assert_eq!(project.read("code"), "141\n");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn output_that_cannot_be_written_is_an_error() {
    let output = Project::new(r#"task a "echo x""#).sh("runner --output prefix a > /dev/full");
    output.exits(1).stderr_has("cannot write to standard output: No space left");
}

#[test]
fn github_gets_groups_and_an_annotation() {
    let project = Project::gated(ONE_FAILS).env("GITHUB_ACTIONS", "true");
    let output = project.run(&["all"]).exits(3).stdout_lacks("::");
    let output = output.stderr_has("\n::error file=runner.kdl,line=4,title=broken::");
    let groups = lines_of(&output.stderr, "::group::");
    assert_eq!(groups.len(), lines_of(&output.stderr, "::endgroup::").len());
    assert!(groups.iter().any(|title| title.contains("noisy")), "{output}");
    assert!(!groups.iter().any(|title| title.contains("broken")), "{output}");
}

#[test]
fn a_tasks_text_cannot_end_its_github_group() {
    let project = Project::new(
        r#"task a { each "x\n::error::y"; run "echo '::endgroup::'; echo '##[endgroup]'; printf z" }"#,
    );
    let output = joined(&project.env("GITHUB_ACTIONS", "true"), "--output group a").succeeds();
    assert_eq!(lines_of(&output.stdout, "::").len(), 2, "{output}");
    output.stdout_lacks("##[").stdout_has("\nz\n::endgroup::\n");
}

#[test]
fn lone_tasks_stream_into_gitlab_sections() {
    let project = Project::new(r#"task a "echo one"; task "b c" { needs a; run "echo two" }"#);
    let output = joined(&project.env("GITLAB_CI", "true"), "-s 'b c'").succeeds();
    let section = |title, text| {
        let marker = |edge| format!(r"\x1b\[0Ksection_{edge}:\d+:[\w.]+\r\x1b\[0K");
        format!("{}{title}\n{text}\n{}\n", marker("start"), marker("end"))
    };
    let expected = format!("^{}{}$", section("a", "one"), section("b c", "two"));
    assert!(regex::Regex::new(&expected).unwrap().is_match(&output.stdout), "{output:?}");
}
