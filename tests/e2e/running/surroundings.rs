//! A command's environment, folder and interpreter, and whether it runs at all.

use crate::support::{Project, require_program};

#[test]
fn env_wins_over_the_real_environment_and_that_over_dotenv() {
    let kdl = r#"
        dotenv ".env" ".env.later" ".env.absent"
        env { D "file"; E "file"; }
        task t { env { E "task"; }; run "echo $A $B $C $D $E"; }"#;
    let project = Project::new(kdl)
        .file(".env", "A=first\nB=first\nC=first\nD=first\n")
        .file(".env.later", "B=later\nC=later\n");
    project.env("C", "real").env("D", "real").run(&["t"]).prints("first later real file task\n");
}

#[test]
fn a_tasks_environment_reaches_neither_its_needs_nor_its_callees() {
    let kdl = r#"
        task show "echo ${A-unset} ${B-unset}"
        task t { env { A 1; }; dotenv "own.env"; needs show; call show; run "echo $A $B"; }"#;
    let project = Project::new(kdl).file("own.env", "B=2");
    project.run(&["t"]).prints("unset unset\nunset unset\n1 2\n");
}

#[test]
fn a_required_dotenv_file_has_to_exist_when_its_task_starts() {
    let kdl = r#"
        task make "echo A=made > stage.env"
        task t { arg stage; dotenv "<< stage >>.env" required=#true; run "echo $A"; }"#;
    let project = Project::new(kdl);
    project.run(&["t", "stage"]).exits(2).stdout_is("").stderr_has("stage.env");
    project.run(&["make", "t", "stage"]).prints("made\n");
}

#[test]
fn a_bad_dotenv_line_stops_the_run_before_anything_starts() {
    let kdl = r#"
        task first "echo ran"
        task second { dotenv "own.env"; run "true"; }
        task t { needs first second; }"#;
    let project = Project::new(kdl).file("own.env", "A=1\nnot an assignment\n");
    for goals in [&["first", "second"][..], &["t"]] {
        project.run(goals).exits(2).stdout_is("").stderr_has("own.env:2");
    }
}

#[test]
fn an_entry_of_env_sees_those_before_it_and_a_variable_sees_none() {
    let kdl = r#"
        dotenv ".env"
        vars { seen "<< env.LIST >>+<< env.DOT >>"; }
        env { LIST "<< env.LIST >>:file"; COPY "<< env.LIST >>"; }
        task t {
            env { LIST "<< env.LIST >>:task"; }
            run "echo $LIST $COPY << env.LIST >> << seen >>"
        }"#;
    let project = Project::new(kdl).file(".env", "DOT=dot").env("LIST", "real");
    project.run(&["t"]).prints("real:file:task real:file real:file:task real+dot\n");
}

#[test]
fn programs_are_found_on_the_path_that_env_sets() {
    let kdl = r#"
        env { PATH "<< root >>/bin:<< env.PATH >>"; }
        task t "tool""#;
    Project::new(kdl).script("bin/tool", "#!/bin/sh\necho found").run(&["t"]).prints("found\n");
}

#[test]
fn commands_are_told_their_task_run_and_event() {
    let kdl = r#"
        task a "echo $RUNNER_TASK [$RUNNER_EVENT]; echo $RUNNER_RUN_ID > id"
        task b { on "command_success:a"; run "echo $RUNNER_TASK [$RUNNER_EVENT]"; }"#;
    let project = Project::new(kdl).env("RUNNER_EVENT", "of an outer runner");
    project.run(&["a"]).prints("a []\nb [command_success:a]\n");
    assert_eq!(project.history("a")[0]["id"], project.lines("id")[0]);
}

#[test]
fn a_task_runs_in_its_files_folder_or_its_cwd() {
    let kdl = r#"
        include "lib"
        task here "pwd -P"
        task there { arg dir; cwd "<< dir >>"; run "printenv PWD"; }
        task called-from { cwd "<< invocation_dir >>"; run "pwd -P"; }"#;
    let project = Project::new(kdl).file("lib/runner.kdl", r#"task here "pwd -P""#);
    project.write("a b/keep", "");
    let root = project.root().display();
    let output = project.run_in("a b", &["here", "lib:here", "there", "lib", "called-from"]);
    output.prints(&format!("{root}\n{root}/lib\n{root}/lib\n{root}/a b\n"));
    project.run(&["there", "nowhere"]).exits(1).stderr_has("nowhere");
}

#[test]
fn the_shell_is_the_tasks_or_else_the_files() {
    let kdl = r#"
        shell "echo" "file"
        task a "one two"
        task b { shell "echo" "task"; run "three"; }
        task c { shell "no-such-shell" "-c"; run "true"; }"#;
    let project = Project::new(kdl);
    project.run(&["a", "b"]).prints("file one two\ntask three\n");
    project.run(&["c"]).exits(1).stderr_has("no-such-shell");
}

#[test]
fn a_shebang_picks_the_interpreter_and_leaves_no_file() {
    if !require_program("python3") {
        return;
    }
    let kdl = r#"
        task t {
            arg text
            run """
                #!/usr/bin/env python3
                import sys
                print(<< text | tojson >>, sys.stdin.read())
                sys.exit(3)
                """
        }"#;
    let project = Project::new(kdl).stdin("input");
    project.run(&["t", "a \"b\" \\n"]).exits(3).stdout_is("a \"b\" \\n input\n");
    project.sh("ls -A $TMPDIR").prints("");
}

#[test]
fn a_task_for_another_system_is_skipped_with_its_needs() {
    let kdl = r#"
        task tool "echo tool"
        task foreign { os windows; needs tool; run "echo foreign"; }
        task native { os linux macos; needs foreign; run "echo native"; }"#;
    let project = Project::new(kdl);
    project.run(&["native"]).prints("native\n");
    project.run(&["foreign"]).prints("").stderr_has("windows");
}

#[test]
fn confirm_without_a_terminal_fails_before_the_needs_unless_yes_is_given() {
    let kdl = r#"
        task backup "echo backup"
        task drop { needs backup; confirm "Drop it?"; run "echo dropped"; }"#;
    let project = Project::new(kdl).stdin("y\n");
    project.run(&["drop"]).exits(1).stdout_is("").stderr_has("--yes");
    project.run(&["--yes", "drop"]).prints("backup\ndropped\n");
}
