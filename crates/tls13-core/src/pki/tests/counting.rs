//! Counting the signatures that a verification really checks.

use std::sync::atomic::{AtomicUsize, Ordering};

use rustls_pki_types::{AlgorithmIdentifier, InvalidSignature, SignatureVerificationAlgorithm};
use webpki::aws_lc_rs::ECDSA_P256_SHA256;

use super::*;

/// ECDSA that counts its checks.
#[derive(Debug, Default)]
struct Counting(AtomicUsize);

impl SignatureVerificationAlgorithm for Counting {
    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        ECDSA_P256_SHA256.public_key_alg_id()
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        ECDSA_P256_SHA256.signature_alg_id()
    }

    fn verify_signature(
        &self,
        key: &[u8],
        text: &[u8],
        sig: &[u8],
    ) -> Result<(), InvalidSignature> {
        self.0.fetch_add(1, Ordering::Relaxed);
        ECDSA_P256_SHA256.verify_signature(key, text, sig)
    }
}

/// Whether the peer is trusted, and how many signatures were checked to find out.
pub(super) fn checks_for(roots: &Roots, request: &VerifyRequest) -> (bool, usize) {
    let counting = Counting::default();
    let outcome = roots.0.verify(request, &[&counting]);
    (outcome.is_ok(), counting.0.into_inner())
}
