//! Secret bytes, their comparison, and randomness.

use zeroize::{Zeroize, Zeroizing};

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

const BATCH_LEN: usize = 64;

/// Several random values for one call to the generator, which costs the same whatever its size.
///
/// It must not outlive the function that makes it: a forked process would repeat what is left.
pub(crate) struct RandomBatch {
    bytes: Zeroizing<[u8; BATCH_LEN]>,
    used: usize,
}

impl RandomBatch {
    pub(crate) fn new() -> Self {
        Self { bytes: Zeroizing::new([0; _]), used: BATCH_LEN }
    }

    pub(crate) fn take<const N: usize>(&mut self) -> Result<[u8; N], CryptoError> {
        if self.used + N > BATCH_LEN {
            aws_lc_rs::rand::fill(&mut *self.bytes)?;
            self.used = 0;
        }
        let value = *self.bytes[self.used..].first_chunk::<N>().ok_or(CryptoError)?;
        self.used += N;
        #[cfg(any(test, fuzzing))]
        let value = intercept::edited(Site::Random, &value).try_into().or(Err(CryptoError))?;
        Ok(value)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn a_batch_gives_no_bytes_twice() {
        let (mut batch, mut words) = (RandomBatch::new(), HashSet::from([[0; 8]]));
        for _ in 0..20 {
            let values = [&batch.take::<24>().unwrap()[..], &batch.take::<8>().unwrap()].concat();
            let more = batch.take::<16>().unwrap();
            for word in values.as_chunks().0.iter().chain(more.as_chunks().0) {
                assert!(words.insert(*word));
            }
        }
    }
}
