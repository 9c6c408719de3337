use std::fs;
use std::os::unix::fs::PermissionsExt;

use super::*;
use crate::exec::local::plain;

#[tokio::test]
async fn skipping_the_shell_never_changes_what_a_command_does() {
    let temp = tempfile::tempdir().unwrap();
    let cwd = temp.path().canonicalize().unwrap();
    fs::create_dir(cwd.join("bin")).unwrap();
    for (name, mode, text) in [
        ("show", 0o755, "#!/bin/sh\nprintf '[%s]' \"$0\" \"$@\" \"$PWD\""),
        ("bare", 0o755, "echo no interpreter line"),
        ("locked", 0o644, "echo never"),
        ("echo", 0o755, "#!/bin/sh\nexit 9"),
    ] {
        // Written by a child, since a descriptor open here could make the file busy for exec.
        let path = cwd.join("bin").join(name);
        let mut write = std::process::Command::new("sh");
        write.args(["-c", r#"printf %s "$1" > "$0""#]).arg(&path).arg(text).status().unwrap();
        fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
    }
    let path = "bin:/usr/bin:/bin";
    let scripts = [
        "show a  b\t-c=d é\n",
        "show 'a  b' \"c'd\" '' e'f'\"g\" '$x\\'",
        "show \"$PWD\" ~ * a\\ b #c",
        "show a\nshow b",
        "show 'open",
        "show {a,b} a;show b",
        "A=1 show",
        "'show' a\r",
        "bare",
        "locked",
        "bin/locked",
        "./bin",
        "missing",
        "./missing",
        "echo -e a",
        "'echo' a",
        "exit 3",
        "cd bin",
        "if",
        "",
        "''",
        "printenv PWD",
        "ls missing",
        "false",
        "-x",
    ];
    for script in scripts {
        let mut real = std::process::Command::new("sh");
        let real = real.args(["-ec", script]).current_dir(&cwd).env_clear().env("PATH", path);
        let real = real.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        let expected =
            (Exit::code(real.status.code().unwrap()), text(real.stdout), text(real.stderr));
        let mut command = Command::new(script, &cwd);
        command.base_env = Some([("PATH".into(), path.into())].into());
        assert_eq!(finish(command).await, expected, "{script:?}");
    }
}

#[test]
fn only_plain_words_go_without_a_shell() {
    assert_eq!(plain::words("cc -o 'a b' x.c\n").unwrap(), ["cc", "-o", "a b", "x.c"]);
    for script in ["echo a", "while", "a $b", "a | b", "a > b", "A=1 b", "a\nb", "a 'b"] {
        assert_eq!(plain::words(script), None, "{script:?}");
    }
}

#[tokio::test]
async fn a_later_variable_wins_over_earlier_and_inherited_ones() {
    let mut command = Command::new("/usr/bin/env", "/usr/./bin/..");
    command.base_env = Some([("A".into(), "0".into()), ("B".into(), "kept".into())].into());
    command.env = vec![("A".into(), "1".into()), ("A".into(), "2".into())];
    let (_, stdout, _) = finish(command).await;
    let mut lines: Vec<_> =
        stdout.lines().filter(|line| line.starts_with(['A', 'B', 'P'])).collect();
    lines.sort_unstable();
    assert_eq!(lines, ["A=2", "B=kept", "PWD=/usr"]);
}

#[tokio::test]
async fn an_interpreter_line_picks_the_program_and_its_file_is_removed() {
    let (exit, stdout, _) = finish(sh("#!/usr/bin/env sh\necho \"$0\"; exit 4")).await;
    assert_eq!(exit, Exit::code(4));
    assert!(stdout.contains("runner-") && !fs::exists(stdout.trim()).unwrap());
}

#[tokio::test]
async fn a_script_too_long_for_an_argument_still_stops_at_its_first_failure() {
    let script = format!("# {}\necho ran; false; echo went on", "x".repeat(300_000));
    assert_eq!(finish(sh(&script)).await, (Exit::code(1), "ran\n".into(), String::new()));
}

#[tokio::test]
async fn what_prevents_a_start_is_named() {
    for (command, named) in [
        (Command { shell: vec!["no-such-shell".into()], ..sh("a") }, "shell `no-such-shell`"),
        (Command { shell: Vec::new(), ..sh("a") }, "no shell"),
        (sh("#!/no/python\n"), "interpreter `/no/python`"),
        (sh("#!\n"), "no interpreter"),
        (Command::new("ls", "/no/folder"), "folder /no/folder"),
        (sh("ls '\0'"), "NUL"),
        (Command { env: vec![("A=B".into(), "c".into())], ..sh("ls") }, "\"A=B\""),
    ] {
        let detail = finish(command).await.0.detail.unwrap();
        assert!(detail.contains(named), "{detail}");
    }
}

#[tokio::test]
async fn a_closed_pipe_ends_its_writer_quietly() {
    assert_eq!(finish(sh("yes | head -1")).await, (Exit::code(0), "y\n".into(), String::new()));
}
