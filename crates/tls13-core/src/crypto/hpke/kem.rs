//! DHKEM on X25519 and P-256 (RFC 9180 section 4.1).

use aws_lc_rs::agreement::{self, PrivateKey, UnparsedPublicKey};

use super::Kdf;
use crate::crypto::der::{Der, INTEGER, OCTET_STRING, SEQUENCE};
use crate::crypto::{CryptoError, Provider, Secret, SecretVec};

/// The contents of X25519's `AlgorithmIdentifier` (RFC 8410 section 3).
const X25519_ALGORITHM: &[u8] = b"\x06\x03\x2b\x65\x6e";

/// The KEMs, with their identifiers (RFC 9180 section 7.1).
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kem {
    P256 = 0x10,
    X25519 = 0x20,
}

impl Kem {
    pub(crate) fn from_code(code: u16) -> Option<Self> {
        [Self::P256, Self::X25519].into_iter().find(|&kem| kem as u16 == code)
    }

    fn curve(self) -> &'static agreement::Algorithm {
        match self {
            Self::P256 => &agreement::ECDH_P256,
            Self::X25519 => &agreement::X25519,
        }
    }

    /// Gives `enc` and the shared secret.
    pub(super) fn encapsulate(
        self,
        recipient: &[u8],
        provider: &dyn Provider,
    ) -> Result<(Vec<u8>, Secret), CryptoError> {
        let ephemeral = KemKey::ephemeral(self, provider)?;
        let shared = ephemeral.agree(recipient, &[&ephemeral.public, recipient].concat())?;
        Ok((ephemeral.public, shared))
    }
}

/// A key pair. aws-lc wipes the private half on drop.
pub(crate) struct KemKey {
    kem: Kem,
    private: PrivateKey,
    public: Vec<u8>,
}

impl KemKey {
    pub(super) fn new(kem: Kem, private: PrivateKey) -> Result<Self, CryptoError> {
        Ok(Self { kem, public: private.compute_public_key()?.as_ref().to_vec(), private })
    }

    pub(crate) fn ephemeral(kem: Kem, provider: &dyn Provider) -> Result<Self, CryptoError> {
        Self::new(kem, provider.ephemeral_key(kem.curve())?)
    }

    /// Makes an X25519 key in PKCS#8, which aws-lc-rs does not write (RFC 8410 section 7).
    pub(crate) fn generate_pkcs8(provider: &dyn Provider) -> Result<SecretVec, CryptoError> {
        let header =
            [b"\x30\x2e\x02\x01\x00\x30\x05", X25519_ALGORITHM, b"\x04\x22\x04\x20"].concat();
        let mut pkcs8 = SecretVec::new([&header[..], &[0; 32]].concat());
        provider.fill_random(&mut pkcs8[header.len()..])?;
        Ok(pkcs8)
    }

    pub(crate) fn from_pkcs8(pkcs8: &[u8]) -> Option<Self> {
        let mut fields = Der(Der::only(SEQUENCE, pkcs8)?);
        let (_version, algorithm) = (fields.take(INTEGER)?, fields.take(SEQUENCE)?);
        let (kem, private) = if algorithm == X25519_ALGORITHM {
            let scalar = Der::only(OCTET_STRING, fields.take(OCTET_STRING)?)?;
            (Kem::X25519, PrivateKey::from_private_key(Kem::X25519.curve(), scalar))
        } else {
            (Kem::P256, PrivateKey::from_private_key_der(Kem::P256.curve(), pkcs8))
        };
        Self::new(kem, private.ok()?).ok()
    }

    pub(crate) fn kem(&self) -> Kem {
        self.kem
    }

    pub(crate) fn public(&self) -> &[u8] {
        &self.public
    }

    pub(super) fn decapsulate(&self, enc: &[u8]) -> Result<Secret, CryptoError> {
        self.agree(enc, &[enc, &self.public].concat())
    }

    /// Runs `DH` and then `ExtractAndExpand`. aws-lc refuses a point off the curve, and an all-zero
    /// X25519 result (RFC 9180 section 7.1.4).
    fn agree(&self, peer: &[u8], kem_context: &[u8]) -> Result<Secret, CryptoError> {
        // aws-lc-rs would also take compressed points, hybrid points and DER.
        if peer.len() != self.public.len() || self.kem == Kem::P256 && peer[0] != self.public[0] {
            return Err(CryptoError);
        }
        let suite_id = [&b"KEM"[..], &(self.kem as u16).to_be_bytes()].concat();
        let (kdf, peer) = (Kdf(&suite_id), UnparsedPublicKey::new(self.kem.curve(), peer));
        agreement::agree(&self.private, peer, CryptoError, |dh| {
            kdf.expand(&kdf.extract(&[], b"eae_prk", dh)?, b"shared_secret", kem_context, 32)
        })
    }
}
