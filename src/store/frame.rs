//! The envelope of one stored record:
//! `MARK (4) | format version (4) | length (4) | CRC-32 of version, length and payload (4) | payload`,
//! with numbers in little-endian.

/// Starts with a byte that UTF-8 never uses, so that no text can pass for a frame.
pub(super) const MARK: [u8; 4] = [0xF7, b'R', b'N', b'R'];
pub(super) const HEADER: usize = 16;

pub(super) fn push_frame(frames: &mut Vec<u8>, version: u32, payload: &[u8]) {
    let numbers = [version.to_le_bytes(), (payload.len() as u32).to_le_bytes()];
    frames.extend(MARK);
    frames.extend(numbers.as_flattened());
    frames.extend(checksum(numbers.as_flattened(), payload).to_le_bytes());
    frames.extend(payload);
}

/// The version and payload of the whole, undamaged frame that `bytes` start with.
pub(super) fn frame_at(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let version = number_at(bytes, 4)?;
    let payload = unchecked_payload(bytes, version)?;
    let intact = checksum(&bytes[4..12], payload) == number_at(bytes, 12)?;
    intact.then_some((version, payload))
}

/// What the frame that `bytes` start with seems to hold, if it claims to be of this version.
pub(super) fn unchecked_payload(bytes: &[u8], version: u32) -> Option<&[u8]> {
    let payload = bytes.get(HEADER..usize::try_from(claimed_size(bytes)?).ok()?)?;
    (number_at(bytes, 4)? == version).then_some(payload)
}

/// How long the frame that `bytes` start with says it is, header included.
pub(super) fn claimed_size(bytes: &[u8]) -> Option<u64> {
    let length = number_at(bytes, 8).filter(|_| bytes.starts_with(&MARK))?;
    Some(HEADER as u64 + u64::from(length))
}

fn number_at(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

fn checksum(version_and_length: &[u8], payload: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(version_and_length);
    hasher.update(payload);
    hasher.finalize()
}
