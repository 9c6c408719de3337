//! The library, through its public API alone.

mod callbacks;
mod ending;
mod runs;
mod scripts;
mod support;
mod tasks;
