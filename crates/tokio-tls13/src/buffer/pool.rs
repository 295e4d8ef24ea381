//! A bounded pool of buffers for each thread.
//!
//! A buffer goes back with a length of zero, and spare capacity cannot be read, so one connection's
//! bytes never reach another.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};
use std::thread::LocalKey;

use bytes::BytesMut;

/// Eight full records, so that bulk transfers neither split a record nor call the transport often.
pub(crate) const LARGE: usize = 8 * (16_384 + 22);

/// A thread keeps so many buffers of each kind.
const MAX_POOLED: usize = 4;

const _: () = assert!(LARGE >= 2 * tls13_core::MAX_RECORD_LEN);

/// A kind of memory that has a pool.
pub(super) trait Storage: Default + 'static {
    fn pool() -> &'static LocalKey<RefCell<Vec<Self>>>;
    fn with_capacity(capacity: usize) -> Self;
    /// Empties the buffer, and gives its capacity.
    fn recycle(&mut self) -> usize;
}

macro_rules! storage {
    ($type:ty) => {
        impl Storage for $type {
            fn pool() -> &'static LocalKey<RefCell<Vec<Self>>> {
                thread_local!(static POOL: RefCell<Vec<$type>> = const { RefCell::new(Vec::new()) });
                &POOL
            }

            fn with_capacity(capacity: usize) -> Self {
                Self::with_capacity(capacity)
            }

            fn recycle(&mut self) -> usize {
                self.clear();
                self.capacity()
            }
        }
    };
}

storage!(BytesMut);
// The cipher can append only to a `Vec` without zeroing the room first.
storage!(Vec<u8>);

/// A buffer starts with no memory, and returns a large one to the pool on drop.
#[derive(Default)]
pub(super) struct Buffer<S: Storage>(S);

impl<S: Storage> Buffer<S> {
    /// Only a capacity of [`LARGE`] comes from the pool.
    pub(super) fn with_capacity(capacity: usize) -> Self {
        if capacity == LARGE
            && let Ok(Some(pooled)) = S::pool().try_with(|pool| pool.borrow_mut().pop())
        {
            return Self(pooled);
        }
        Self(S::with_capacity(capacity))
    }
}

impl<S: Storage> Drop for Buffer<S> {
    fn drop(&mut self) {
        if self.0.recycle() == LARGE {
            // While the thread is ending there is no pool, and the memory is freed.
            let _ = S::pool().try_with(|pool| {
                let mut pool = pool.borrow_mut();
                if pool.len() < MAX_POOLED {
                    pool.push(std::mem::take(&mut self.0));
                }
            });
        }
    }
}

impl<S: Storage> Deref for Buffer<S> {
    type Target = S;

    fn deref(&self) -> &S {
        &self.0
    }
}

impl<S: Storage> DerefMut for Buffer<S> {
    fn deref_mut(&mut self) -> &mut S {
        &mut self.0
    }
}
