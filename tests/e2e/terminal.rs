//! What a user sees on a terminal, and what tasks can do with it.

use crate::support::{Project, Terminal};

const WAITING: &str = r#"
task all { needs build test }
task build "echo compiling; ./await built"
task test "echo testing; ./await tested"
"#;

fn bars(screen: &str) -> Vec<&str> {
    screen.lines().filter(|row| row.contains("──") || row.contains("━━")).collect()
}

fn wait_for_bars(terminal: &Terminal, count: usize) {
    terminal.wait_until(&format!("{count} bars show"), |screen| bars(screen).len() == count);
}

fn open_gates(project: &Project) {
    ["built", "tested", "go"].iter().for_each(|gate| project.write(gate, ""));
}

fn assert_left_clean(terminal: &Terminal) {
    let (screen, emulated) = (terminal.screen(), terminal.emulated());
    assert!(bars(&screen).is_empty(), "{screen}");
    assert!(terminal.modes_are_restored() && !emulated.hide_cursor());
    assert_eq!(emulated.fgcolor(), vt100::Color::Default);
}

#[test]
fn overlapping_tasks_have_a_bar_each_and_one_overall() {
    for columns in [80, 40] {
        let project = Project::gated(WAITING);
        let terminal = project.terminal(&["all"], columns);
        terminal.wait_for("build │ compiling");
        terminal.wait_for("test  │ testing");
        terminal.wait_until("each task has a bar", |screen| {
            let names = bars(screen).into_iter().filter_map(|row| row.split(' ').next());
            names.eq(["build", "test", "0/3"])
        });
        project.write("built", "");
        terminal.wait_for("\n1/3 ");
        open_gates(&project);
        terminal.wait().succeeds().stdout_has("test  │ testing\n").stdout_has("\n✓ 3 tasks in");
        assert_left_clean(&terminal);
    }
}

#[test]
fn a_bar_shows_the_end_that_history_expects() {
    let project = Project::gated(WAITING).file("built", "");
    project.run(&["build"]).succeeds();
    project.remove("built");
    let terminal = project.terminal(&["all"], 80);
    terminal.wait_until("only build has an estimate", |screen| {
        let estimated = bars(screen).into_iter().filter(|row| row.contains(" / ~"));
        bars(screen).len() == 3 && estimated.map(|row| &row[..5]).eq(["build"])
    });
}

#[test]
fn tasks_beyond_the_rows_are_counted() {
    let items: String = (0..30).map(|number| format!(" \"{number}\"")).collect();
    let project = Project::new(&format!("task t {{ each{items}; run \"sleep 600\" }}"));
    let terminal = project.terminal(&["-j", "30", "t"], 40);
    terminal.wait_for("and 19 more\n0/30");
    terminal.send("\x03");
    terminal.wait().exits(130);
}

#[test]
fn bars_follow_a_resize() {
    let project = Project::gated(WAITING);
    let terminal = project.terminal(&["all"], 40);
    wait_for_bars(&terminal, 3);
    terminal.resize(80);
    terminal.wait_until("the bars grow", |screen| {
        bars(screen).first().is_some_and(|row| row.chars().count() > 60)
    });
    open_gates(&project);
    terminal.wait().succeeds();
    assert_left_clean(&terminal);
}

#[test]
fn a_service_is_shown_as_up() {
    let project =
        Project::gated(r#"service db "./await never"; task test { needs db; run "./await go" }"#);
    let terminal = project.terminal(&["test"], 80);
    terminal.wait_for("db   ● up");
    open_gates(&project);
    terminal.wait().stdout_lacks("● up").stdout_lacks("cancelled").succeeds();
}

#[test]
fn a_dumb_terminal_and_a_pipeline_get_no_bars() {
    let kdl = r#"task a "printf asks; ./await go"; task b "./await go""#;
    let project = Project::gated(kdl).env("TERM", "dumb");
    let dumb = project.terminal(&["-p", "a", "b"], 80);
    let other = Project::gated(kdl);
    let piped = other.terminal_running("sh", &["-c", "runner --color never -p a b | cat"], 80);
    for (project, terminal, shown) in [(project, dumb, "a │ asks"), (other, piped, "[a] asks")] {
        // Later than the first frame would be.
        terminal.wait_for(shown);
        open_gates(&project);
        terminal.wait().succeeds();
        assert!(!terminal.raw().contains('\x1b'), "{:?}", terminal.raw());
    }
}

#[test]
fn an_interrupt_while_bars_are_drawn_leaves_the_terminal_as_it_was() {
    let project = Project::gated(WAITING);
    let terminal = project.terminal(&["all"], 80);
    wait_for_bars(&terminal, 3);
    terminal.send("\x03");
    terminal.wait().exits(130).stdout_has("cancelled");
    assert_left_clean(&terminal);
}

#[test]
fn a_crash_while_bars_are_drawn_leaves_the_cursor_and_modes() {
    let project = Project::gated(WAITING);
    let terminal = project.terminal(&["all"], 80);
    wait_for_bars(&terminal, 3);
    crate::support::signal(terminal.pid(), libc::SIGKILL);
    terminal.wait().exits(137);
    assert!(terminal.modes_are_restored() && !terminal.emulated().hide_cursor());
}

#[test]
fn a_lone_task_can_set_modes_and_read_the_terminal() {
    let project = Project::new(
        r#"task a "stty sane; printf 'Name? '; read -r x < /dev/tty; read -r y; echo got $x $y""#,
    );
    let terminal = project.terminal(&["-s", "a"], 80);
    terminal.wait_for("Name?");
    terminal.send("one\rtwo\r");
    terminal.wait().succeeds().stdout_has("got one two");
}

#[test]
fn modes_come_back_after_a_task_is_stopped_in_raw_mode() {
    let project = Project::gated(r#"task a "stty raw -echo; touch raw; ./await never""#);
    let terminal = project.terminal(&["a"], 80);
    project.wait_for_file("raw");
    crate::support::signal(terminal.pid(), libc::SIGTERM);
    terminal.wait().exits(143);
    assert!(terminal.modes_are_restored());
}

#[test]
fn a_captured_prompt_appears_and_ends_as_a_whole_line() {
    let project = Project::gated(
        r#"task a "printf 'Name? '; ./await go; echo Kim"; task b "./await built; echo between""#,
    );
    let terminal = project.terminal(&["-p", "a", "b"], 80);
    terminal.wait_for("a │ Name?");
    project.write("built", "");
    terminal.wait_for("b │ between");
    open_gates(&project);
    terminal.wait().succeeds().stdout_has("b │ between\na │ Name? Kim\n");
}

#[test]
fn a_captured_tool_keeps_its_colour_and_knows_the_width_left() {
    let project = Project::new(
        r#"task a "[ -t 1 ] && printf '\\033[31m'; stty size <&2; echo next"; task b "echo b""#,
    );
    let terminal = project.terminal(&["-s", "--output", "prefix", "a", "b"], 60);
    terminal.wait().prints("a │ 24 56\na │ next\nb │ b\n");
    let screen = terminal.emulated();
    let is_red = |row, column| screen.cell(row, column).unwrap().fgcolor() == vt100::Color::Idx(1);
    assert_eq!(
        [is_red(0, 4), is_red(1, 0), is_red(1, 4), is_red(2, 4)],
        [true, false, true, false]
    );
}

#[test]
fn no_color_is_obeyed_on_a_terminal() {
    let project = Project::new(r#"task a "echo x""#).env("NO_COLOR", "1");
    let terminal = project.terminal(&["--output", "prefix", "a"], 80);
    terminal.wait().succeeds();
    assert!(terminal.raw().contains("a │ $ echo x\r\n"), "{:?}", terminal.raw());
}

#[test]
fn a_captured_task_cannot_wreck_the_screen() {
    let project = Project::new(
        r#"task a "echo first; printf '\\033[2J\\033[H\\033[?25l1%%\\r99%%\\033[3A\\r\\033[Kdone\\n'""#,
    );
    let terminal = project.terminal(&["-s", "--output", "prefix", "a"], 80);
    terminal.wait().prints("a │ first\na │ done\n");
    assert_left_clean(&terminal);
}

#[test]
fn a_captured_task_that_reads_the_terminal_is_reported_by_name() {
    let wrapped = cfg!(target_os = "linux").then_some("timeout 600 cat /dev/tty; true");
    for reader in ["read x < /dev/tty", "cat /dev/tty; true"].into_iter().chain(wrapped) {
        let project = Project::gated(&format!(r#"task asks "{reader}"; task other "true""#));
        let output = project.terminal(&["-s", "-p", "asks", "other"], 120).wait().exits(1);
        output.stdout_has("`asks`").stdout_has("`interactive`");
    }
}

#[test]
fn an_interactive_task_has_the_terminal_to_itself() {
    let project = Project::gated(&format!(
        r#"{WAITING}
        task ask {{ needs build; interactive; run "printf 'Name? '; read -r x; printf \"got $x\"" }}
        task next {{ needs ask; run "./await go" }}
        task too {{ needs ask; run "./await go" }}"#
    ));
    let terminal = project.terminal(&["-p", "next", "too", "test"], 80);
    wait_for_bars(&terminal, 3);
    ["built", "tested"].iter().for_each(|gate| project.write(gate, ""));
    terminal.wait_until("only the question shows", |screen| screen.ends_with("\nName?"));
    terminal.send("Kim\r");
    wait_for_bars(&terminal, 3);
    open_gates(&project);
    terminal.wait().succeeds().stdout_has("Name? Kim\ngot Kim\n");
}

#[test]
fn confirm_asks_clear_of_the_bars_and_obeys_the_answer() {
    for (answer, code) in [("y\r", 0), ("n\r", 1), ("\x03", 130)] {
        let project = Project::gated(
            r#"
            task all { needs build late }
            task build "./await built"
            task ship { on "command_success:build"; confirm "Really ship?"; run "touch shipped" }
            task late "./await go; echo later; touch spoke"
            "#,
        );
        let terminal = project.terminal(&["all"], 80);
        wait_for_bars(&terminal, 3);
        project.write("built", "");
        terminal.wait_for("Really ship? [y/N]");
        open_gates(&project);
        project.wait_for_file("spoke");
        assert!(terminal.screen().ends_with("\nReally ship? [y/N]"), "{}", terminal.screen());
        terminal.send(answer);
        terminal.wait().exits(code).stdout_has("late  │ later\n");
        assert_eq!(project.exists("shipped"), code == 0);
        assert!(terminal.modes_are_restored());
    }
}
