//! Ed448 (RFC 8032), which aws-lc lacks. TLS and X.509 both use the pure form with no context.

use ed448_goldilocks::{Signature, SigningKey, VerifyingKey};
use rustls_pki_types::{
    AlgorithmIdentifier, InvalidSignature, SignatureVerificationAlgorithm, alg_id,
};

use super::der::{self, Der};

#[derive(Debug)]
pub(super) struct Ed448;

impl SignatureVerificationAlgorithm for Ed448 {
    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        alg_id::ED448
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        alg_id::ED448
    }

    fn verify_signature(
        &self,
        public_key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        let key = public_key.try_into().or(Err(InvalidSignature))?;
        let key = VerifyingKey::from_bytes(key).or(Err(InvalidSignature))?;
        let signature = Signature::try_from(signature).or(Err(InvalidSignature))?;
        key.verify_raw(&signature, message).or(Err(InvalidSignature))
    }
}

/// The secret is boxed so that moves leave no copies of it. Dropping the pair wipes the secret.
pub(super) struct Ed448KeyPair {
    secret: Box<SigningKey>,
    public: Vec<u8>,
}

impl Ed448KeyPair {
    /// Reads a CurvePrivateKey (RFC 8410 section 7).
    pub(super) fn parse(private_key: &[u8]) -> Option<Self> {
        let secret =
            Box::new(SigningKey::try_from(Der::only(der::OCTET_STRING, private_key)?).ok()?);
        Some(Self { public: secret.verifying_key().as_bytes().to_vec(), secret })
    }

    pub(super) fn public_key(&self) -> &[u8] {
        &self.public
    }

    pub(super) fn sign(&self, message: &[u8]) -> Vec<u8> {
        self.secret.sign_raw(message).to_bytes().to_vec()
    }
}
