//! AES-128-CCM (RFC 6655), which aws-lc-rs lacks.

use aes::Aes128;
use ccm::consts::{U8, U12, U16};
use ccm::{AeadInOut, Ccm, KeyInit};

use super::{CryptoError, NONCE_LEN};

const FULL_TAG_LEN: usize = 16;
const SHORT_TAG_LEN: usize = 8;

/// The `aes` crate wipes the round keys on drop.
pub(super) enum CcmKey {
    FullTag(Ccm<Aes128, U16, U12>),
    ShortTag(Ccm<Aes128, U8, U12>),
}

impl CcmKey {
    pub(super) fn with_full_tag(key: &[u8]) -> Result<Box<Self>, CryptoError> {
        Ok(Box::new(Self::FullTag(Ccm::new_from_slice(key).map_err(|_| CryptoError)?)))
    }

    pub(super) fn with_short_tag(key: &[u8]) -> Result<Box<Self>, CryptoError> {
        Ok(Box::new(Self::ShortTag(Ccm::new_from_slice(key).map_err(|_| CryptoError)?)))
    }

    pub(super) fn tag_len(&self) -> usize {
        match self {
            Self::FullTag(_) => FULL_TAG_LEN,
            Self::ShortTag(_) => SHORT_TAG_LEN,
        }
    }

    /// Encrypts `text`. The tag is the first `tag_len()` bytes of the result.
    pub(super) fn seal(
        &self,
        nonce: [u8; NONCE_LEN],
        aad: &[u8],
        text: &mut [u8],
    ) -> Result<[u8; FULL_TAG_LEN], CryptoError> {
        let (nonce, text) = (&nonce.into(), text.into());
        let mut padded = [0; FULL_TAG_LEN];
        let mut keep = |tag: &[u8]| padded[..tag.len()].copy_from_slice(tag);
        match self {
            Self::FullTag(key) => key.encrypt_inout_detached(nonce, aad, text).map(|t| keep(&t)),
            Self::ShortTag(key) => key.encrypt_inout_detached(nonce, aad, text).map(|t| keep(&t)),
        }
        .map_err(|_| CryptoError)?;
        Ok(padded)
    }

    pub(super) fn open(
        &self,
        nonce: [u8; NONCE_LEN],
        aad: &[u8],
        text: &mut [u8],
        tag: &[u8],
    ) -> Result<(), CryptoError> {
        let (nonce, text) = (&nonce.into(), text.into());
        match self {
            Self::FullTag(key) => {
                let tag = tag.try_into().map_err(|_| CryptoError)?;
                key.decrypt_inout_detached(nonce, aad, text, tag)
            }
            Self::ShortTag(key) => {
                let tag = tag.try_into().map_err(|_| CryptoError)?;
                key.decrypt_inout_detached(nonce, aad, text, tag)
            }
        }
        .map_err(|_| CryptoError)
    }
}
