//! The fuzz target for messages. None is acted on.

use std::fmt::Debug;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::wire::{decode, encode};
use super::{Reply, Request};

pub(crate) fn message(bytes: &[u8]) {
    let length = (bytes.len() as u32).to_le_bytes();
    let framed = [&encode(&()).unwrap()[..8], &length, bytes].concat();
    for bytes in [bytes, &framed] {
        round_trip::<Request>(bytes);
        round_trip::<Reply>(bytes);
    }
}

fn round_trip<T: Debug + PartialEq + Serialize + DeserializeOwned>(bytes: &[u8]) {
    let Ok(Some((message, size))) = decode::<T>(bytes) else { return };
    assert!(matches!(decode::<T>(&bytes[..size - 1]), Ok(None)));
    let frame = encode(&message).unwrap();
    assert_eq!(decode(&frame).unwrap(), Some((message, frame.len())));
}
