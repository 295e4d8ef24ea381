//! The signature on a CRL or a certificate, checked outside path validation.

use rustls_pki_types::SubjectPublicKeyInfoDer;
use webpki::RawPublicKeyEntity;
use x509_parser::prelude::{AlgorithmIdentifier, FromDer};

use super::CertificateError;
use super::error::printable_name;
use crate::crypto::der::{self, Der};
use crate::crypto::{CHAIN_ALGORITHMS, PublicKey, broken_hash, schemes_of_algorithm};

/// Has webpki check the signature that ends a certificate or a CRL (RFC 5280 sections 4.1 and 5.1).
pub(super) fn is_signed_by(signed: &[u8], spki: &[u8]) -> bool {
    let check = || {
        let mut parts = Der(Der::only(der::SEQUENCE, signed)?);
        let (message, algorithm) = (parts.take_any()?, parts.take(der::SEQUENCE)?);
        let signature = Der::only(der::BIT_STRING, parts.0)?.strip_prefix(&[0])?;
        let spki = SubjectPublicKeyInfoDer::from(spki);
        let key = RawPublicKeyEntity::try_from(&spki).ok()?;
        let mut known =
            CHAIN_ALGORITHMS.iter().filter(|known| *known.signature_alg_id() == *algorithm);
        known.find_map(|known| key.verify_signature(*known, message, signature).ok())
    };
    check().is_some()
}

/// Refuses a weak or unknown algorithm in the signature on the certificate of `subject`.
pub(super) fn check_algorithm(
    algorithm: &AlgorithmIdentifier<'_>,
    subject: &[u8],
) -> Result<(), CertificateError> {
    match broken_hash(algorithm) {
        Some(hash) => {
            Err(CertificateError::WeakSignature { subject: printable_name(subject), hash })
        }
        None if is_supported(algorithm) => Ok(()),
        None => Err(unsupported_algorithm(subject)),
    }
}

pub(super) fn unsupported_algorithm(subject: &[u8]) -> CertificateError {
    let detail = format!(
        "\"{}\" is signed with an unsupported algorithm; use ECDSA or RSA with SHA-256, SHA-384 or \
         SHA-512 (for RSA-PSS, with a salt as long as the hash), Ed25519 or ML-DSA",
        printable_name(subject)
    );
    CertificateError::Unsupported { detail }
}

pub(super) fn is_supported(algorithm: &AlgorithmIdentifier<'_>) -> bool {
    !schemes_of_algorithm(algorithm).is_empty()
        || CHAIN_ALGORITHMS.iter().any(|known| {
            let known = der::encode(der::SEQUENCE, &[&known.signature_alg_id()]);
            AlgorithmIdentifier::from_der(&known).is_ok_and(|(_, known)| known == *algorithm)
        })
}

/// Refuses a key that is too weak, too costly or of an unknown type.
pub(super) fn check_issuer_key(subject: &[u8], spki: &[u8]) -> Result<(), CertificateError> {
    PublicKey::parse(spki).and_then(PublicKey::check_size).map_err(|error| {
        let detail = format!("in \"{}\", an issuer's key {error}", printable_name(subject));
        CertificateError::Unsupported { detail }
    })
}
