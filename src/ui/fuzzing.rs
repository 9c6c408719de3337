//! The fuzz target for a task's output.

use super::lines::{Lines, Tail};

/// The first byte picks the size of a read, and whether colours are kept.
pub(crate) fn lines(bytes: &[u8]) {
    let Some((&choice, output)) = bytes.split_first() else { return };
    let (keeps_colour, size) = (choice & 1 == 1, usize::from(choice / 2) + 1);
    let cut = |size: usize, spills: bool| {
        let mut shown = Vec::new();
        let mut emit = |piece: &[u8], ends: bool| {
            assert!(!piece.iter().any(|byte| b"\n\r\x08".contains(byte)));
            for sequence in piece.split(|byte| *byte == 0x1b).skip(1) {
                let command = sequence.iter().skip(1).find(|byte| !matches!(byte, b'0'..=b';'));
                assert!(keeps_colour && sequence.starts_with(b"[") && command == Some(&b'm'));
            }
            shown.extend(piece.iter().copied().chain(ends.then_some(b'\n')));
        };
        let mut lines = Lines::new(keeps_colour);
        for chunk in output.chunks(size) {
            lines.push(chunk, &mut emit);
            if spills {
                lines.spill(&mut emit);
            }
        }
        lines.end(&mut emit);
        shown
    };
    assert_eq!(cut(size, false), cut(usize::MAX, false));
    cut(size, true);
    let mut tail = Tail::default();
    output.chunks(size).for_each(|chunk| tail.push(chunk));
    assert!(tail.lines(3, keeps_colour).len() <= 3);
}
