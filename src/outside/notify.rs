//! Desktop notifications, through whichever of the systems' own programs is installed.

use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// `notify-send` hangs for much longer than this when the session bus has no one to show it.
const PATIENCE: Duration = Duration::from_secs(3);
const LONGEST_TEXT: usize = 1000;
const APPLE_SCRIPT: &str =
    "on run argv\ndisplay notification (item 2 of argv) with title (item 1 of argv)\nend run";

/// Whether a notification was shown. If not, the caller rings the terminal's bell.
pub(crate) fn send(title: &str, body: &str) -> bool {
    commands(title, body).into_iter().any(|command| succeeds_within(PATIENCE, command))
}

fn commands(title: &str, body: &str) -> [Command; 2] {
    let (title, body) = (printable(title), printable(body));
    // notify-send expands backslash escapes in the body, and the desktop reads it as markup.
    let escaped =
        body.replace('\\', r"\\").replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    let mut freedesktop = Command::new("notify-send");
    freedesktop.args(["--app-name=runner", "--", &title, &escaped]);
    let mut apple = Command::new("osascript");
    apple.args(["-e", APPLE_SCRIPT, "--", &title, &body]);
    [freedesktop, apple]
}

fn printable(text: &str) -> String {
    text.chars().filter(|&c| c == '\n' || !c.is_control()).take(LONGEST_TEXT).collect()
}

fn succeeds_within(patience: Duration, mut command: Command) -> bool {
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).process_group(0);
    let Ok(mut child) = command.spawn() else { return false };
    let started = Instant::now();
    while started.elapsed() < patience {
        match child.try_wait() {
            Ok(Some(status)) => return status.success(),
            Ok(None) => std::thread::sleep(Duration::from_millis(5)),
            Err(_) => return false,
        }
    }
    let _ = child.kill().and_then(|()| child.wait());
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_passed_as_data() {
        let [freedesktop, apple] = commands("-t \"x\"\0", r"<b>a\n & b");
        let end = |command: &Command| -> Vec<String> {
            let arguments = command.get_args().skip_while(|argument| *argument != "--");
            arguments.map(|argument| argument.to_str().unwrap().to_owned()).collect()
        };
        assert_eq!(end(&freedesktop), ["--", "-t \"x\"", r"&lt;b&gt;a\\n &amp; b"]);
        assert_eq!(end(&apple), ["--", "-t \"x\"", r"<b>a\n & b"]);
    }

    #[test]
    fn a_missing_failing_or_hanging_program_shows_nothing() {
        let minute = Duration::from_secs(60);
        assert!(succeeds_within(minute, Command::new("true")));
        assert!(!succeeds_within(minute, Command::new("false")));
        assert!(!succeeds_within(minute, Command::new("/no/such/notifier")));
        let mut hanging = Command::new("sleep");
        hanging.arg("600");
        assert!(!succeeds_within(Duration::from_millis(20), hanging));
    }
}
