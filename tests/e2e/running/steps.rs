//! `run`, `call`, `finally` and `into`, and what a run exits with.

use crate::support::Project;

#[test]
fn steps_run_in_order_and_the_first_failure_ends_the_task() {
    let project = Project::new(r#"task t { run "echo 1"; run "echo 2; exit 7"; run "echo 3"; }"#);
    project.run(&["t"]).exits(7).stdout_is("1\n2\n").stderr_has("`t` failed with exit code 7");
}

#[test]
fn commands_are_echoed_to_stderr_unless_silent() {
    let project = Project::new(r#"task t "echo hello""#);
    project.run(&["t"]).prints("hello\n").stderr_has("echo hello");
    project.run(&["-s", "t"]).prints("hello\n").stderr_is("");
}

#[test]
fn a_script_has_one_shell_that_stops_at_the_first_error() {
    let kdl = r#"
        task t {
            run """
                cd sub
                cat name
                false
                echo unreached
                """
        }
        task u { run "cd sub"; run "cat name"; }"#;
    let project = Project::new(kdl).file("sub/name", "inner\n").file("name", "outer\n");
    project.run(&["t"]).exits(1).stdout_is("inner\n");
    project.run(&["u"]).prints("outer\n");
}

#[test]
fn exit_codes_are_those_that_a_shell_would_give() {
    let kdl = r#"
        task missing "no-such-program --flag"
        task plain-file "./data"
        task killed "kill -KILL $$"
        task highest "exit 255""#;
    let project = Project::new(kdl).file("data", "");
    project.run(&["missing"]).exits(127).stderr_has("no-such-program");
    project.run(&["plain-file"]).exits(126);
    project.run(&["killed"]).exits(137).stderr_has("KILL");
    project.run(&["highest"]).exits(255);
}

#[test]
fn a_lone_task_reads_standard_input() {
    Project::new(r#"task t "tr a-z A-Z""#).stdin("quiet\n").run(&["t"]).prints("QUIET\n");
}

#[test]
fn ignore_error_passes_over_that_step_alone() {
    let kdl = r#"task t { run "exit 3" ignore-error=#true; run "echo on"; run "exit 4"; }"#;
    Project::new(kdl).run(&["t"]).exits(4).stdout_is("on\n");
}

#[test]
fn into_keeps_trimmed_stdout_and_lets_stderr_through() {
    let kdl = r#"
        vars { file "app-<< version >>.tar"; version "none"; }
        task t {
            run "echo '  1.2 rc  '; echo aside >&2" into=version
            run "printf '[%s]' << version >> << file >>"
        }
        task u "echo << file >>""#;
    let output = Project::new(kdl).run(&["-s", "t", "u"]);
    output.prints("[1.2 rc][app-1.2 rc.tar]app-none.tar\n").stderr_has("aside");
}

#[test]
fn into_refuses_output_that_is_no_text_or_has_no_end() {
    let kdl = r#"
        task binary { run "cat bytes" into=x; run "echo << x >>"; }
        task endless { run "yes" into=x; run "echo << x >>"; }"#;
    let project = Project::new(kdl).file("bytes", [0xff]);
    project.run(&["binary"]).exits(1).stdout_is("").stderr_has("not UTF-8");
    project.run(&["endless"]).exits(1).stdout_is("").stderr_has("16 MiB");
}

#[test]
fn a_call_runs_each_time_in_its_place_and_its_needs_once() {
    let kdl = r#"
        task base "echo base"
        task greet { needs base; arg who default="all"; run "echo hi << who >>"; }
        task t {
            call greet
            run "echo you" into=name
            call greet who="<< name >>"
            call greet
            run "echo end"
        }"#;
    Project::new(kdl).run(&["t"]).prints("base\nhi all\nhi you\nhi all\nend\n");
}

#[test]
fn a_failed_call_fails_the_caller_with_its_code() {
    let kdl = r#"
        task inner "exit 9"
        task t { call inner; run "echo unreached"; finally "echo cleaned"; }"#;
    Project::new(kdl).run(&["t"]).exits(9).stdout_is("cleaned\n").stderr_has("`inner` failed");
}

#[test]
fn a_computed_argument_has_to_be_one_of_the_choices() {
    let kdl = r#"
        task deploy { arg to choices="dev prod"; run "echo << to >>"; }
        task t { run "echo moon" into=x; call deploy to="<< x >>"; }"#;
    Project::new(kdl).run(&["t"]).exits(2).stdout_is("").stderr_has("moon").stderr_has("prod");
}

#[test]
fn finally_runs_last_after_success_failure_and_timeout() {
    let kdl = r#"
        task t {
            arg script
            timeout "<>"
            finally "echo first"
            run "<< script | raw >>"
            finally "echo second"
        }"#;
    let project = Project::new(&kdl.replace("<>", "1h"));
    project.run(&["t", "echo step"]).prints("step\nfirst\nsecond\n");
    project.run(&["t", "exit 3"]).exits(3).stdout_is("first\nsecond\n");
    let project = Project::new(&kdl.replace("<>", "50ms"));
    project.run(&["t", "sleep 600"]).exits(124).stdout_is("first\nsecond\n");
}

#[test]
fn a_failed_finally_fails_a_success_but_hides_no_failure() {
    let kdl = r#"
        task t { arg code; run "exit << code >>"; finally "exit 5"; finally "echo still"; }
        task lenient { run "true"; finally "exit 5" ignore-error=#true; }"#;
    let project = Project::new(kdl);
    project.run(&["t", "0"]).exits(5).stdout_is("still\n");
    project.run(&["t", "3"]).exits(3).stdout_is("still\n").stderr_has("exit code 5");
    project.run(&["lenient"]).succeeds();
}

#[test]
fn finally_is_left_out_when_the_task_never_started() {
    let kdl = r#"
        task bad "false"
        task t { needs bad; run "true"; finally "echo cleaned"; }"#;
    Project::new(kdl).run(&["t"]).exits(1).stdout_is("");
}

#[test]
fn finally_sees_what_earlier_steps_kept() {
    let kdl = r#"
        task t { run "mktemp" into=file; run "false"; finally "rm << file >>; echo gone"; }
        task early { run "exit 6"; run "mktemp" into=file; finally "echo rm << file >>"; }"#;
    let project = Project::new(kdl);
    project.run(&["t"]).exits(1).stdout_is("gone\n");
    project.run(&["early"]).exits(6).stdout_is("").stderr_has("`file` has no value yet");
}

#[test]
fn a_dry_run_prints_the_commands_in_order_and_runs_none() {
    let kdl = r#"
        task first "touch a"
        task t {
            needs first
            confirm "Sure?"
            require sh="touch b"
            run "touch c" into=x
            run "touch << x >>"
            finally "touch d"
        }
        task after { on "command_success:t"; run "touch e"; }"#;
    let project = Project::new(kdl);
    let commands = "# first\ntouch a\n# t\ntouch c\ntouch '<x>'\ntouch d\n# after\ntouch e\n";
    project.run(&["-n", "t"]).prints(commands);
    project.sh("ls -A").prints("runner.kdl\n");
}
