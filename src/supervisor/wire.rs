//! Messages on a socket. Each is `MARK (4) | version (4) | length (4) | postcard`, with numbers in
//! little-endian.

use std::io;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};

const MARK: [u8; 4] = *b"RNRS";
/// Postcard goes by position: raise this for any change but a new variant at an enum's end.
const VERSION: u32 = 1;
const HEADER: usize = 12;
const LONGEST: usize = 1 << 20;

#[derive(Debug, thiserror::Error)]
pub(crate) enum WireError {
    #[error("the connection ended")]
    Closed,
    #[error("the message is malformed")]
    Malformed,
    #[error("a message of {0} bytes is over the limit of 1 MiB")]
    TooLong(usize),
    #[error("the message is of protocol version {0}, and this runner speaks {VERSION}")]
    Version(u32),
}

impl From<io::Error> for WireError {
    fn from(_: io::Error) -> Self {
        Self::Closed
    }
}

pub(super) struct Connection {
    pub inbox: Inbox,
    pub outbox: Outbox,
}

impl Connection {
    pub fn new(stream: UnixStream) -> Self {
        let (reader, writer) = stream.into_split();
        Self { inbox: Inbox { reader, unread: Vec::new() }, outbox: Outbox(writer) }
    }
}

pub(super) struct Inbox {
    reader: OwnedReadHalf,
    unread: Vec<u8>,
}

impl Inbox {
    /// Safe to use in `select!`. After an error the connection is of no further use.
    pub async fn receive<T: DeserializeOwned>(&mut self) -> Result<T, WireError> {
        loop {
            if let Some((message, size)) = decode(&self.unread)? {
                // Not drained in place: an idle connection keeps no large buffer.
                self.unread = self.unread.split_off(size);
                return Ok(message);
            }
            if self.reader.read_buf(&mut self.unread).await? == 0 {
                return Err(WireError::Closed);
            }
        }
    }
}

pub(super) struct Outbox(OwnedWriteHalf);

impl Outbox {
    pub async fn send(&mut self, message: &impl Serialize) -> Result<(), WireError> {
        let frame = encode(message)?;
        Ok(self.0.write_all(&frame).await?)
    }
}

pub(super) fn encode(message: &impl Serialize) -> Result<Vec<u8>, WireError> {
    let payload = postcard::to_stdvec(message).map_err(|_| WireError::Malformed)?;
    if payload.len() > LONGEST {
        return Err(WireError::TooLong(payload.len()));
    }
    let header = [MARK, VERSION.to_le_bytes(), (payload.len() as u32).to_le_bytes()];
    Ok([header.as_flattened(), &payload].concat())
}

/// The message that `bytes` start with and its size, or `None` if more has to arrive first.
pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<Option<(T, usize)>, WireError> {
    if bytes.iter().zip(MARK).any(|(found, expected)| *found != expected) {
        return Err(WireError::Malformed);
    }
    let [_, version, length, ..] = bytes.as_chunks::<4>().0 else { return Ok(None) };
    let (version, length) = (u32::from_le_bytes(*version), u32::from_le_bytes(*length) as usize);
    if version != VERSION {
        return Err(WireError::Version(version));
    }
    if length > LONGEST {
        return Err(WireError::TooLong(length));
    }
    let Some(payload) = bytes.get(HEADER..HEADER + length) else { return Ok(None) };
    match postcard::take_from_bytes(payload) {
        Ok((message, [])) => Ok(Some((message, HEADER + length))),
        _ => Err(WireError::Malformed),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_is_read_only_once_all_of_it_has_come() {
        let frame = encode(&"hello").unwrap();
        for cut in 0..frame.len() {
            assert!(decode::<String>(&frame[..cut]).unwrap().is_none());
        }
        let decoded = decode::<String>(&frame.repeat(2)).unwrap();
        assert_eq!(decoded, Some(("hello".into(), frame.len())));
    }

    #[test]
    fn a_bad_header_is_refused_before_any_payload_is_awaited() {
        let refusal = |bytes: &[u8]| decode::<String>(bytes).unwrap_err().to_string();
        assert!(refusal(b"G").contains("malformed"));
        assert!(refusal(b"RNRS\x02\0\0\0\x05\0\0\0").contains("version 2"));
        assert!(refusal(b"RNRS\x01\0\0\0\x01\0\x10\0").contains("1 MiB"));
    }

    #[test]
    fn the_limit_holds_for_sending_too() {
        assert!(encode(&"x".repeat(LONGEST - 3)).is_ok());
        assert!(matches!(encode(&"x".repeat(LONGEST - 2)), Err(WireError::TooLong(_))));
    }
}
