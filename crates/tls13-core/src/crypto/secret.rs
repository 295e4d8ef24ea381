//! Secret bytes, and their comparison.

use zeroize::Zeroizing;

pub(crate) const MAX_HASH_LEN: usize = 48;

/// A secret of one hash length, held inline and wiped on drop.
#[derive(Clone)]
pub(crate) struct Secret {
    bytes: Zeroizing<[u8; MAX_HASH_LEN]>,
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
        Self { bytes: Zeroizing::new([0; MAX_HASH_LEN]), len: len as u8 }
    }

    pub(crate) fn expose(&self) -> &[u8] {
        &self.bytes[..usize::from(self.len)]
    }

    pub(super) fn expose_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[..usize::from(self.len)]
    }
}

/// Secret bytes on the heap, wiped on drop. Allocate the final size at once, because growing leaves
/// a copy behind.
pub(crate) type SecretVec = Zeroizing<Vec<u8>>;

/// The result of a key exchange, wiped on drop.
pub(crate) struct SharedSecret(SecretVec);

impl SharedSecret {
    pub(super) fn concat(parts: &[&[u8]]) -> Self {
        Self(SecretVec::new(parts.concat()))
    }

    pub(crate) fn expose(&self) -> &[u8] {
        &self.0
    }
}

/// Compares in a time that depends only on the lengths.
pub(crate) fn constant_time_eq(left: &[u8], right: &[u8]) -> bool {
    aws_lc_rs::constant_time::verify_slices_are_equal(left, right).is_ok()
}
