//! The channel binding `tls-server-end-point` (RFC 5929 section 4.1).

use aws_lc_rs::digest::{self, Algorithm, SHA224, SHA256, SHA384, SHA512};
use x509_parser::asn1_rs::Oid;
use x509_parser::oid_registry as oids;
use x509_parser::signature_algorithm::RsaSsaPssParams;
use x509_parser::x509::AlgorithmIdentifier;

use super::chain::broken_hash;
use super::der::look_up;

/// Hashes `certificate` with the hash of its signature, if that has exactly one.
pub(crate) fn server_end_point(
    certificate: &[u8],
    signature: &AlgorithmIdentifier<'_>,
) -> Option<Vec<u8>> {
    Some(digest::digest(hash_of(signature)?, certificate).as_ref().to_vec())
}

fn hash_of(signature: &AlgorithmIdentifier<'_>) -> Option<&'static Algorithm> {
    const SIGNATURES: &[(Oid<'_>, &Algorithm)] = &[
        (oids::OID_SIG_ECDSA_WITH_SHA224, &SHA224),
        (oids::OID_SIG_ECDSA_WITH_SHA256, &SHA256),
        (oids::OID_SIG_ECDSA_WITH_SHA384, &SHA384),
        (oids::OID_SIG_ECDSA_WITH_SHA512, &SHA512),
        (oids::OID_PKCS1_SHA224WITHRSA, &SHA224),
        (oids::OID_PKCS1_SHA256WITHRSA, &SHA256),
        (oids::OID_PKCS1_SHA384WITHRSA, &SHA384),
        (oids::OID_PKCS1_SHA512WITHRSA, &SHA512),
    ];
    if signature.algorithm == oids::OID_PKCS1_RSASSAPSS {
        return hash_of_pss(signature);
    }
    match broken_hash(signature) {
        Some("MD5" | "SHA-1") => Some(&SHA256),
        _ => look_up(SIGNATURES, signature.algorithm.as_bytes()),
    }
}

/// RSA-PSS names one hash for the message and one for the mask, and they must agree.
fn hash_of_pss(signature: &AlgorithmIdentifier<'_>) -> Option<&'static Algorithm> {
    const HASHES: &[(Oid<'_>, &Algorithm)] = &[
        (oids::OID_HASH_SHA1, &SHA256),
        (oids::OID_NIST_HASH_SHA256, &SHA256),
        (oids::OID_NIST_HASH_SHA384, &SHA384),
        (oids::OID_NIST_HASH_SHA512, &SHA512),
    ];
    let parameters = RsaSsaPssParams::try_from(signature.parameters.as_ref()?).ok()?;
    let hash = parameters.hash_algorithm_oid();
    if parameters.mask_gen_algorithm().ok()?.hash != *hash {
        return None;
    }
    look_up(HASHES, hash.as_bytes())
}
