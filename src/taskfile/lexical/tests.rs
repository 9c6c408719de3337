use kdl::KdlDocument;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::{Version, scan};

#[rustfmt::skip]
const PIECES: &[&str] = &[
    "a ", "a ", "a ", "a", "\"b\"", " \"b\" ", "#\"c\"#", "1", " 1.5e3", "0x", "-", ".", "inf", "#true",
    " ", " ", "\n", "\n", ";", "=", " k=", "{", "}", " { ", " }", "{}", "(", ")", "(t)", "/-", " /- ", "\\",
    "\\\n", "// c\n", "/* c */", "\"\\u{e9}\"", "\"\\u{d800}\"", "\"\"\"\n x\n \"\"\"",
    "\"\"\"\nx\\\n \"\"\"", "\u{7}",
];

proptest! {
    #![proptest_config(Config {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    /// So the parser never has to recover from an error, and no valid file is refused.
    #[test]
    fn the_scan_passes_what_the_parser_takes(
        pieces in prop::collection::vec(prop::sample::select(PIECES), 0..7),
    ) {
        let text = format!("n {}", pieces.concat());
        let (scanned, parsed) = (scan(&text, 0, Version::Two), KdlDocument::parse_v2(&text));
        // The parser takes some slashdashes and a `-inf` that KDL does not, and misses one `;`.
        let excused = match parsed {
            Ok(_) => text.contains("/-") || text.contains("-inf"),
            Err(_) => text.contains("/-") && text.contains(" ;"),
        };
        prop_assert!(scanned.is_ok() == parsed.is_ok() || excused, "{text:?}");
    }
}
