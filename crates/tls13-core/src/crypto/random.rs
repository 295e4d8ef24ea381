//! Random bytes.

use super::CryptoError;
use super::secret::wipe;
#[cfg(any(test, fuzzing))]
use crate::intercept::{self, Site};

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

/// A ClientHello's random, its session identifier and two X25519 keys.
const BATCH_LEN: usize = 4 * 32;

/// Several random values for one call to the generator, which costs the same whatever its size.
///
/// It must not outlive the function that makes it, as a forked process would repeat what is left.
pub(crate) struct RandomBatch {
    bytes: [u8; BATCH_LEN],
    used: usize,
}

impl RandomBatch {
    pub(crate) fn new() -> Self {
        Self { bytes: [0; _], used: BATCH_LEN }
    }

    /// A value that need not be wiped.
    pub(crate) fn take<const N: usize>(&mut self) -> Result<[u8; N], CryptoError> {
        let value = *self.secret::<N>()?;
        #[cfg(any(test, fuzzing))]
        let value = intercept::edited(Site::Random, &value).try_into().or(Err(CryptoError))?;
        Ok(value)
    }

    /// Moves the unused bytes away from the earlier secrets.
    pub(crate) fn take_rest(&mut self) -> Nonces {
        let mut rest = Self::new();
        rest.used = std::mem::replace(&mut self.used, BATCH_LEN);
        rest.bytes[rest.used..].copy_from_slice(&self.bytes[rest.used..]);
        Nonces(rest)
    }

    /// A value that is only lent, so that it is wiped with the batch.
    pub(super) fn secret<const N: usize>(&mut self) -> Result<&[u8; N], CryptoError> {
        if self.used + N > BATCH_LEN {
            aws_lc_rs::rand::fill(&mut self.bytes)?;
            self.used = 0;
        }
        let value = self.bytes[self.used..].first_chunk().ok_or(CryptoError)?;
        self.used += N;
        Ok(value)
    }
}

impl Drop for RandomBatch {
    fn drop(&mut self) {
        wipe(&mut self.bytes);
    }
}

/// Random bytes that may be kept, and so cannot make a key.
///
/// If a process forks in the middle of a connection, both copies give the same values. That is
/// harmless for a ticket's age mask and for a nonce of AES-GCM-SIV.
pub(crate) struct Nonces(RandomBatch);

impl Nonces {
    pub(crate) fn new() -> Self {
        Self(RandomBatch::new())
    }

    pub(crate) fn take<const N: usize>(&mut self) -> Result<[u8; N], CryptoError> {
        self.0.take()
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
            let more = batch.secret::<32>().unwrap();
            for word in values.as_chunks().0.iter().chain(more.as_chunks().0) {
                assert!(words.insert(*word));
            }
        }
    }

    #[test]
    fn the_rest_of_a_batch_holds_no_earlier_secret_and_is_given_once() {
        let mut batch = RandomBatch::new();
        let secret = *batch.secret::<32>().unwrap();
        let (unused, mut rest) = (batch.bytes[32..64].to_vec(), batch.take_rest());
        assert!(rest.0.bytes.windows(8).all(|word| !secret.starts_with(word)));
        assert_eq!(rest.take::<32>().unwrap()[..], unused);
        assert_ne!(batch.take::<32>().unwrap()[..], unused);
    }
}
