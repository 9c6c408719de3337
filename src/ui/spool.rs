//! Holds a run's output until it is wanted: in memory while it is small, then in a file.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};

use crate::exec::Stream;

const IN_MEMORY: usize = 64 * 1024;

/// Where some held bytes came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    Task(Stream),
    Echo,
}

const ORIGINS: [Origin; 3] =
    [Origin::Task(Stream::Stdout), Origin::Task(Stream::Stderr), Origin::Echo];

/// Frames of an origin, a length and that many bytes.
#[derive(Default)]
pub(super) struct Spool {
    file: Option<File>,
    filed: u64,
    recent: Vec<u8>,
}

impl Spool {
    /// After an error all is still held, in memory: replay it rather than push more.
    pub fn push(&mut self, origin: Origin, bytes: &[u8]) -> io::Result<()> {
        self.recent.push(ORIGINS.iter().position(|known| *known == origin).unwrap_or(0) as u8);
        self.recent.extend(bytes.len().to_ne_bytes());
        self.recent.extend_from_slice(bytes);
        if self.recent.len() > IN_MEMORY {
            let file = match &mut self.file {
                Some(file) => file,
                none => none.insert(tempfile::tempfile()?),
            };
            file.write_all(&self.recent)?;
            self.filed += self.recent.len() as u64;
            self.recent.clear();
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.filed == 0 && self.recent.is_empty()
    }

    pub fn replay(self, mut show: impl FnMut(Origin, &[u8])) -> io::Result<()> {
        let filed = self.file.map_or(Ok(()), |mut file| {
            file.rewind()?;
            read_frames(BufReader::new(file.take(self.filed)), &mut show)
        });
        read_frames(self.recent.as_slice(), &mut show).and(filed)
    }
}

fn read_frames(mut from: impl Read, show: &mut impl FnMut(Origin, &[u8])) -> io::Result<()> {
    let (mut origin, mut length, mut bytes) = ([0], [0; size_of::<usize>()], Vec::new());
    while from.read(&mut origin)? == 1 {
        from.read_exact(&mut length)?;
        bytes.resize(usize::from_ne_bytes(length), 0);
        from.read_exact(&mut bytes)?;
        show(ORIGINS[usize::from(origin[0]) % ORIGINS.len()], &bytes);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn much_output_leaves_memory_and_comes_back_in_order() {
        let given: Vec<_> = (0..900).map(|n| (ORIGINS[n % 3], vec![n as u8; n])).collect();
        let mut spool = Spool::default();
        for (origin, bytes) in &given {
            spool.push(*origin, bytes).unwrap();
            assert!(spool.recent.len() <= IN_MEMORY);
        }
        let mut replayed = Vec::new();
        spool.replay(|origin, bytes| replayed.push((origin, bytes.to_vec()))).unwrap();
        assert_eq!(replayed, given);
    }
}
