use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::{LayoutError, format};

#[track_caller]
fn check(input: &str, expected: &str) {
    assert_eq!(format(input).unwrap(), expected);
    assert_eq!(format(expected).unwrap(), expected);
}

#[test]
fn indents_blocks_and_keeps_single_blank_lines() {
    check(
        "\n\ntask  a desc = \"x\"{\n\n\trun b ;run c\n\n\n  run d }\n\n\n\ntask e",
        "task a desc=\"x\" {\n    run b\n    run c\n\n    run d\n}\n\ntask e\n",
    );
    check(" \n", "");
}

#[test]
fn keeps_every_comment_and_slashdash() {
    check(
        "// top  \ntask a /* in /* deep */ */ {// why\n/- run b\nrun c /-d; // end\n// last\n}\n",
        "// top\ntask a /* in /* deep */ */ { // why\n    /-run b\n    run c /-d // end\n    // last\n}\n",
    );
}

#[test]
fn only_a_short_block_stays_on_one_line() {
    check("task a {needs b;run c}\nvars { }", "task a { needs b; run c }\nvars {}\n");
    let long = "x".repeat(80);
    check(&format!("a {{ b {long}; c }}"), &format!("a {{\n    b {long}\n    c\n}}\n"));
}

#[test]
fn keeps_the_form_of_strings_and_numbers() {
    let text = "a ##\"x\"# // {\"## \"\\\" }\" 0x10 1_000 (t)\"b\" #nan\n";
    check(text, text);
}

#[test]
fn moves_a_multi_line_string_with_its_node() {
    check(
        "a {\nrun #\"\"\"\nif x\n  y \\\n\nfi\n\"\"\"# into=z\n}\n",
        "a {\n    run #\"\"\"\n        if x\n          y \\\n\n        fi\n        \"\"\"# into=z\n}\n",
    );
}

#[test]
fn indents_continued_lines() {
    check("a b\\ // why\nc \\\n\nd\n", "a b \\ // why\n    c \\\n\nd\n");
}

#[test]
fn a_backslash_at_the_very_end_gains_only_a_newline() {
    check("a b\\ ", "a b \\\n");
}

#[test]
fn kdl_1_stays_kdl_1() {
    check(
        "task \"a\"   private=true {\nrun r#\"x \"y\"\n z\\\"#\nenv {A \"b\";}\n}",
        "task \"a\" private=true {\n    run r#\"x \"y\"\n z\\\"#\n    env { A \"b\"; }\n}\n",
    );
}

#[test]
fn a_vertical_tab_ends_no_comment_in_kdl_1() {
    check("a  true // b\u{b}c\n", "a true // b\u{b}c\n");
}

#[test]
fn refuses_what_is_not_kdl() {
    assert_eq!(format("task {"), Err(LayoutError::Invalid));
}

const PIECES: &[&str] = &[
    "a",
    " b",
    " k=1",
    " ",
    "\n",
    "\n",
    ";",
    " {",
    "}",
    " { c }",
    " {\nd\n}",
    " // note\n",
    " /* note */",
    " /-e",
    " \\\n",
    " \"s;\"",
    " #\"\\\"#",
    " \"\"\"\n  x\n\n   y\n  \"\"\"",
];

proptest! {
    #![proptest_config(Config { cases: 1500, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_valid_file_formats_once_and_for_all(
        pieces in prop::collection::vec(prop::sample::select(PIECES), 0..9),
    ) {
        let text = format!("n{}", pieces.concat());
        let result = format(&text);
        if result != Err(LayoutError::Invalid) {
            let once = result.unwrap();
            prop_assert_eq!(once.matches("note").count(), text.matches("note").count());
            prop_assert_eq!(format(&once).unwrap(), once);
        }
    }
}
