//! Text files as editors and shells save them.

/// Why a file's bytes are not text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line} {fault}; save the file as UTF-8")]
pub(crate) struct DecodeError {
    /// Counted from 1.
    pub(crate) line: usize,
    fault: Fault,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
enum Fault {
    #[error("holds byte 0x{0:02X}, which is not UTF-8 (a code page such as Windows-1252?)")]
    CodePage(u8),
    #[error("holds half of a UTF-16 character")]
    BrokenUtf16,
    #[error("starts with the byte order mark of UTF-32, which is not supported")]
    Utf32,
}

/// Reads UTF-8 or UTF-16, dropping a byte order mark and turning CRLF into LF. So too CR,
/// in a file that has no other line ends.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, DecodeError> {
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
            return Err(DecodeError { line: 1, fault: Fault::Utf32 });
        }
        [0xEF, 0xBB, 0xBF, rest @ ..] => utf8(rest),
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ if is_unmarked_utf16(bytes, u16::from_le_bytes) => utf16(bytes, u16::from_le_bytes),
        _ if is_unmarked_utf16(bytes, u16::from_be_bytes) => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }?;
    Ok(match text.contains('\r') {
        true => text.replace(if text.contains('\n') { "\r\n" } else { "\r" }, "\n"),
        false => text,
    })
}

/// UTF-8 text has no zero bytes, whereas UTF-16 has one in each ASCII character.
fn is_unmarked_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> bool {
    let (pairs, odd) = bytes.as_chunks::<2>();
    let sample = || pairs.iter().take(512).map(|pair| unit(*pair));
    odd.is_empty()
        && sample().filter(|unit| *unit < 0x80).count() * 2 > sample().len()
        && sample().all(|unit| unit != 0)
}

fn utf8(bytes: &[u8]) -> Result<String, DecodeError> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        let (good, bad) = bytes.split_at(error.valid_up_to());
        let byte = bad.first().copied().unwrap_or_default();
        DecodeError { line: last_line(good), fault: Fault::CodePage(byte) }
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, DecodeError> {
    let broken =
        |text: &str| DecodeError { line: last_line(text.as_bytes()), fault: Fault::BrokenUtf16 };
    let (pairs, odd) = bytes.as_chunks::<2>();
    let mut text = String::with_capacity(pairs.len());
    for character in char::decode_utf16(pairs.iter().map(|pair| unit(*pair))) {
        text.push(character.map_err(|_| broken(&text))?);
    }
    if odd.is_empty() { Ok(text) } else { Err(broken(&text)) }
}

fn last_line(text: &[u8]) -> usize {
    memchr::memchr_iter(b'\n', text).count() + 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn crlf_a_bom_and_utf16_read_as_the_clean_file() {
        let clean = "task größe \"echo 日本語 🎉\"\ntask b\n";
        for mark in ["", "\u{FEFF}"] {
            let saved = format!("{mark}{}", clean.replace('\n', "\r\n"));
            let little = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [little, big, saved.into_bytes()] {
                assert_eq!(decode(&bytes).unwrap(), clean);
            }
        }
        assert_eq!(decode(b"").unwrap(), "");
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_line_byte_and_fix() {
        let message = decode(b"a\ncaf\xE9\n").unwrap_err().to_string();
        assert!(message.starts_with("line 2 holds byte 0xE9"), "{message}");
        assert!(message.ends_with("save the file as UTF-8"), "{message}");
    }

    #[test]
    fn broken_utf16_and_utf32_are_refused() {
        assert_eq!(decode(b"\xFF\xFEa\0\n\0b").unwrap_err().line, 2);
        assert_eq!(decode(b"\xFF\xFE\x00\xD8a\0").unwrap_err().fault, Fault::BrokenUtf16);
        assert_eq!(decode(b"\xFF\xFE\0\0a\0\0\0").unwrap_err().fault, Fault::Utf32);
    }
}
