//! How far each pipeline has come: one file a pipeline, holding one checksummed frame.

use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::dir::{hashed_name, is_missing, sync_folder_of, write_privately};
use super::frame::{frame_at, push_frame};
use super::{StateDir, StoreError};
use crate::sys::ProcessId;

/// Fields are stored by position, so any change to the two structs needs a new version.
const VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FinishedPhase {
    pub name: String,
    /// Of the phase's definition, to tell whether it was edited since.
    pub digest: [u8; 32],
    pub variables: Vec<(String, String)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    /// The pipeline's arguments, as JSON that only the caller reads.
    pub arguments: String,
    pub finished: Vec<FinishedPhase>,
    pub owner: ProcessId,
}

#[derive(Clone, Debug)]
pub(crate) struct Checkpoints {
    dir: StateDir,
}

impl Checkpoints {
    /// Touches no file.
    pub fn new(dir: &StateDir) -> Self {
        Self { dir: dir.clone() }
    }

    /// Replaces the pipeline's checkpoint, and returns once the new one is on disk.
    pub fn save(&self, pipeline: &str, checkpoint: &Checkpoint) -> Result<(), StoreError> {
        let path = self.path(pipeline);
        refuse_newer(&path)?;
        let saved = postcard::to_stdvec(checkpoint).map_err(std::io::Error::other);
        let saved = saved.and_then(|payload| {
            let mut frame = Vec::new();
            push_frame(&mut frame, VERSION, &payload);
            self.dir.create(&path, || write_privately(&path, &frame))?;
            self.dir.sync_path_to(&path)
        });
        saved.map_err(StoreError::at(&path))
    }

    /// Damage is an error: taking it for "none" would repeat finished phases.
    pub fn load(&self, pipeline: &str) -> Result<Option<Checkpoint>, StoreError> {
        read(&self.path(pipeline))
    }

    pub fn clear(&self, pipeline: &str) -> Result<(), StoreError> {
        let path = self.path(pipeline);
        refuse_newer(&path)?;
        match fs::remove_file(&path).and_then(|()| sync_folder_of(&path)) {
            Err(error) if is_missing(&error) => Ok(()),
            removed => removed.map_err(StoreError::at(&path)),
        }
    }

    fn path(&self, pipeline: &str) -> PathBuf {
        self.dir.join("checkpoints").join(hashed_name(pipeline.as_bytes()))
    }
}

fn read(path: &Path) -> Result<Option<Checkpoint>, StoreError> {
    let bytes = match super::dir::read_regular(path) {
        Err(error) if is_missing(&error) => return Ok(None),
        bytes => bytes.map_err(StoreError::at(path))?,
    };
    let damaged = || StoreError::Damaged { path: path.to_owned() };
    let (found, payload) = frame_at(&bytes).ok_or_else(damaged)?;
    if found > VERSION {
        return Err(StoreError::Newer { path: path.to_owned(), found, known: VERSION });
    }
    postcard::from_bytes(payload).map(Some).map_err(|_| damaged())
}

fn refuse_newer(path: &Path) -> Result<(), StoreError> {
    match read(path) {
        Ok(_) | Err(StoreError::Damaged { .. }) => Ok(()),
        Err(error) => Err(error),
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    fn project() -> (tempfile::TempDir, Checkpoints, Checkpoint) {
        let root = tempfile::tempdir().unwrap();
        let checkpoints = Checkpoints::new(&StateDir::of_project(root.path()));
        let variables = vec![("tag".into(), "v1\n".into())];
        let finished = vec![FinishedPhase { name: "version".into(), digest: [7; 32], variables }];
        let owner = ProcessId::current();
        (root, checkpoints, Checkpoint { arguments: "{}".into(), finished, owner })
    }

    #[test]
    fn a_checkpoint_of_any_name_is_private_and_lasts_until_cleared() {
        let (_root, checkpoints, checkpoint) = project();
        for name in ["release", "../up", "a:b c\n", &"x".repeat(999)] {
            checkpoints.clear(name).unwrap();
            checkpoints.save(name, &checkpoint).unwrap();
            assert_eq!(checkpoints.load(name).unwrap().as_ref(), Some(&checkpoint));
            assert_eq!(checkpoints.load("other").unwrap(), None);
            let mode = fs::metadata(checkpoints.path(name)).unwrap().permissions().mode();
            assert_eq!(mode & 0o777, 0o600);
            checkpoints.clear(name).unwrap();
            assert_eq!(checkpoints.load(name).unwrap(), None);
        }
    }

    #[test]
    fn damage_at_any_byte_is_an_error_and_a_new_run_mends_it() {
        let (_root, checkpoints, checkpoint) = project();
        checkpoints.save("p", &checkpoint).unwrap();
        let whole = fs::read(checkpoints.path("p")).unwrap();
        for at in 0..whole.len() {
            let mut garbled = whole.clone();
            garbled[at] ^= 2;
            for bytes in [&whole[..at], &garbled] {
                fs::write(checkpoints.path("p"), bytes).unwrap();
                assert!(matches!(checkpoints.load("p"), Err(StoreError::Damaged { .. })));
            }
        }
        checkpoints.save("p", &checkpoint).unwrap();
        assert_eq!(checkpoints.load("p").unwrap(), Some(checkpoint));
    }

    #[test]
    fn a_newer_checkpoint_is_refused_and_untouched() {
        let (_root, checkpoints, checkpoint) = project();
        checkpoints.save("p", &checkpoint).unwrap();
        let mut newer = Vec::new();
        push_frame(&mut newer, VERSION + 1, b"unknown");
        fs::write(checkpoints.path("p"), &newer).unwrap();
        let loaded = checkpoints.load("p").map(drop);
        for result in [loaded, checkpoints.save("p", &checkpoint), checkpoints.clear("p")] {
            assert!(matches!(result, Err(StoreError::Newer { .. })));
        }
        assert_eq!(fs::read(checkpoints.path("p")).unwrap(), newer);
    }
}
