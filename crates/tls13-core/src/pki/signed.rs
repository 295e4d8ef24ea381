//! The signature on a CRL or a certificate, checked outside path validation.

use aws_lc_rs::digest::{self, Digest};
use aws_lc_rs::signature::{self as backend, UnparsedPublicKey, VerificationAlgorithm};
use rustls_pki_types::SubjectPublicKeyInfoDer;
use webpki::RawPublicKeyEntity;
use x509_parser::prelude::{AlgorithmIdentifier, FromDer};

use super::CertificateError;
use super::error::printable_name;
use crate::crypto::der::{self, Der};
use crate::crypto::{
    CHAIN_ALGORITHMS, KeyKind, PublicKey, SignatureScheme as S, broken_hash, schemes_of_algorithm,
};

pub(super) struct Signed {
    content: Content,
    signature: Vec<u8>,
}

enum Content {
    /// ECDSA and RSA PKCS#1 sign a hash, so a CRL of many megabytes is hashed only when it is loaded.
    /// Remembering a verdict instead would tell each peer whether another had come before it.
    Hashed(S, Digest),
    Whole {
        algorithm: Vec<u8>,
        message: Vec<u8>,
    },
}

impl Signed {
    /// Also gives the contents of the part that is signed, and the algorithm (RFC 5280 section 4.1).
    pub(super) fn parse(bytes: &[u8]) -> Option<(Self, Der<'_>, AlgorithmIdentifier<'_>)> {
        let mut parts = Der(Der::only(der::SEQUENCE, bytes)?);
        let (message, encoded) = (parts.take_any()?, parts.take_any()?);
        let signature = Der::only(der::BIT_STRING, parts.0)?.strip_prefix(&[0])?.to_vec();
        let algorithm = AlgorithmIdentifier::from_der(encoded).ok()?.1;
        let hashed = |scheme, hash| Content::Hashed(scheme, digest::digest(hash, message));
        let content = match *schemes_of_algorithm(&algorithm) {
            [s @ (S::EcdsaSecp256r1Sha256 | S::RsaPkcs1Sha256)] => hashed(s, &digest::SHA256),
            [s @ (S::EcdsaSecp384r1Sha384 | S::RsaPkcs1Sha384)] => hashed(s, &digest::SHA384),
            [s @ (S::EcdsaSecp521r1Sha512 | S::RsaPkcs1Sha512)] => hashed(s, &digest::SHA512),
            _ => Content::Whole {
                algorithm: Der::only(der::SEQUENCE, encoded)?.into(),
                message: message.into(),
            },
        };
        Some((Self { content, signature }, Der(Der::only(der::SEQUENCE, message)?), algorithm))
    }

    pub(super) fn is_signed_by(&self, spki: &[u8]) -> bool {
        match &self.content {
            Content::Hashed(scheme, digest) => PublicKey::parse(spki).is_ok_and(|key| {
                algorithm_for(key.kind, *scheme).is_some_and(|algorithm| {
                    let key = UnparsedPublicKey::new(algorithm, key.bytes);
                    key.verify_digest(digest, &self.signature).is_ok()
                })
            }),
            Content::Whole { algorithm, message } => RawPublicKeyEntity::try_from(
                &SubjectPublicKeyInfoDer::from(spki),
            )
            .is_ok_and(|key| {
                let all = CHAIN_ALGORITHMS.iter();
                all.filter(|known| *known.signature_alg_id() == **algorithm)
                    .any(|known| key.verify_signature(*known, message, &self.signature).is_ok())
            }),
        }
    }
}

/// Outside a handshake, an ECDSA scheme stands only for its hash, on any curve.
fn algorithm_for(key: KeyKind, scheme: S) -> Option<&'static dyn VerificationAlgorithm> {
    Some(match (key, scheme) {
        (KeyKind::P256, S::EcdsaSecp256r1Sha256) => &backend::ECDSA_P256_SHA256_ASN1,
        (KeyKind::P256, S::EcdsaSecp384r1Sha384) => &backend::ECDSA_P256_SHA384_ASN1,
        (KeyKind::P256, S::EcdsaSecp521r1Sha512) => &backend::ECDSA_P256_SHA512_ASN1,
        (KeyKind::P384, S::EcdsaSecp256r1Sha256) => &backend::ECDSA_P384_SHA256_ASN1,
        (KeyKind::P384, S::EcdsaSecp384r1Sha384) => &backend::ECDSA_P384_SHA384_ASN1,
        (KeyKind::P384, S::EcdsaSecp521r1Sha512) => &backend::ECDSA_P384_SHA512_ASN1,
        (KeyKind::P521, S::EcdsaSecp256r1Sha256) => &backend::ECDSA_P521_SHA256_ASN1,
        (KeyKind::P521, S::EcdsaSecp384r1Sha384) => &backend::ECDSA_P521_SHA384_ASN1,
        (KeyKind::P521, S::EcdsaSecp521r1Sha512) => &backend::ECDSA_P521_SHA512_ASN1,
        (KeyKind::Rsa, S::RsaPkcs1Sha256) => &backend::RSA_PKCS1_2048_8192_SHA256,
        (KeyKind::Rsa, S::RsaPkcs1Sha384) => &backend::RSA_PKCS1_2048_8192_SHA384,
        (KeyKind::Rsa, S::RsaPkcs1Sha512) => &backend::RSA_PKCS1_2048_8192_SHA512,
        _ => return None,
    })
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
