//! A bounded pool of buffers for each thread.
//!
//! A buffer goes back with a length of zero, and spare capacity cannot be read, so one connection's
//! bytes never reach another.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};
use std::thread::LocalKey;

use bytes::BytesMut;

/// A full record without padding. Buffers hold a whole number, so that bulk transfers split none.
pub(super) const RECORD: usize = 16_384 + 22;

/// For the few bytes that a stream holds between calls.
pub(super) const SMALL: usize = 4096;

/// For reading, at a pace that may stall.
pub(super) const MEDIUM: usize = 2 * RECORD;

/// For sealing, and for fast transfers, which then seldom call the transport.
pub(crate) const LARGE: usize = 8 * RECORD;

const POOLED_SIZES: [usize; 3] = [SMALL, MEDIUM, LARGE];

/// A thread keeps so many buffers of each size and kind.
const MAX_POOLED: usize = 4;

const _: () = assert!(MEDIUM > tls13_core::MAX_RECORD_LEN);

type Pool<S> = RefCell<[Vec<S>; POOLED_SIZES.len()]>;

/// A kind of memory that has a pool.
pub(super) trait Storage: Default + 'static {
    fn pool() -> &'static LocalKey<Pool<Self>>;
    fn with_capacity(capacity: usize) -> Self;
    /// Empties the buffer, and gives its capacity.
    fn recycle(&mut self) -> usize;
}

macro_rules! storage {
    ($type:ty) => {
        impl Storage for $type {
            fn pool() -> &'static LocalKey<Pool<Self>> {
                thread_local!(static POOL: Pool<$type> = const { RefCell::new([const { Vec::new() }; _]) });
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

/// A buffer starts with no memory, and returns any of a pooled size on drop.
#[derive(Default)]
pub(super) struct Buffer<S: Storage>(S);

impl<S: Storage> Buffer<S> {
    pub(super) fn with_capacity(capacity: usize) -> Self {
        let pooled = Self::with_shelf(capacity, Vec::pop).flatten();
        Self(pooled.unwrap_or_else(|| S::with_capacity(capacity)))
    }

    /// There is no shelf for an odd `capacity`, or while the thread is ending.
    fn with_shelf<T>(capacity: usize, using: impl FnOnce(&mut Vec<S>) -> T) -> Option<T> {
        let shelf = POOLED_SIZES.iter().position(|&size| size == capacity)?;
        S::pool().try_with(|pool| using(&mut pool.borrow_mut()[shelf])).ok()
    }
}

impl<S: Storage> Drop for Buffer<S> {
    #[inline]
    fn drop(&mut self) {
        Self::with_shelf(self.0.recycle(), |shelf| {
            if shelf.len() < MAX_POOLED {
                shelf.push(std::mem::take(&mut self.0));
            }
        });
    }
}

/// The capacity to which `len` bytes should move before a long wait, if that saves enough.
pub(super) fn smaller_capacity(len: usize, capacity: usize) -> Option<usize> {
    let enough = len.max(SMALL);
    (enough + enough / 2 < capacity).then_some(enough)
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
