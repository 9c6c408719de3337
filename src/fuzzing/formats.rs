//! Task files, patterns and the small text formats.

use std::collections::BTreeMap;
use std::path::Path;

use super::assert_inside;
use crate::diagnostic::Look;
use crate::files::{self, Globs};
use crate::layout::{self, LayoutError};
use crate::taskfile::{self, Source};
use crate::text::{self, tokens::Version};

pub(super) fn dotenv(bytes: &[u8]) {
    let parse = |text: &str| text::dotenv::parse(text, &|_| None, &BTreeMap::new());
    let text = String::from_utf8_lossy(bytes);
    match parse(&text) {
        Err(error) => assert_inside(&text, error.range),
        Ok(entries) => {
            let line = |(name, value): &(String, String)| {
                let value = value.replace('\\', r"\\").replace('"', "\\\"").replace('$', r"\$");
                format!("{name}=\"{value}\"\n")
            };
            assert_eq!(parse(&entries.iter().map(line).collect::<String>()), Ok(entries));
        }
    }
}

pub(super) fn duration(bytes: &[u8]) {
    let Ok(duration) = text::duration::parse(&String::from_utf8_lossy(bytes)) else { return };
    let exact = format!("{}.{:09}s", duration.as_secs(), duration.subsec_nanos());
    assert_eq!(text::duration::parse(&exact), Ok(duration));
    assert!(text::duration::parse(&text::duration::human(duration)).unwrap() <= duration);
}

pub(super) fn decode(bytes: &[u8]) {
    match text::decode(bytes) {
        Err(error) => assert!((1..=bytes.len() + 1).contains(&error.line)),
        Ok(text) => {
            let saved = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
            let utf16: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            assert_eq!(text::decode(&utf16).as_ref(), Ok(&text));
            assert_eq!(text::decode(saved.as_bytes()), Ok(text));
        }
    }
}

pub(super) fn cron(bytes: &[u8]) {
    let Ok(cron) = text::cron::parse(&String::from_utf8_lossy(bytes)) else { return };
    let start = jiff::civil::datetime(2030, 2, 28, 23, 59, 59, 0);
    assert!(cron.find_next_occurrence(&start, false).unwrap() > start);
}

/// A path, then one pattern on each further line.
pub(super) fn glob(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let lines: Vec<_> = text.split('\n').map(str::to_owned).collect();
    let (dir, (path, patterns)) = (Path::new("/project"), lines.split_first().unwrap());
    let file = files::normalise(&dir.join(path));
    let are_valid = patterns.iter().all(|pattern| files::check_pattern(pattern).is_ok());
    match Globs::new(dir, patterns) {
        Ok(globs) if globs.matches(&file) => {
            assert!(file.ancestors().skip(1).all(|folder| globs.reaches(folder)));
        }
        Ok(_) => {}
        Err(error) => assert!(!are_valid, "{error}"),
    }
    if (1..2000).contains(&path.len()) && !path.contains('\0') {
        let escaped = files::escape(path);
        assert_eq!(files::check_pattern(&escaped), Ok(()));
        assert!(Globs::new(dir, &[escaped]).unwrap().matches(&file));
    }
}

/// The scan in front of the parser refuses no valid file.
pub(super) fn syntax(bytes: &[u8]) {
    let Ok(text) = text::decode(bytes) else { return };
    // The parser takes these in places where KDL does not, and is slow on long errors.
    if text.len() > 60 || ["/-", "-inf", "#\"\"\""].iter().any(|part| text.contains(part)) {
        return;
    }
    if let Err(problems) = taskfile::syntax::parse_as(Version::Two, &text, 0) {
        let message = &problems[0].message;
        // It also takes some characters that KDL forbids, and `'a b'` as two words.
        let is_meant = message.contains("forbids") || message.contains("single-quoted");
        assert!(is_meant || kdl::KdlDocument::parse_v2(&text).is_err(), "{message}");
    }
}

pub(super) fn load(bytes: &[u8]) {
    let path = std::env::current_dir().unwrap().join("runner.kdl");
    std::fs::write(&path, bytes).unwrap();
    let Err(problems) = taskfile::load_uncached(&Source::file(path)) else { return };
    assert!(!problems.list.is_empty());
    for (span, _) in problems.list.iter().flat_map(|problem| &problem.labels) {
        let text = &problems.files[span.file as usize].text;
        assert_inside(text, span.start as usize..span.end as usize);
    }
    problems.draw(Look::PLAIN);
}

pub(super) fn format(bytes: &[u8]) {
    let Ok(text) = text::decode(bytes) else { return };
    match layout::format(&text) {
        Ok(once) => assert_eq!(layout::format(&once), Ok(once)),
        Err(error) => assert_eq!(error, LayoutError::Invalid),
    }
}
