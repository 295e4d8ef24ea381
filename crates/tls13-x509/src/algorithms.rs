//! The floors on keys and hashes. They are the default verifier's; AWS-LC's validator has none.

use std::ops::RangeInclusive;

use x509_parser::num_bigint::BigUint;
use x509_parser::prelude::{AlgorithmIdentifier, FromDer, SubjectPublicKeyInfo};
use x509_parser::public_key::RSAPublicKey;
use x509_parser::signature_algorithm::RsaSsaPssParams;

use crate::error::{X509Error, X509ErrorKind};
use crate::text;

/// A smaller key can be factored, and a larger one makes a signature costly to check.
const RSA_BITS: RangeInclusive<u64> = 2048..=8192;

/// `signed` describes the certificate or CRL.
pub(crate) fn check_signature_algorithm(
    algorithm: &AlgorithmIdentifier<'_>,
    signed: impl Fn() -> String,
) -> Result<(), X509Error> {
    let weak = |hash| {
        X509ErrorKind::WeakSignature.because(format!(
            "{} is signed with {hash}, which can be forged; reissue it with SHA-256 or better",
            signed()
        ))
    };
    let unsupported = |name| {
        let message = format!("{} is signed with {name}, which is not supported", signed());
        X509ErrorKind::Unsupported.because(message)
    };
    match algorithm.algorithm.as_bytes() {
        // These are RSA and ECDSA with SHA-256, SHA-384 or SHA-512; Ed25519; and ML-DSA.
        [0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 1, 11..=13]
        | [0x2a, 0x86, 0x48, 0xce, 0x3d, 4, 3, 2..=4]
        | [0x2b, 0x65, 0x70]
        | [0x60, 0x86, 0x48, 1, 0x65, 3, 4, 3, 17..=19] => Ok(()),
        // RSASSA-PSS names its hash in its parameters.
        [0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 1, 10] => {
            let parameters =
                algorithm.parameters().and_then(|any| RsaSsaPssParams::try_from(any).ok());
            match parameters.as_ref().map(|parameters| parameters.hash_algorithm_oid().as_bytes()) {
                Some([0x60, 0x86, 0x48, 1, 0x65, 3, 4, 2, 1..=3]) => Ok(()),
                Some([0x2b, 0x0e, 3, 2, 26]) => Err(weak("SHA-1")),
                _ => Err(unsupported("RSASSA-PSS over an unknown hash".into())),
            }
        }
        [0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 1, 2] => Err(weak("MD2")),
        [0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 1, 3] => Err(weak("MD4")),
        [0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 1, 4] => Err(weak("MD5")),
        // These are SHA-1 with RSA (under two names), ECDSA and DSA.
        [0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 1, 5]
        | [0x2b, 0x0e, 3, 2, 29]
        | [0x2a, 0x86, 0x48, 0xce, 0x3d, 4, 1]
        | [0x2a, 0x86, 0x48, 0xce, 0x38, 4, 3] => Err(weak("SHA-1")),
        _ => Err(unsupported(text::oid(&algorithm.algorithm))),
    }
}

/// `owner` describes the certificate.
pub(crate) fn check_key(
    key: &SubjectPublicKeyInfo<'_>,
    owner: impl Fn() -> String,
) -> Result<(), X509Error> {
    let problem = match key.algorithm.algorithm.as_bytes() {
        // These are rsaEncryption and RSASSA-PSS.
        [0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 1, 1 | 10] => {
            match RSAPublicKey::from_der(&key.subject_public_key.data) {
                Ok((_, rsa)) => match BigUint::from_bytes_be(rsa.modulus).bits() {
                    bits if RSA_BITS.contains(&bits) => return Ok(()),
                    bits => format!("an RSA key of {bits} bits; it must have 2048 to 8192"),
                },
                Err(_) => "a malformed RSA key".into(),
            }
        }
        // This is id-ecPublicKey, and the curves are P-256, P-384 and P-521.
        [0x2a, 0x86, 0x48, 0xce, 0x3d, 2, 1] => {
            let curve = key.algorithm.parameters().and_then(|any| any.as_oid().ok());
            match curve.as_ref().map(|curve| curve.as_bytes()) {
                Some([0x2a, 0x86, 0x48, 0xce, 0x3d, 3, 1, 7] | [0x2b, 0x81, 4, 0, 34 | 35]) => {
                    return Ok(());
                }
                _ => "a key whose curve is not named as P-256, P-384 or P-521".into(),
            }
        }
        // These are Ed25519 and ML-DSA.
        [0x2b, 0x65, 0x70] | [0x60, 0x86, 0x48, 1, 0x65, 3, 4, 3, 17..=19] => return Ok(()),
        _ => format!("a key of the unsupported type {}", text::oid(&key.algorithm.algorithm)),
    };
    Err(X509ErrorKind::Unsupported.because(format!("{} has {problem}", owner())))
}
