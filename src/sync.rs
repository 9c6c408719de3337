//! Locking that outlives a panic.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Takes the lock even if an earlier holder panicked.
pub(crate) fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
