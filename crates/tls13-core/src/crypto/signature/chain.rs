//! The signature algorithms that certificates and CRLs may use.

use std::sync::LazyLock;

use rustls_pki_types::SignatureVerificationAlgorithm;
use webpki::aws_lc_rs as backend;

use super::SignatureScheme;
use super::der::{self, Der};
use super::pss::{self, PssHash, RSASSA_PSS};

/// The algorithms without parameters, commonest first.
static FIXED: &[&dyn SignatureVerificationAlgorithm] = &[
    backend::ECDSA_P256_SHA256,
    backend::ECDSA_P384_SHA384,
    backend::RSA_PKCS1_2048_8192_SHA256,
    backend::RSA_PKCS1_2048_8192_SHA384,
    backend::RSA_PKCS1_2048_8192_SHA512,
    backend::ED25519,
    backend::ECDSA_P256_SHA384,
    backend::ECDSA_P256_SHA512,
    backend::ECDSA_P384_SHA256,
    backend::ECDSA_P384_SHA512,
    backend::ECDSA_P521_SHA256,
    backend::ECDSA_P521_SHA384,
    backend::ECDSA_P521_SHA512,
    backend::RSA_PKCS1_2048_8192_SHA256_ABSENT_PARAMS,
    backend::RSA_PKCS1_2048_8192_SHA384_ABSENT_PARAMS,
    backend::RSA_PKCS1_2048_8192_SHA512_ABSENT_PARAMS,
    backend::ML_DSA_44,
    backend::ML_DSA_65,
    backend::ML_DSA_87,
    #[cfg(feature = "curve448")]
    &super::ed448::Ed448,
];

/// What path validation accepts.
pub(crate) static CHAIN_ALGORITHMS: LazyLock<Vec<&dyn SignatureVerificationAlgorithm>> =
    LazyLock::new(|| {
        let pss = pss::ALGORITHMS.iter().map(|algorithm| algorithm as _);
        FIXED.iter().copied().chain(pss).collect()
    });

/// The schemes under any of which a peer accepts a certificate signed with `algorithm`, the
/// contents of an AlgorithmIdentifier. A signature does not show its issuer's curve or key label,
/// so only family and hash count.
pub(crate) fn schemes_of_algorithm(algorithm: &[u8]) -> &'static [SignatureScheme] {
    use SignatureScheme as S;
    let mut parameters = Der(algorithm);
    match parameters.take(der::OID).unwrap_or_default() {
        b"\x2a\x86\x48\xce\x3d\x04\x03\x02" => &[S::EcdsaSecp256r1Sha256],
        b"\x2a\x86\x48\xce\x3d\x04\x03\x03" => &[S::EcdsaSecp384r1Sha384],
        b"\x2a\x86\x48\xce\x3d\x04\x03\x04" => &[S::EcdsaSecp521r1Sha512],
        b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x0b" => &[S::RsaPkcs1Sha256],
        b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x0c" => &[S::RsaPkcs1Sha384],
        b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x0d" => &[S::RsaPkcs1Sha512],
        b"\x2b\x65\x70" => &[S::Ed25519],
        #[cfg(feature = "curve448")]
        b"\x2b\x65\x71" => &[S::Ed448],
        b"\x60\x86\x48\x01\x65\x03\x04\x03\x11" => &[S::MlDsa44],
        b"\x60\x86\x48\x01\x65\x03\x04\x03\x12" => &[S::MlDsa65],
        b"\x60\x86\x48\x01\x65\x03\x04\x03\x13" => &[S::MlDsa87],
        RSASSA_PSS => match PssHash::of(parameters.0) {
            Some(PssHash::Sha256) => &[S::RsaPssRsaeSha256, S::RsaPssPssSha256],
            Some(PssHash::Sha384) => &[S::RsaPssRsaeSha384, S::RsaPssPssSha384],
            Some(PssHash::Sha512) => &[S::RsaPssRsaeSha512, S::RsaPssPssSha512],
            None => &[],
        },
        _ => &[],
    }
}

/// The name of the hash in a signature algorithm, if that hash is broken (section 4.4.2.4).
pub(crate) fn broken_hash(algorithm: &[u8]) -> Option<&'static str> {
    let mut parameters = Der(algorithm);
    match parameters.take(der::OID)? {
        b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x02" => Some("MD2"),
        b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x03" => Some("MD4"),
        b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x04" => Some("MD5"),
        // With RSA (under two names), ECDSA and DSA.
        b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x05"
        | b"\x2b\x0e\x03\x02\x1d"
        | b"\x2a\x86\x48\xce\x3d\x04\x01"
        | b"\x2a\x86\x48\xce\x38\x04\x03" => Some("SHA-1"),
        // SHA-1 is the default, which DER leaves out.
        RSASSA_PSS => {
            Der(parameters.take(der::SEQUENCE)?).take(der::explicit(0)).is_none().then_some("SHA-1")
        }
        _ => None,
    }
}
