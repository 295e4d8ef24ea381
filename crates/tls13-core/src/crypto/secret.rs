//! Secret bytes, and their comparison.

use std::ops::{Deref, DerefMut};

use super::MAX_HASH_LEN;

/// `Zeroize` stores one byte at a time, and a handshake drops about seventy secrets.
pub(super) fn wipe(bytes: &mut [u8]) {
    bytes.fill(0);
    zeroize::optimization_barrier(bytes);
}

/// A secret of one hash length, held inline and wiped on drop.
#[derive(Clone)]
pub(crate) struct Secret {
    bytes: [u8; MAX_HASH_LEN],
    len: u8,
}

impl Secret {
    /// Copies `bytes`, unless they are longer than any hash.
    pub(crate) fn from_slice(bytes: &[u8]) -> Option<Self> {
        let mut secret = Self::zeroed(bytes.len().min(MAX_HASH_LEN));
        secret.bytes.get_mut(..bytes.len())?.copy_from_slice(bytes);
        Some(secret)
    }

    pub(super) fn zeroed(len: usize) -> Self {
        Self { bytes: [0; MAX_HASH_LEN], len: len as u8 }
    }

    pub(crate) fn expose(&self) -> &[u8] {
        &self.bytes[..usize::from(self.len)]
    }

    pub(super) fn expose_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[..usize::from(self.len)]
    }
}

impl Drop for Secret {
    fn drop(&mut self) {
        wipe(&mut self.bytes);
    }
}

/// Secret bytes on the heap, wiped on drop. Make it large enough: growing leaves a copy behind.
pub(crate) struct SecretVec(pub(crate) Vec<u8>);

impl Deref for SecretVec {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl DerefMut for SecretVec {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }
}

impl Drop for SecretVec {
    fn drop(&mut self) {
        self.0.resize(self.0.capacity(), 0);
        wipe(&mut self.0);
    }
}

/// Compares in a time that depends only on the lengths.
pub(crate) fn constant_time_eq(left: &[u8], right: &[u8]) -> bool {
    aws_lc_rs::constant_time::verify_slices_are_equal(left, right).is_ok()
}
