//! The stream's locks. The loom model puts its own in their place.

use std::sync::PoisonError;
pub(crate) use std::sync::{Mutex, MutexGuard};

/// A panic in a transport or a hook leaves our own state whole, so poisoning is ignored.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
