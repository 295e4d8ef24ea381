//! A setting that can be replaced while connections are being made.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, PoisonError, RwLock};

/// A shared, replaceable value: identities, roots, a verifier or ticket keys.
///
/// Give a clone to a builder and keep one. Handshakes that start after [`set`](Self::set) use the
/// new value, and open connections go on.
pub struct Reloadable<T>(Arc<RwLock<(Arc<T>, u64)>>);

/// Pairs `value` with a random number that tells it from every other value. That is no secret.
fn stamped<T>(value: T) -> (Arc<T>, u64) {
    (Arc::new(value), RandomState::new().hash_one(()))
}

impl<T> Reloadable<T> {
    /// Starts with `value`.
    pub fn new(value: T) -> Self {
        Self(Arc::new(RwLock::new(stamped(value))))
    }

    /// Replaces the value for every clone.
    pub fn set(&self, value: T) {
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = stamped(value);
    }

    /// Whether another clone exists, so that a new value would be seen by anyone.
    pub fn is_shared(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }

    /// The current value.
    pub fn get(&self) -> Arc<T> {
        self.get_stamped().0
    }

    /// The current value, and a number that changes when it is replaced.
    pub(crate) fn get_stamped(&self) -> (Arc<T>, u64) {
        self.0.read().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl<T> From<T> for Reloadable<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T> Clone for Reloadable<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T: fmt::Debug> fmt::Debug for Reloadable<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Reloadable").field(&self.get()).finish()
    }
}
