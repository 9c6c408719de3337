//! One libFuzzer program for every target, so that the library is linked once.

#![no_main]

mod sandbox;

use std::env;
use std::sync::{LazyLock, Once};

use runner::fuzzing::{TARGETS, Target};

/// The target that `FUZZ_TARGET` names, if it is set.
static CHOSEN: LazyLock<Option<Target>> = LazyLock::new(|| {
    let name = env::var("FUZZ_TARGET").ok()?;
    let found = TARGETS.iter().find(|(known, _)| *known == name);
    Some(found.expect("FUZZ_TARGET should name a target in src/fuzzing/mod.rs").1)
});

static ENTERED: Once = Once::new();

libfuzzer_sys::fuzz_target!(init: prepare(), |input: &[u8]| {
    // Not in `prepare`: a libFuzzer that only starts others, as in `tmin`, has to stay outside.
    ENTERED.call_once(|| sandbox::enter().expect("the sandbox should be entered"));
    match (*CHOSEN, input) {
        (Some(target), _) => target(input),
        (None, [choice, rest @ ..]) => TARGETS[usize::from(*choice) % TARGETS.len()].1(rest),
        (None, []) => {}
    }
});

fn prepare() {
    LazyLock::force(&CHOSEN);
    sandbox::prepare().expect("user namespaces should be allowed");
}
