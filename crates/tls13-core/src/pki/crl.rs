//! One certificate revocation list.

use std::fmt;
use std::sync::{Arc, Mutex};

use rustls_pki_types::{AlgorithmIdentifier, InvalidSignature, SignatureVerificationAlgorithm};
use webpki::{CertRevocationList, OwnedCertRevocationList};
use x509_parser::asn1_rs::FromDer;
use x509_parser::num_bigint::BigUint;
use x509_parser::revocation_list::CertificateRevocationList;

use super::error::printable_name;
use super::fields::{Fields, timestamp};
use super::files::{LoadError, LoadErrorKind};
use crate::crypto::der::{self, Der};
use crate::crypto::sha256;
use crate::lock::lock;
use crate::time::Timestamp;

/// webpki tries a CRL only under keys that a root vouches for, and few of those share a name.
const MAX_VERDICTS: usize = 8;

pub(super) struct Crl {
    pub(super) list: CertRevocationList<'static>,
    /// thisUpdate and the CRL number, which order the lists of one issuer, oldest first.
    pub(super) order: (Timestamp, Option<BigUint>),
    pub(super) next_update: Timestamp,
    pub(super) sha256: [u8; 32],
    signature: Vec<u8>,
    /// The hash of the part that is signed.
    signed_sha256: [u8; 32],
    verdicts: Mutex<Vec<Verdict>>,
}

/// Whether a CRL's signature holds under one key.
struct Verdict {
    /// The address and length of the signed bytes inside [`Crl::list`], which never move or change.
    /// Comparing their contents would take time that grows with the list.
    signed: (usize, usize),
    key: Vec<u8>,
    is_valid: bool,
}

impl Crl {
    pub(super) fn parse(der: &[u8]) -> Result<Self, LoadError> {
        let Ok((_, fields)) = CertificateRevocationList::from_der(der) else {
            return Err(LoadError::new(LoadErrorKind::Unsupported, "a CRL is not valid DER X.509"));
        };
        let issuer = printable_name(fields.issuer().as_raw());
        let refused = |cause: &str| {
            let detail = format!("the CRL of \"{issuer}\" cannot be used: {cause}");
            LoadError::new(LoadErrorKind::Unsupported, detail)
        };
        if fields.version().is_none() || fields.extensions().is_empty() {
            let fault =
                if fields.version().is_none() { "is version 1" } else { "has no extensions" };
            return Err(refused(&format!(
                "it {fault}; have `openssl ca` number its CRLs by setting `crlnumber`, or verify \
                 with the crate tls13-x509"
            )));
        }
        let next_update = fields.next_update().ok_or_else(|| refused("it has no nextUpdate"))?;
        let order = (timestamp(fields.last_update()), fields.crl_number().cloned());
        let signature = fields.signature_value.data.to_vec();
        let signed_sha256 = sha256([fields.tbs_cert_list.as_ref()]);
        // Each parser holds every entry, so the first is freed before the second starts.
        drop(fields);
        let list = OwnedCertRevocationList::from_der(der).map_err(|error| {
            refused(&format!("only a full, direct, version 2 CRL is supported ({error})"))
        })?;
        Ok(Self {
            list: list.into(),
            order,
            next_update: timestamp(next_update),
            sha256: sha256([der]),
            signature,
            signed_sha256,
            verdicts: Mutex::default(),
        })
    }

    /// Runs `check` on this list's signature once for each key. It gives `None` if `message` and
    /// `signature` are not this list's.
    fn verdict(
        &self,
        key: &[u8],
        message: &[u8],
        signature: &[u8],
        check: impl Fn() -> bool,
    ) -> Option<bool> {
        if signature != self.signature {
            return None;
        }
        let signed = (message.as_ptr().addr(), message.len());
        // The lock is held through the check, so that handshakes which arrive together make one.
        let mut verdicts = lock(&self.verdicts);
        if let Some(known) = verdicts.iter().find(|v| v.signed == signed && v.key == key) {
            return Some(known.is_valid);
        }
        // webpki checks only certificates and loaded CRLs, and no bytes parse as both. So a message
        // with this hash lies inside `self.list`, and not in a peer's buffer that will be reused.
        if sha256([message]) != self.signed_sha256 {
            return None;
        }
        let is_valid = check();
        verdicts.truncate(MAX_VERDICTS - 1);
        verdicts.insert(0, Verdict { signed, key: key.into(), is_valid });
        Some(is_valid)
    }

    /// The issuer, and which part of its list this is. A newer CRL replaces one of its own scope.
    pub(super) fn scope(&self) -> (Vec<u8>, Option<Vec<u8>>) {
        (self.list.issuer().into(), self.list.issuing_distribution_point().map(Vec::from))
    }

    pub(super) fn is_from_issuer_of(&self, certificate: &Fields<'_>) -> bool {
        Der::only(der::SEQUENCE, certificate.issuer) == Some(self.list.issuer())
    }

    /// Whether it has the issuer's name and the serial number. No signature is checked.
    pub(super) fn lists(&self, certificate: &Fields<'_>) -> bool {
        self.is_from_issuer_of(certificate)
            && matches!(self.list.find_serial(certificate.tbs.raw_serial()), Ok(Some(_)))
    }
}

/// A signature algorithm that remembers its verdict on each of `crls`. webpki asks for that in
/// every handshake, and hashing a list of 100,000 entries takes longer than many handshakes.
pub(super) struct CrlCachingAlgorithm<'a> {
    pub(super) algorithm: &'a dyn SignatureVerificationAlgorithm,
    pub(super) crls: &'a [Arc<Crl>],
}

impl SignatureVerificationAlgorithm for CrlCachingAlgorithm<'_> {
    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        self.algorithm.public_key_alg_id()
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.algorithm.signature_alg_id()
    }

    fn verify_signature(
        &self,
        key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        let check = || self.algorithm.verify_signature(key, message, signature).is_ok();
        let of_crl = self.crls.iter().find_map(|crl| crl.verdict(key, message, signature, check));
        if of_crl.unwrap_or_else(check) { Ok(()) } else { Err(InvalidSignature) }
    }
}

impl fmt::Debug for CrlCachingAlgorithm<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.algorithm.fmt(f)
    }
}
