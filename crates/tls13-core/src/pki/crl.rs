//! One certificate revocation list.

use webpki::{CertRevocationList, OwnedCertRevocationList};
use x509_parser::asn1_rs::FromDer;
use x509_parser::num_bigint::BigUint;
use x509_parser::revocation_list::CertificateRevocationList;

use super::fields::{Fields, timestamp};
use super::files::{LoadError, LoadErrorKind};
use crate::crypto::der::{self, Der};
use crate::crypto::sha256;
use crate::time::Timestamp;

pub(super) struct Crl {
    pub(super) list: CertRevocationList<'static>,
    /// thisUpdate and the CRL number, which order the lists of one issuer, oldest first.
    pub(super) order: (Timestamp, Option<BigUint>),
    pub(super) sha256: [u8; 32],
}

impl Crl {
    pub(super) fn parse(der: &[u8]) -> Result<Self, LoadError> {
        let refused = |cause: &dyn std::fmt::Display| {
            let detail = format!(
                "a CRL cannot be used ({cause}); it must be a full, direct, version 2 CRL with \
                 nextUpdate and extensions, as `openssl ca` makes when `crlnumber` is set"
            );
            LoadError::new(LoadErrorKind::Unsupported, detail)
        };
        let (_, fields) =
            CertificateRevocationList::from_der(der).or(Err(refused(&"bad encoding")))?;
        if fields.version().is_none() {
            return Err(refused(&"it is version 1"));
        }
        let order = (timestamp(fields.last_update()), fields.crl_number().cloned());
        // Each parser holds every entry, so the first is freed before the second starts.
        drop(fields);
        let list = OwnedCertRevocationList::from_der(der).map_err(|error| refused(&error))?;
        Ok(Self { list: list.into(), order, sha256: sha256([der]) })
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
