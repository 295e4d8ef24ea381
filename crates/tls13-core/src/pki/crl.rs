//! One certificate revocation list.

use webpki::{CertRevocationList, OwnedCertRevocationList};

use super::fields::{Fields, take_extension, take_time};
use super::files::{LoadError, LoadErrorKind};
use crate::crypto::der::{self, Der};
use crate::crypto::sha256;
use crate::time::Timestamp;

const CRL_NUMBER: &[u8] = b"\x55\x1d\x14";

pub(super) struct Crl {
    pub(super) list: CertRevocationList<'static>,
    pub(super) edition: Edition,
    pub(super) sha256: [u8; 32],
}

/// Orders the lists of one issuer, oldest first.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Edition {
    this_update: Timestamp,
    /// The length and the digits of the CRL number, so that it sorts as a number.
    number: Option<(usize, Vec<u8>)>,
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
        if body_of(der).is_some_and(|mut body| body.take(der::INTEGER).is_none()) {
            return Err(refused(&"it is version 1"));
        }
        let list = OwnedCertRevocationList::from_der(der).map_err(|error| refused(&error))?;
        let edition = Edition::of(der).ok_or_else(|| refused(&"bad encoding"))?;
        Ok(Self { list: list.into(), edition, sha256: sha256([der]) })
    }

    /// The issuer, and which part of its list this is. A newer CRL replaces one of its own scope.
    pub(super) fn scope(&self) -> (Vec<u8>, Option<Vec<u8>>) {
        (self.list.issuer().into(), self.list.issuing_distribution_point().map(Vec::from))
    }

    pub(super) fn is_from_issuer_of(&self, certificate: &Fields<'_>) -> bool {
        Der::only(der::SEQUENCE, certificate.issuer) == Some(self.list.issuer())
    }

    /// Goes by issuer name and serial number, and checks no signature.
    pub(super) fn lists(&self, certificate: &Fields<'_>) -> bool {
        self.is_from_issuer_of(certificate)
            && matches!(self.list.find_serial(certificate.serial), Ok(Some(_)))
    }
}

impl Edition {
    /// RFC 5280 section 5.1.
    fn of(crl: &[u8]) -> Option<Self> {
        let mut body = body_of(crl)?;
        let _version_algorithm_issuer =
            (body.take(der::INTEGER), body.take(der::SEQUENCE)?, body.take(der::SEQUENCE)?);
        let this_update = take_time(&mut body)?;
        let _next_update_and_entries = (body.take_any()?, body.take(der::SEQUENCE));
        let extensions = body.take(der::explicit(0)).and_then(|e| Der::only(der::SEQUENCE, e));
        let mut extensions = Der(extensions.unwrap_or_default());
        let number = std::iter::from_fn(|| take_extension(&mut extensions))
            .find(|(oid, _)| *oid == CRL_NUMBER)
            .map(|(_, number)| (number.len(), number.to_vec()));
        Some(Self { this_update, number })
    }
}

fn body_of(crl: &[u8]) -> Option<Der<'_>> {
    Der(Der::only(der::SEQUENCE, crl)?).take(der::SEQUENCE).map(Der)
}
