//! Locking that does not spread a panic.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// No code here leaves a guarded value half changed, so poisoning carries no information.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
