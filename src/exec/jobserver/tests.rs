use std::process::{Command, Stdio};

use super::*;

fn take_all(jobserver: &Jobserver) -> usize {
    std::iter::repeat_with(|| jobserver.try_acquire()).take_while(|&taken| taken).count()
}

fn client_of(server: &Jobserver) -> Jobserver {
    Jobserver::join(&server.env()[0].1).unwrap()
}

/// `make` for this makefile, or `None` if the test has to be skipped.
fn make(folder: &std::path::Path, makefile: &str) -> Option<Command> {
    if Command::new("make").arg("--version").stdout(Stdio::null()).status().is_err() {
        assert!(std::env::var_os("CI").is_none(), "make is missing");
        eprintln!("skipped: make is missing");
        return None;
    }
    std::fs::write(folder.join("Makefile"), makefile).unwrap();
    let mut make = Command::new("make");
    make.arg("-s").current_dir(folder).env_remove("MAKEFLAGS").env_remove("CARGO_MAKEFLAGS");
    Some(make)
}

#[test]
fn the_last_address_before_the_variables_counts() {
    let flags = "k -j4 --jobserver-fds=3,4 --jobserver-auth=fifo:/a\\ b -- --jobserver-auth=5,6";
    assert_eq!(flags::address(flags), Some(Address::Fifo("/a b".into())));
    assert_eq!(flags::address(" --jobserver-auth=3,4"), Some(Address::Pipe(3, 4)));
    assert_eq!(flags::address("--jobserver-auth=3,4 --jobserver-auth=-2,-2"), None);
}

#[test]
fn serving_keeps_the_other_flags() {
    assert_eq!(
        flags::serving("ks -j 9 --jobserver-auth=3,4 -I a\\ b -- A=-j1", 2, (7, 8)),
        "ks -I a\\ b -j2 --jobserver-fds=7,8 --jobserver-auth=7,8 -- A=-j1"
    );
}

#[test]
fn an_address_that_is_no_jobserver_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let (reader, writer) = io::pipe().unwrap();
    let our_own_pipe = format!("{},{}", reader.as_raw_fd(), writer.as_raw_fd());
    for address in ["9998,9999", "3", &our_own_pipe, &format!("fifo:{}", file.path().display())] {
        assert!(Jobserver::join(&format!("--jobserver-auth={address}")).is_none(), "{address}");
    }
}

#[test]
fn a_named_pipe_gets_back_the_bytes_that_were_taken() {
    let temp = tempfile::tempdir().unwrap();
    let path = temp.path().join("fifo");
    assert!(Command::new("mkfifo").arg(&path).status().unwrap().success());
    let mut fifo = File::options().read(true).write(true).open(&path).unwrap();
    fifo.write_all(b"ab").unwrap();
    let client = Jobserver::join(&format!("--jobserver-auth=fifo:{}", path.display())).unwrap();
    assert_eq!(take_all(&client), 2);
    client.release();
    drop(client);
    let mut back = [0; 2];
    fifo.read_exact(&mut back).unwrap();
    assert_eq!(&back, b"ba");
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_waiter_wakes_for_a_token_and_lost_ones_are_made_up() {
    use futures_util::FutureExt;
    let server = Jobserver::serve(4).unwrap();
    let client = client_of(&server);
    assert_eq!(take_all(&client), 3);
    assert!(server.readable().now_or_never().is_none());
    client.release();
    server.readable().await;
    assert_eq!(take_all(&server), 1);
    assert!(server.readable().now_or_never().is_none());
    client.held().clear();
    server.reclaim();
    assert_eq!(take_all(&server), 2);
}

#[test]
fn make_takes_our_tokens_and_gives_them_back() {
    let temp = tempfile::tempdir().unwrap();
    // Each job waits for the other, so they succeed only side by side.
    let makefile = "all: a b\na b:\n\ttouch $@; for i in `seq 3000`; do \
        [ -e a -a -e b ] && exit; sleep 0.01; done; false\n";
    let Some(mut make) = make(temp.path(), makefile) else { return };
    let server = Jobserver::serve(2).unwrap();
    let output = make.envs(server.env()).output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
    assert_eq!(take_all(&server), 1);
}

#[cfg(target_os = "linux")]
#[test]
fn a_recipe_of_make_shares_its_tokens() {
    if std::env::var_os("RUNNER_TEST_UNDER_MAKE").is_some() {
        return assert_eq!(take_all(&Jobserver::from_env().unwrap()), 2);
    }
    let temp = tempfile::tempdir().unwrap();
    let recipe = "all:\n\t+\"$$RUNNER_TEST_UNDER_MAKE\" a_recipe_of_make_shares_its_tokens\n";
    let Some(mut make) = make(temp.path(), recipe) else { return };
    make.arg("-j3").env("RUNNER_TEST_UNDER_MAKE", std::env::current_exe().unwrap());
    let output = make.output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
    // make complains there of tokens that did not come back.
    assert_eq!(output.stderr, b"");
}
