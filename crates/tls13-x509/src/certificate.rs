//! A certificate as AWS-LC holds it, with the facts that the path search reads from it.

use std::collections::HashSet;
use std::time::{SystemTime, UNIX_EPOCH};

use tls13_core::{Certificate, CertificateError};
use x509_parser::prelude::{FromDer, X509Certificate};

use crate::ffi::X509;
use crate::text::{oid_text, printable};

pub(crate) struct Parsed {
    pub(crate) certificate: Certificate,
    pub(crate) x509: X509,
    pub(crate) public_key: Vec<u8>,
    pub(crate) not_after: SystemTime,
    /// The pathLenConstraint of Basic Constraints.
    pub(crate) path_length: Option<u32>,
    /// Names and constraints are counted as AWS-LC counts them, since they bound its work.
    pub(crate) names: usize,
    pub(crate) name_constraints: usize,
}

impl Parsed {
    /// Fails for a certificate that can have no place in any path.
    pub(crate) fn new(certificate: &Certificate) -> Result<Self, CertificateError> {
        let malformed = |fault: &str| CertificateError::Malformed {
            detail: format!("\"{}\" {fault}", printable(certificate.subject())),
        };
        let (Ok((_, fields)), Some(x509)) =
            (X509Certificate::from_der(certificate.der()), X509::parse(certificate.der()))
        else {
            return Err(malformed("has a version, a name or another field that is not valid"));
        };
        let mut seen = HashSet::new();
        if let Some(again) = fields.extensions().iter().find(|e| !seen.insert(e.oid.as_bytes())) {
            return Err(malformed(&format!("has the extension {} twice", oid_text(&again.oid))));
        }
        if x509.has_invalid_extension() {
            return Err(malformed("has an extension that is not valid"));
        }
        let constraints = fields.basic_constraints().ok().flatten();
        Ok(Self {
            path_length: constraints.and_then(|extension| extension.value.path_len_constraint),
            public_key: fields.public_key().raw.to_vec(),
            not_after: certificate.not_after().unwrap_or(UNIX_EPOCH),
            names: x509.name_count(),
            name_constraints: x509.name_constraint_count(),
            certificate: certificate.clone(),
            x509,
        })
    }

    pub(crate) fn fields(&self) -> Option<X509Certificate<'_>> {
        X509Certificate::from_der(self.certificate.der()).ok().map(|(_, fields)| fields)
    }

    pub(crate) fn is_self_issued(&self) -> bool {
        self.x509.subject() == self.x509.issuer()
    }

    /// The subject, made fit for an error.
    pub(crate) fn subject(&self) -> String {
        printable(self.certificate.subject())
    }

    /// The issuer, made fit for an error.
    pub(crate) fn issuer(&self) -> String {
        printable(self.certificate.issuer())
    }
}
