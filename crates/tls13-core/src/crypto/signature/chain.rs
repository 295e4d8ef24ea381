//! The signature algorithms that certificates and CRLs may use.

use std::sync::LazyLock;

use rustls_pki_types::SignatureVerificationAlgorithm;
use webpki::aws_lc_rs as backend;
use x509_parser::asn1_rs::{Oid, oid};
use x509_parser::oid_registry as oids;
use x509_parser::signature_algorithm::RsaSsaPssParams;
use x509_parser::x509::AlgorithmIdentifier;

use super::SignatureScheme;
use super::der::look_up;
use super::pss::{self, PssHash};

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

/// The schemes under any of which a peer accepts a certificate signed with `algorithm`. A signature
/// does not show its issuer's curve or key label, so only family and hash count.
pub(crate) fn schemes_of_algorithm(
    algorithm: &AlgorithmIdentifier<'_>,
) -> &'static [SignatureScheme] {
    use SignatureScheme as S;
    const SCHEMES: &[(Oid<'_>, &[S])] = &[
        (oids::OID_SIG_ECDSA_WITH_SHA256, &[S::EcdsaSecp256r1Sha256]),
        (oids::OID_SIG_ECDSA_WITH_SHA384, &[S::EcdsaSecp384r1Sha384]),
        (oids::OID_SIG_ECDSA_WITH_SHA512, &[S::EcdsaSecp521r1Sha512]),
        (oids::OID_PKCS1_SHA256WITHRSA, &[S::RsaPkcs1Sha256]),
        (oids::OID_PKCS1_SHA384WITHRSA, &[S::RsaPkcs1Sha384]),
        (oids::OID_PKCS1_SHA512WITHRSA, &[S::RsaPkcs1Sha512]),
        (oids::OID_SIG_ED25519, &[S::Ed25519]),
        #[cfg(feature = "curve448")]
        (oids::OID_SIG_ED448, &[S::Ed448]),
        (oid!(2.16.840.1.101.3.4.3.17), &[S::MlDsa44]),
        (oid!(2.16.840.1.101.3.4.3.18), &[S::MlDsa65]),
        (oid!(2.16.840.1.101.3.4.3.19), &[S::MlDsa87]),
    ];
    if algorithm.algorithm != oids::OID_PKCS1_RSASSAPSS {
        return look_up(SCHEMES, algorithm.algorithm.as_bytes()).unwrap_or_default();
    }
    match algorithm.parameters.as_ref().and_then(PssHash::of) {
        Some(PssHash::Sha256) => &[S::RsaPssRsaeSha256, S::RsaPssPssSha256],
        Some(PssHash::Sha384) => &[S::RsaPssRsaeSha384, S::RsaPssPssSha384],
        Some(PssHash::Sha512) => &[S::RsaPssRsaeSha512, S::RsaPssPssSha512],
        None => &[],
    }
}

/// The name of the hash in a signature algorithm, if that hash is broken (section 4.4.2.4).
pub(crate) fn broken_hash(algorithm: &AlgorithmIdentifier<'_>) -> Option<&'static str> {
    const ECDSA_WITH_SHA1: Oid<'_> = oid!(1.2.840.10045.4.1);
    const BROKEN: &[(Oid<'_>, &str)] = &[
        (oids::OID_PKCS1_MD2WITHRSAENC, "MD2"),
        (oids::OID_PKCS1_MD4WITHRSAENC, "MD4"),
        (oids::OID_PKCS1_MD5WITHRSAENC, "MD5"),
        (oids::OID_PKCS1_SHA1WITHRSA, "SHA-1"),
        (oids::OID_SHA1_WITH_RSA, "SHA-1"),
        (oids::OID_SIG_DSA_WITH_SHA1, "SHA-1"),
        (ECDSA_WITH_SHA1, "SHA-1"),
    ];
    if algorithm.algorithm != oids::OID_PKCS1_RSASSAPSS {
        return look_up(BROKEN, algorithm.algorithm.as_bytes());
    }
    let parameters = RsaSsaPssParams::try_from(algorithm.parameters.as_ref()?).ok()?;
    (*parameters.hash_algorithm_oid() == oids::OID_HASH_SHA1).then_some("SHA-1")
}
