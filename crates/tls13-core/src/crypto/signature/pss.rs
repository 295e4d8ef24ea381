//! The parameters of RSA-PSS, in keys and in the signatures of certificates.

use std::sync::LazyLock;

use aws_lc_rs::signature::{
    self as backend, RsaParameters, RsaPssSaltLength, VerificationAlgorithm,
};
use rustls_pki_types::{
    AlgorithmIdentifier, InvalidSignature, SignatureVerificationAlgorithm, alg_id,
};

use super::der::{self, Der, encode};

pub(super) const RSASSA_PSS: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x0a";
const MGF1: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x08";
const NIST_HASHES: &[u8] = b"\x60\x86\x48\x01\x65\x03\x04\x02";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum PssHash {
    Sha256,
    Sha384,
    Sha512,
}

impl PssHash {
    /// Reads RSASSA-PSS-params (RFC 4055 section 3.1), if they allow the signatures of TLS: one
    /// hash for message and mask, and a salt of that hash's length.
    pub(super) fn of(parameters: &[u8]) -> Option<Self> {
        let mut fields = Der(Der::only(der::SEQUENCE, parameters)?);
        let hash = Self::named(fields.take(der::explicit(0))?)?;
        let mut mask = Der(Der::only(der::SEQUENCE, fields.take(der::explicit(1))?)?);
        if mask.take(der::OID)? != MGF1 || Self::named(mask.0)? != hash {
            return None;
        }
        let least_salt = match fields.take(der::explicit(2)) {
            Some(&[der::INTEGER, 1, len]) => len,
            Some(_) => return None,
            None => 20,
        };
        (u16::from(least_salt) <= hash.len() && fields.is_empty()).then_some(hash)
    }

    fn len(self) -> u16 {
        match self {
            Self::Sha256 => 32,
            Self::Sha384 => 48,
            Self::Sha512 => 64,
        }
    }

    /// The contents of the AlgorithmIdentifier for this hash and salt length. It is never freed,
    /// because webpki takes only static identifiers; [`ALGORITHMS`] is built once.
    fn identifier(self, salt_len: u16) -> AlgorithmIdentifier {
        let number = match self {
            Self::Sha256 => 1,
            Self::Sha384 => 2,
            Self::Sha512 => 3,
        };
        let null = [5, 0];
        let hash = encode(der::SEQUENCE, &[&encode(der::OID, &[NIST_HASHES, &[number]]), &null]);
        let mask = encode(der::SEQUENCE, &[&encode(der::OID, &[MGF1]), &hash]);
        let salt = encode(der::INTEGER, &[&salt_len.to_be_bytes()[usize::from(salt_len < 0x80)..]]);
        let [hash, mask, salt] =
            [(0, hash), (1, mask), (2, salt)].map(|(n, field)| encode(der::explicit(n), &[&field]));
        let parts =
            [encode(der::OID, &[RSASSA_PSS]), encode(der::SEQUENCE, &[&hash, &mask, &salt])];
        AlgorithmIdentifier::from_slice(parts.concat().leak())
    }

    fn named(algorithm: &[u8]) -> Option<Self> {
        match Der(Der::only(der::SEQUENCE, algorithm)?).take(der::OID)?.strip_prefix(NIST_HASHES)? {
            [1] => Some(Self::Sha256),
            [2] => Some(Self::Sha384),
            [3] => Some(Self::Sha512),
            _ => None,
        }
    }
}

/// `id-RSASSA-PSS` without parameters.
const UNRESTRICTED_KEY: AlgorithmIdentifier =
    AlgorithmIdentifier::from_slice(b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x0a");

/// webpki compares identifiers byte for byte, so each pairing of key and signature is listed.
pub(super) static ALGORITHMS: LazyLock<Vec<PssAlgorithm>> = LazyLock::new(|| {
    let mut algorithms = Vec::new();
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
            for key in [alg_id::RSA_ENCRYPTION, UNRESTRICTED_KEY, signature] {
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
