//! Staying findable. The state file is the only way to a supervisor or watcher, so each writes its
//! entries again when the file is deleted or damaged.

use std::time::Duration;

use futures_util::future::OptionFuture;

use super::state::{State, StateFile};
use crate::store::StoreError;
use crate::watch::{Interest, Watcher};

const BETWEEN_TRIES: Duration = Duration::from_secs(1);

/// Goes on until the state is no longer `as_expected`, even with this process's entries put back.
pub(super) async fn stay_findable(file: &StateFile, as_expected: impl Fn(&State) -> bool) {
    let path = file.path();
    let interest = Interest { anchor: Some(path.to_owned()), ..Interest::default() };
    let mut watcher = Watcher::start(path.parent().unwrap_or(path), interest, false).ok();
    loop {
        let found = file.read();
        if matches!(found, Err(StoreError::Damaged { .. })) {
            let _ = std::fs::remove_file(path);
        }
        let is_settled = match file.update(|state| state.clone()) {
            Ok(state) if !as_expected(&state) => return,
            Ok(state) => found.is_ok_and(|found| found == state),
            Err(_) => false,
        };
        // A watcher does not report a file that comes and goes at once, so a repair is checked.
        tokio::select! {
            Some(_) = OptionFuture::from(watcher.as_mut().map(Watcher::next)) => {}
            () = file.write_failed(), if is_settled => {}
            () = tokio::time::sleep(BETWEEN_TRIES), if !is_settled => {}
        }
    }
}
