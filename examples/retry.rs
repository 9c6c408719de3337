//! Retries a flaky command, but only while it says that it is busy.
//!
//!     cargo run --example retry

use std::time::Duration;

use runner::Script;

const FLAKY: &str = r#"
echo attempt >> attempts
[ "$(wc -l < attempts)" -ge 3 ] || { echo busy >&2; exit 75; }
sort
"#;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let run = Script::new(FLAKY)
        .cwd(folder.path())
        .stdin("pear\napple\n")
        .stderr_to(std::io::stderr())
        .timeout(Duration::from_secs(60))
        .retries(5)
        .backoff(Duration::from_millis(50), 2.0, Duration::from_secs(1))
        .retry_if(|attempt| attempt.stderr.starts_with(b"busy"))
        .start()?;
    run.wait().await?;
    println!("after {} attempts in {:.1?}:", run.attempts().len(), run.duration());
    print!("{}", String::from_utf8_lossy(&run.stdout()));
    Ok(())
}
