//! The parameters of RSA-PSS, in keys and in the signatures of certificates.

use std::sync::LazyLock;

use aws_lc_rs::signature::{
    self as backend, RsaParameters, RsaPssSaltLength, VerificationAlgorithm,
};
use rustls_pki_types::{
    AlgorithmIdentifier, InvalidSignature, SignatureVerificationAlgorithm, alg_id,
};
use x509_parser::asn1_rs::{Any, Oid, oid};
use x509_parser::oid_registry as oids;
use x509_parser::signature_algorithm::RsaSsaPssParams;

use super::der::{self, encode};

const MGF1: Oid<'_> = oid!(1.2.840.113549.1.1.8);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum PssHash {
    Sha256,
    Sha384,
    Sha512,
}

impl PssHash {
    /// Reads RSASSA-PSS-params (RFC 4055 section 3.1), if they allow the signatures of TLS: one
    /// hash for message and mask, and a salt of that hash's length.
    pub(super) fn of(parameters: &Any<'_>) -> Option<Self> {
        let parameters = RsaSsaPssParams::try_from(parameters).ok()?;
        let mask = parameters.mask_gen_algorithm().ok()?;
        [Self::Sha256, Self::Sha384, Self::Sha512].into_iter().find(|hash| {
            *parameters.hash_algorithm_oid() == hash.oid()
                && (&mask.mgf, &mask.hash) == (&MGF1, &hash.oid())
                && parameters.salt_length() <= hash.len().into()
                && parameters.trailer_field() == 1
        })
    }

    fn oid(self) -> Oid<'static> {
        match self {
            Self::Sha256 => oids::OID_NIST_HASH_SHA256,
            Self::Sha384 => oids::OID_NIST_HASH_SHA384,
            Self::Sha512 => oids::OID_NIST_HASH_SHA512,
        }
    }

    fn len(self) -> u16 {
        match self {
            Self::Sha256 => 32,
            Self::Sha384 => 48,
            Self::Sha512 => 64,
        }
    }

    /// The contents of the AlgorithmIdentifier for this hash and salt length. The identifier is
    /// never freed, because webpki takes only static identifiers; [`ALGORITHMS`] is built once.
    fn identifier(self, salt_len: u16) -> AlgorithmIdentifier {
        let null = [5, 0];
        let hash = encode(der::SEQUENCE, &[&encode_oid(self.oid()), &null]);
        let mask = encode(der::SEQUENCE, &[&encode_oid(MGF1), &hash]);
        let salt = encode(der::INTEGER, &[&salt_len.to_be_bytes()[usize::from(salt_len < 0x80)..]]);
        let [hash, mask, salt] =
            [(0, hash), (1, mask), (2, salt)].map(|(n, field)| encode(der::explicit(n), &[&field]));
        let parameters = encode(der::SEQUENCE, &[&hash, &mask, &salt]);
        let parts = [encode_oid(oids::OID_PKCS1_RSASSAPSS), parameters];
        AlgorithmIdentifier::from_slice(parts.concat().leak())
    }
}

fn encode_oid(oid: Oid<'_>) -> Vec<u8> {
    encode(der::OID, &[oid.as_bytes()])
}

/// webpki compares identifiers byte for byte, so each pairing of key and signature is listed.
pub(super) static ALGORITHMS: LazyLock<Vec<PssAlgorithm>> = LazyLock::new(|| {
    let mut algorithms = Vec::new();
    let unrestricted_key =
        AlgorithmIdentifier::from_slice(encode_oid(oids::OID_PKCS1_RSASSAPSS).leak());
    for (hash, parameters) in [
        (PssHash::Sha256, &backend::RSA_PSS_2048_8192_SHA256),
        (PssHash::Sha384, &backend::RSA_PSS_2048_8192_SHA384),
        (PssHash::Sha512, &backend::RSA_PSS_2048_8192_SHA512),
    ] {
        // Unless told otherwise, OpenSSL 3.0 signs with the longest salt that fits the modulus.
        let longest = [2048, 3072, 4096].map(|bits| bits / 8 - hash.len() - 2);
        for salt_len in [hash.len()].into_iter().chain(longest) {
            let signature = hash.identifier(salt_len);
            // Section 4.2.3: a key's parameters, if it has any, are identical to the signature's.
            for key in [alg_id::RSA_ENCRYPTION, unrestricted_key, signature] {
                let parameters =
                    parameters.copy_with_pss_salt_length(RsaPssSaltLength::Custom(salt_len));
                algorithms.push(PssAlgorithm { key, signature, parameters });
            }
        }
    }
    algorithms
});

#[derive(Debug)]
pub(super) struct PssAlgorithm {
    key: AlgorithmIdentifier,
    signature: AlgorithmIdentifier,
    parameters: RsaParameters,
}

impl SignatureVerificationAlgorithm for PssAlgorithm {
    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        self.key
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.signature
    }

    fn verify_signature(
        &self,
        public_key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        self.parameters.verify_sig(public_key, message, signature).or(Err(InvalidSignature))
    }
}
