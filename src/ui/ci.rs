//! The markers that GitHub Actions and GitLab CI read from a job's log.

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use memchr::memmem;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ci {
    GitHub,
    GitLab,
}

impl Ci {
    pub fn find() -> Option<Self> {
        let is_set = |name| std::env::var_os(name).is_some_and(|value| value == "true");
        [("GITHUB_ACTIONS", Self::GitHub), ("GITLAB_CI", Self::GitLab)]
            .into_iter()
            .find_map(|(name, ci)| is_set(name).then_some(ci))
    }

    /// The line that opens a group. `title` has no control characters.
    pub fn open(self, number: u64, title: &str, collapsed: bool) -> String {
        match self {
            Self::GitHub => format!("::group::{}", escape_data(title)),
            Self::GitLab => {
                let options = if collapsed { "[collapsed=true]" } else { "" };
                section("start", number, options) + title
            }
        }
    }

    pub fn close(self, number: u64) -> String {
        match self {
            Self::GitHub => "::endgroup::".into(),
            Self::GitLab => section("end", number, ""),
        }
    }

    /// The line that pins a failure to its place. GitLab reads none from a log.
    pub fn annotation(
        self,
        title: &str,
        message: &str,
        place: Option<(&Path, usize)>,
    ) -> Option<String> {
        let place = place.map_or(String::new(), |(file, line)| {
            let checkout = std::env::var_os("GITHUB_WORKSPACE").map(PathBuf::from);
            let checkout = checkout.and_then(|folder| folder.canonicalize().ok());
            let file = match checkout.and_then(|folder| file.strip_prefix(folder).ok()) {
                Some(inside) => inside.display().to_string(),
                None => crate::diagnostic::display_path(file),
            };
            format!("file={},line={line},", escape_property(&file))
        });
        let (title, message) = (escape_property(title), escape_data(message));
        (self == Self::GitHub).then(|| format!("::error {place}title={title}::{message}"))
    }

    /// GitHub obeys `::` at the start of a line, and `##[` anywhere in it.
    pub fn defuse(self, line: &str) -> Cow<'_, str> {
        match self {
            Self::GitHub if line.contains("##[") || line.trim_start().starts_with("::") => {
                let line = line.replace("##[", "## [");
                let opens = usize::from(line.trim_start().starts_with("::"));
                line.replacen("::", ": :", opens).into()
            }
            _ => line.into(),
        }
    }

    /// A task's line, unable to end the group that it is in. GitHub's groups do not nest, so a
    /// task's own become plain lines; its annotations and masks still work.
    pub fn confine(self, line: &[u8]) -> Cow<'_, [u8]> {
        let may_be_marker =
            || [b"::", b"#["].iter().any(|sign| memmem::find(line, *sign).is_some());
        if self == Self::GitHub && may_be_marker() {
            let text = String::from_utf8_lossy(line);
            let lower = text.to_ascii_lowercase();
            let is_marker = |name| {
                lower.trim_start().starts_with(&format!("::{name}"))
                    || lower.contains(&format!("##[{name}"))
            };
            if is_marker("group") || is_marker("endgroup") {
                return self.defuse(&text).into_owned().into_bytes().into();
            }
        }
        line.into()
    }
}

/// A section's name allows few characters, and has to differ from those of a nested `runner`.
fn section(edge: &str, number: u64, options: &str) -> String {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    let process = std::process::id();
    format!("\x1b[0Ksection_{edge}:{now}:runner.{process}.{number}{options}\r\x1b[0K")
}

fn escape_data(text: &str) -> String {
    text.replace('%', "%25").replace('\r', "%0D").replace('\n', "%0A")
}

fn escape_property(text: &str) -> String {
    escape_data(text).replace(':', "%3A").replace(',', "%2C")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_annotation_is_one_line_whatever_its_text() {
        let place = Some((Path::new("a,b.kdl"), 3));
        assert_eq!(
            Ci::GitHub.annotation("db::up", "100%\r\n::error::x", place).unwrap(),
            "::error file=a%2Cb.kdl,line=3,title=db%3A%3Aup::100%25%0D%0A::error::x"
        );
    }

    #[test]
    fn a_task_can_annotate_but_not_end_its_group() {
        for (line, shown) in [
            (" ::EndGroup::", " : :EndGroup::"),
            ("x ##[endgroup]", "x ## [endgroup]"),
            ("::add-mask::group", "::add-mask::group"),
            ("std::group::new", "std::group::new"),
        ] {
            assert_eq!(Ci::GitHub.confine(line.as_bytes()), shown.as_bytes());
        }
    }
}
