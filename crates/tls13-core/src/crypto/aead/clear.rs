//! For fuzzers only: a cipher that hides nothing, so that records can be edited on the wire.
//!
//! Its tag names the key, so a record under the wrong key is still refused.

use crate::crypto::{CipherSuite, CryptoError};

pub(super) struct ClearKey {
    tag: Box<[u8]>,
}

impl ClearKey {
    pub(super) fn new(suite: CipherSuite, key: &[u8]) -> Self {
        Self { tag: key[..suite.tag_len()].into() }
    }

    pub(super) fn seal(&self, parts: &[&[u8]], out: &mut Vec<u8>) -> Result<(), CryptoError> {
        out.extend(parts.concat());
        out.extend_from_slice(&self.tag);
        Ok(())
    }

    pub(super) fn check(&self, tag: &[u8]) -> Result<(), CryptoError> {
        if *self.tag == *tag { Ok(()) } else { Err(CryptoError) }
    }
}
