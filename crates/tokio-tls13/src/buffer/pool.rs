//! A bounded pool of buffers for each thread.
//!
//! A buffer goes back with a length of zero, and spare capacity cannot be read, so one connection's
//! bytes never reach another.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

/// Eight full records, so that bulk transfers neither split a record nor call the transport often.
pub(crate) const LARGE: usize = 8 * (16_384 + 22);

/// For the few bytes that a stalled connection holds.
pub(super) const SMALL: usize = 2048;

const MAX_POOLED: usize = 8;

const _: () = assert!(LARGE >= 2 * tls13_core::MAX_RECORD_LEN);

thread_local! {
    /// One large buffer in front of the pool, which is all that most calls need.
    static LATEST: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
    static LARGE_BUFFERS: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) };
    static SMALL_BUFFERS: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) };
}

/// It starts with no memory, and returns what it has on drop.
#[derive(Default)]
pub(crate) struct Buffer(Vec<u8>);

impl Buffer {
    pub(super) fn large() -> Self {
        let pooled = LARGE_BUFFERS.try_with(|pool| pool.borrow_mut().pop());
        Self(pooled.ok().flatten().unwrap_or_else(|| Vec::with_capacity(LARGE)))
    }

    pub(crate) fn copy_of(bytes: &[u8]) -> Self {
        let mut buffer = match bytes.len() {
            0 => Self::default(),
            1..=SMALL => Self::small(),
            _ => Self::large(),
        };
        buffer.extend_from_slice(bytes);
        buffer
    }

    pub(super) fn small() -> Self {
        let pooled = SMALL_BUFFERS.try_with(|pool| pool.borrow_mut().pop());
        Self(pooled.ok().flatten().unwrap_or_else(|| Vec::with_capacity(SMALL)))
    }

    /// Makes it large, if it has no memory.
    pub(super) fn acquire(&mut self) {
        if self.0.capacity() == 0 {
            self.swap_with_latest();
        }
        if self.0.capacity() == 0 {
            *self = Self::large();
        }
    }

    /// Leaves it with no memory.
    pub(super) fn release(&mut self) {
        if self.0.capacity() == LARGE {
            self.0.clear();
            self.swap_with_latest();
        }
        if self.0.capacity() > 0 {
            self.replace_with_nothing();
        }
    }

    fn replace_with_nothing(&mut self) {
        *self = Self::default();
    }

    fn swap_with_latest(&mut self) {
        let _ = LATEST.try_with(|latest| std::mem::swap(&mut *latest.borrow_mut(), &mut self.0));
    }

    fn return_to_pool(&mut self) {
        let pool = match self.0.capacity() {
            LARGE => &LARGE_BUFFERS,
            SMALL => &SMALL_BUFFERS,
            _ => return,
        };
        self.0.clear();
        // While the thread is ending there is no pool, and the memory is freed.
        let _ = pool.try_with(|pool| {
            let mut pool = pool.borrow_mut();
            if pool.len() < MAX_POOLED {
                pool.push(std::mem::take(&mut self.0));
            }
        });
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if self.0.capacity() > 0 {
            self.return_to_pool();
        }
    }
}

impl Deref for Buffer {
    type Target = Vec<u8>;

    fn deref(&self) -> &Vec<u8> {
        &self.0
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut Vec<u8> {
        &mut self.0
    }
}
