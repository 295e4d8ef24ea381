//! Secret bytes, their comparison, and randomness.

use zeroize::Zeroize;

use super::{CryptoError, MAX_HASH_LEN};
#[cfg(any(test, fuzzing))]
use crate::intercept::{self, Site};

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
        self.bytes.zeroize();
    }
}

/// Compares in a time that depends only on the lengths.
pub(crate) fn constant_time_eq(left: &[u8], right: &[u8]) -> bool {
    aws_lc_rs::constant_time::verify_slices_are_equal(left, right).is_ok()
}

pub(crate) fn fill_random(buffer: &mut [u8]) -> Result<(), CryptoError> {
    aws_lc_rs::rand::fill(buffer)?;
    #[cfg(any(test, fuzzing))]
    buffer.copy_from_slice(&intercept::edited(Site::Random, buffer));
    Ok(())
}

pub(crate) fn random<const N: usize>() -> Result<[u8; N], CryptoError> {
    let mut bytes = [0; N];
    fill_random(&mut bytes)?;
    Ok(bytes)
}
