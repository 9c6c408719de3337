//! Links the `runner` program so that it starts sooner on Linux. docs/benchmarks.md has the figures.

use std::env;
use std::path::Path;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let setting = |name| env::var(name).unwrap_or_default();
    // Packagers and cross builds choose their own way of linking.
    let is_plain_build = setting("TARGET") == setting("HOST")
        && setting("CARGO_ENCODED_RUSTFLAGS").is_empty()
        && env::var_os("RUSTC_LINKER").is_none();
    if !is_plain_build || !setting("TARGET").ends_with("-linux-gnu") {
        return;
    }
    // At a fixed address, the loader has no tables of pointers to copy and patch at each start.
    println!("cargo::rustc-link-arg-bins=-no-pie");
    // With the unwinder built in, libgcc_s need not be loaded.
    if let Some(archive) = unwinder() {
        println!("cargo::rustc-link-arg-bins=-Wl,--whole-archive,{archive},--no-whole-archive");
    }
}

fn unwinder() -> Option<String> {
    let answer = Command::new("cc").arg("-print-file-name=libgcc_eh.a").output().ok()?;
    let path = String::from_utf8(answer.stdout).ok()?.trim_end().to_owned();
    (Path::new(&path).is_file() && !path.contains(',')).then_some(path)
}
