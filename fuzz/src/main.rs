//! One libFuzzer program for every target. `fuzz/run` builds and starts it.

#![no_main]

use std::cell::RefCell;
use std::sync::LazyLock;
use std::{env, fs, panic};

use runner::fuzzing::{Target, target};

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    let name = env::var("FUZZ_TARGET").unwrap_or_default();
    target(&name).expect("FUZZ_TARGET should name a target in src/fuzzing/mod.rs")
});

thread_local! {
    /// The latest panic's kind, usable as a file name, and its text.
    static PANIC: RefCell<(String, String)> = RefCell::default();
}

libfuzzer_sys::fuzz_target!(init: prepare(), |input: &[u8]| {
    if panic::catch_unwind(|| TARGET(input)).is_err() {
        keep_if_shortest(input);
    }
});

fn prepare() {
    LazyLock::force(&TARGET);
    // Inputs name paths. From here on none leads out of this folder, or to any program.
    std::os::unix::fs::chroot(".").expect("chroot should be allowed; try `unshare -r`");
    env::set_current_dir("/scratch").expect("the folder should be one that fuzz/run made");
    panic::set_hook(Box::new(|info| {
        let place = info.location().map(|at| format!("{}-{}", at.file(), at.line()));
        let place = place.unwrap_or_default();
        let file = place.rsplit("src/").next().unwrap_or_default().replace('/', "-");
        // The plain words at the start tell apart the panics of one place.
        let words = info.payload_as_str().unwrap_or_default().split([' ', '\n']).take(4);
        let words =
            words.filter(|word| word.len() < 20 && word.bytes().all(|c| c.is_ascii_lowercase()));
        PANIC.set((format!("{file}-{}", words.collect::<Vec<_>>().join("-")), info.to_string()));
    }));
}

/// The search goes on after a panic, so that one finding does not hide the next.
fn keep_if_shortest(input: &[u8]) {
    let (kind, message) = PANIC.take();
    let path = format!("/findings/{kind}");
    if fs::metadata(&path).map_or(true, |known| known.len() > input.len() as u64) {
        fs::write(format!("{path}.txt"), message).and(fs::write(path, input)).unwrap();
    }
}
