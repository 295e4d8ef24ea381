//! Where a connection gets its randomness and ephemeral keys, and has its peer's key checked.

use aws_lc_rs::agreement::{Algorithm, PrivateKey};

use super::{CryptoError, KeyError, PublicKey, SignatureError, SignatureScheme};

/// Each configuration has one provider. Only the tests that replay a published trace override these
/// methods. ML-KEM and our own signatures draw on aws-lc's generator directly.
pub(crate) trait Provider: Send + Sync {
    fn fill_random(&self, buffer: &mut [u8]) -> Result<(), CryptoError> {
        Ok(aws_lc_rs::rand::fill(buffer)?)
    }

    /// Makes a key for one exchange on X25519 or a NIST curve.
    fn ephemeral_key(&self, curve: &'static Algorithm) -> Result<PrivateKey, CryptoError> {
        Ok(PrivateKey::generate(curve)?)
    }

    fn check_key_size(&self, key: PublicKey<'_>) -> Result<(), KeyError> {
        key.check_size()
    }

    /// Checks the signature in a CertificateVerify.
    fn verify(
        &self,
        key: PublicKey<'_>,
        scheme: SignatureScheme,
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), SignatureError> {
        key.verify(scheme, message, signature)
    }
}

impl dyn Provider + '_ {
    pub(crate) fn random<const N: usize>(&self) -> Result<[u8; N], CryptoError> {
        let mut bytes = [0; N];
        self.fill_random(&mut bytes)?;
        Ok(bytes)
    }
}

pub(crate) struct AwsLc;

impl Provider for AwsLc {}

/// Gives random bytes to code that runs outside any connection, such as a builder.
pub(crate) fn random<const N: usize>() -> Result<[u8; N], CryptoError> {
    <dyn Provider>::random(&AwsLc)
}
