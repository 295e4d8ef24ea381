//! Random bytes.

use super::CryptoError;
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
