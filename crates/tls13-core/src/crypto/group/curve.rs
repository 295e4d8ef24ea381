//! Diffie-Hellman on X25519 and the NIST curves.

use aws_lc_rs::agreement::{self, PrivateKey, UnparsedPublicKey};

use crate::crypto::{CryptoError, Provider, SharedSecret};

/// The first byte of the only point format that section 4.2.8.2 allows.
const UNCOMPRESSED: u8 = 4;

pub(super) struct Curve {
    algorithm: &'static agreement::Algorithm,
    public_len: usize,
    format_byte: Option<u8>,
}

pub(super) static X25519: Curve =
    Curve { algorithm: &agreement::X25519, public_len: 32, format_byte: None };
pub(super) static P256: Curve = Curve::nist(&agreement::ECDH_P256, 32);
pub(super) static P384: Curve = Curve::nist(&agreement::ECDH_P384, 48);
pub(super) static P521: Curve = Curve::nist(&agreement::ECDH_P521, 66);

impl Curve {
    const fn nist(algorithm: &'static agreement::Algorithm, coordinate_len: usize) -> Self {
        Self { algorithm, public_len: 1 + 2 * coordinate_len, format_byte: Some(UNCOMPRESSED) }
    }

    /// Whether `public` is in the one form that TLS allows. aws-lc-rs would also take compressed
    /// points, hybrid points and DER.
    fn is_tls_encoding(&self, public: &[u8]) -> bool {
        public.len() == self.public_len
            && self.format_byte.is_none_or(|byte| public.first() == Some(&byte))
    }
}

/// aws-lc wipes the key on drop.
pub(super) struct CurveKey {
    curve: &'static Curve,
    private: PrivateKey,
}

impl CurveKey {
    pub(super) fn generate(
        curve: &'static Curve,
        provider: &dyn Provider,
    ) -> Result<Self, CryptoError> {
        Ok(Self { curve, private: provider.ephemeral_key(curve.algorithm)? })
    }

    pub(super) fn public(&self) -> Result<Vec<u8>, CryptoError> {
        // The call below only encodes, because generating the key computed the point.
        Ok(self.private.compute_public_key()?.as_ref().to_vec())
    }

    /// aws-lc refuses a point off the curve, and an all-zero X25519 result (section 7.4.2).
    pub(super) fn agree(&self, peer: &[u8]) -> Result<SharedSecret, CryptoError> {
        if !self.curve.is_tls_encoding(peer) {
            return Err(CryptoError);
        }
        let peer = UnparsedPublicKey::new(self.curve.algorithm, peer);
        agreement::agree(&self.private, peer, CryptoError, |secret| {
            Ok(SharedSecret::concat(&[secret]))
        })
    }
}
