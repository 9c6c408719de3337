//! Small text formats.

pub(crate) mod cron;
mod decode;
pub(crate) mod dotenv;
pub(crate) mod duration;
mod quote;
pub(crate) mod secrets;
mod suggest;
pub(crate) mod tokens;

pub(crate) use decode::decode;
pub(crate) use quote::{quote, single_quoted};
pub(crate) use suggest::suggest;
