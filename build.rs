//! Links the `runner` program so that it starts sooner on Linux. docs/benchmarks.md has the figures.

use std::env;
use std::path::Path;
use std::process::Command;

const ORDER: &str = "link/order.ld";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-changed={ORDER}");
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
    // Loading libm for two functions takes a twentieth of a short run.
    println!("cargo::rustc-cfg=own_maths");
    for name in ["pow", "log"] {
        println!("cargo::rustc-link-arg-bins=-Wl,--defsym={name}=kdl_runner_{name}");
    }
    let order = format!("-T{}/{ORDER}", setting("CARGO_MANIFEST_DIR"));
    if setting("PROFILE") == "release" && links_with(&order) == Some(true) {
        println!("cargo::rustc-link-arg-bins={order}");
    }
}

/// Whether an empty program links and runs. Some linkers, such as gold and mold, refuse the script.
fn links_with(argument: &str) -> Option<bool> {
    let program = Path::new(&env::var_os("OUT_DIR")?).join("probe");
    let source = program.with_extension("rs");
    std::fs::write(&source, "fn main() {}").ok()?;
    let mut rustc = Command::new(env::var_os("RUSTC")?);
    rustc.arg(source).arg("-o").arg(&program).arg(format!("-Clink-arg={argument}"));
    let succeeds = |command: &mut Command| command.output().is_ok_and(|it| it.status.success());
    Some(succeeds(&mut rustc) && succeeds(&mut Command::new(program)))
}

fn unwinder() -> Option<String> {
    let answer = Command::new("cc").arg("-print-file-name=libgcc_eh.a").output().ok()?;
    let path = String::from_utf8(answer.stdout).ok()?.trim_end().to_owned();
    (Path::new(&path).is_file() && !path.contains(',')).then_some(path)
}
