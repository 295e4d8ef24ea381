//! X448 (RFC 7748), which aws-lc-rs lacks.

use x448::{PublicKey, StaticSecret};
use zeroize::Zeroizing;

use super::SharedSecret;
use crate::crypto::{CryptoError, constant_time_eq, fill_random};

const LEN: usize = 56;

/// `StaticSecret` is the crate's one type that takes our random bytes. It is wiped on drop.
pub(super) struct X448Key(StaticSecret);

impl X448Key {
    pub(super) fn generate() -> Result<Self, CryptoError> {
        let mut private = Zeroizing::new([0; LEN]);
        fill_random(&mut *private)?;
        Ok(Self(StaticSecret::from(*private)))
    }

    pub(super) fn public(&self) -> Vec<u8> {
        PublicKey::from(&self.0).as_bytes().to_vec()
    }

    pub(super) fn agree(&self, peer: &[u8]) -> Result<SharedSecret, CryptoError> {
        let peer = PublicKey::from_bytes_unchecked(peer).ok_or(CryptoError)?;
        let secret = self.0.diffie_hellman(&peer);
        // Section 7.4.2. This catches every encoding of every point of small order.
        if constant_time_eq(secret.as_bytes(), &[0; LEN]) {
            return Err(CryptoError);
        }
        Ok(SharedSecret::concat(&[secret.as_bytes()]))
    }
}
