use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn shown<'a>(chunks: impl IntoIterator<Item = &'a [u8]>, colour: bool) -> String {
    let mut all = Vec::new();
    let mut emit =
        |piece: &[u8], ends| all.extend(piece.iter().chain(b"\n".iter().filter(|_| ends)));
    let mut lines = Lines::new(colour);
    chunks.into_iter().for_each(|chunk| lines.push(chunk, &mut emit));
    lines.end(&mut emit);
    String::from_utf8_lossy(&all).into_owned()
}

#[test]
fn a_line_that_is_drawn_over_keeps_its_last_form() {
    for (given, expected) in [
        ("10%\r50%\r100%\n", "100%\n"),
        ("one\r\ntwo\r\n", "one\ntwo\n"),
        ("done\r", "done\n"),
        ("working\r\x1b[K", ""),
        ("old\x1b[2K\x1b[1Gnew\n", "new\n"),
        ("wait é\x08ok\n", "wait ok\n"),
        ("kept\x1b[K\n", "kept\n"),
    ] {
        assert_eq!(shown([given.as_bytes()], true), expected, "{given:?}");
    }
}

#[test]
fn a_backspace_over_a_stray_byte_leaves_the_colour_before_it_whole() {
    assert_eq!(shown([&b"\x1b[31m\x80\x08a\n"[..]], true), "\x1b[31ma\x1b[0m\n");
}

#[test]
fn a_line_that_was_rubbed_out_ends_once() {
    assert_eq!(shown([&b"a\x08"[..], b"\n"], false), "\n");
}

#[test]
fn only_colours_get_through() {
    let given =
        "\x1b[?25l\x1b[2J\x1b[3A\x1b]0;title\x07\x1b]8;;url\x1b\\\x1b(B\x1b[>4m\x1b[1ma\x1b[m\n";
    assert_eq!(shown([given.as_bytes()], true), "\x1b[1ma\x1b[m\n");
    assert_eq!(shown([given.as_bytes()], false), "a\n");
}

#[test]
fn a_colour_is_closed_and_reopened_at_a_line_end() {
    let chunks: [&[u8]; 2] = [b"\x1b[31ma\n", b"b\n"];
    assert_eq!(shown(chunks, true), "\x1b[31ma\x1b[0m\n\x1b[31mb\x1b[0m\n");
}

#[test]
fn an_unclosed_sequence_costs_one_line_at_most() {
    assert_eq!(shown([&b"a\x1b]0;title\nb\n"[..]], true), "a\nb\n");
}

#[test]
fn a_line_without_end_is_not_held() {
    for (chunk, text_length) in [("é", 2), ("\x1b[1m", 0)] {
        let (mut lines, mut length) = (Lines::new(true), 0);
        let mut emit = |piece: &[u8], _| length += str::from_utf8(piece).unwrap().len();
        for piece in chunk.repeat(200_000).as_bytes().chunks(4097) {
            lines.push(piece, &mut emit);
            assert!(lines.line.len() <= LONGEST_HELD);
        }
        lines.end(&mut emit);
        assert_eq!(length, text_length * 200_000);
    }
}

#[test]
fn a_tail_holds_whole_last_lines() {
    let mut tail = Tail::default();
    (0..5000).for_each(|number| tail.push(format!("line {number}\n").as_bytes()));
    assert_eq!(tail.lines(2, false), ["line 4998", "line 4999"]);
    assert!(tail.lines(usize::MAX, false).iter().all(|line| line.starts_with("line ")));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn where_reads_are_cut_changes_nothing(
        text in "(a|é|\n|\r|\x08|\x1b|\\[|\\]|m|K|\x1b\\[31m|\x1b\\[0m){0,40}",
        size in 1..5usize,
    ) {
        let whole = shown([text.as_bytes()], true);
        prop_assert_eq!(&whole, &shown(text.as_bytes().chunks(size), true));
        prop_assert!(!whole.contains(['\r', '\x08']));
    }
}
