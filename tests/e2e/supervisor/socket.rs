//! The socket of a supervisor that the test has started.

use std::fs::{self, Permissions};
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::Path;

use super::crashes::state;
use super::{DB, Supervised};
use crate::support::require_program;

fn connect(project: &Supervised) -> UnixStream {
    UnixStream::connect(state(project)["supervisor"]["socket"].as_str().unwrap()).unwrap()
}

#[test]
fn a_malformed_or_oversized_message_gets_an_error_and_harms_nothing() {
    let project = Supervised::new(DB);
    project.run(&["--start", "db"]).succeeds();
    let cases: [(&[u8], &str); 4] = [
        (b"hello\n", "malformed"),
        (b"RNRS\x01\0\0\0\x01\0\0\0\x7f", "malformed"),
        (b"RNRS\x01\0\0\0\xff\xff\xff\xff", "1 MiB"),
        (b"RNRS\x09\0\0\0\x01\0\0\0\0", "version 9"),
    ];
    for (message, complaint) in cases {
        let (mut stream, mut answer) = (connect(&project), Vec::new());
        stream.write_all(message).unwrap();
        stream.read_to_end(&mut answer).unwrap();
        assert!(String::from_utf8_lossy(&answer).contains(complaint), "{answer:?}");
    }
    project.run(&["--send", "db", "still here"]).succeeds();
    project.wait_for_log("db", "got still here");
}

#[test]
fn a_client_that_waits_or_stalls_holds_up_no_other() {
    let slow = r#"service slow { run "echo $$ >> pids; exec sleep 300"; ready sh="test -e go" timeout="5m" }"#;
    let project = Supervised::new(&format!("{DB}{slow}"));
    let waiting = project.spawn(&["--start", "slow"]);
    project.pid_in("pids");
    let mut stalled = connect(&project);
    stalled.write_all(b"RNRS\x01").unwrap();
    project.run(&["--start", "db"]).succeeds();
    assert_eq!(project.status_of("slow")["service"]["state"], "starting");
    project.write("go", "");
    waiting.wait().succeeds();
    project.run(&["--shutdown"]).succeeds();
}

#[test]
fn another_user_gets_no_greeting_even_where_the_permissions_would_let_them_in() {
    // Only root can act as another user.
    if !rustix::process::geteuid().is_root() || !require_program("python3") {
        return;
    }
    let project = Supervised::new(DB);
    project.run(&["--start", "db"]).succeeds();
    let socket = state(&project)["supervisor"]["socket"].as_str().unwrap().to_owned();
    let within_the_test = || Path::new(&socket).ancestors().take(4);
    let set_modes = |mode| {
        within_the_test()
            .for_each(|it| fs::set_permissions(it, Permissions::from_mode(mode)).unwrap());
    };
    let greet = "import os, socket, sys; os.setuid(int(sys.argv[2])); s = socket.socket(socket.AF_UNIX); \
                 s.connect(sys.argv[1]); print(s.recv(4))";
    set_modes(0o777);
    let heard =
        ["0", "65534"].map(|user| project.run_program("python3", &["-c", greet, &socket, user]));
    set_modes(0o700);
    assert_eq!(heard.map(|output| output.succeeds().stdout), ["b'RNRS'\n", "b''\n"]);
}

#[test]
fn a_runtime_folder_that_others_can_enter_is_refused() {
    let project = Supervised::new(DB);
    let folder = project.folder("XDG_RUNTIME_DIR").join("runner");
    fs::create_dir(&folder).unwrap();
    fs::set_permissions(&folder, Permissions::from_mode(0o755)).unwrap();
    project.run(&["--start", "db"]).exits(1).stderr_has("chmod 700");
}

#[test]
fn the_supervisor_is_found_after_a_logout_has_emptied_the_runtime_folder() {
    let project = Supervised::new(DB);
    project.run(&["--start", "db"]).succeeds();
    fs::remove_dir_all(project.folder("XDG_RUNTIME_DIR").join("runner")).unwrap();
    project.sh("XDG_RUNTIME_DIR=$TMPDIR runner --send db one").succeeds();
    project.kill_supervisor();
    project.run(&["--send", "db", "two"]).succeeds();
    project.wait_for_log("db", "got two");
}
