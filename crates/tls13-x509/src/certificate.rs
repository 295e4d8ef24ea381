//! A certificate as the validator holds it, with the facts that we read from it ourselves.

use std::collections::HashSet;
use std::fmt;

use tls13_core::Certificate;
use x509_parser::prelude::{FromDer, X509Certificate};

use crate::algorithms::{check_key, check_signature_algorithm};
use crate::error::{X509Error, X509ErrorKind};
use crate::ffi::X509;
use crate::text;

pub(crate) struct Parsed {
    pub(crate) certificate: Certificate,
    pub(crate) x509: X509,
    pub(crate) public_key: Vec<u8>,
    pub(crate) not_before: i64,
    pub(crate) not_after: i64,
    /// The pathLenConstraint of Basic Constraints.
    pub(crate) path_length: Option<u32>,
    /// These two counts are AWS-LC's own, since they bound its work.
    pub(crate) names: usize,
    pub(crate) name_constraints: usize,
    /// A root's own signature does not matter, so this counts only below the root.
    pub(crate) signature_algorithm: Result<(), X509Error>,
}

impl Parsed {
    /// Fails for a certificate that can have no place in any path.
    pub(crate) fn new(certificate: &Certificate) -> Result<Self, X509Error> {
        let describe = || describe(certificate);
        let malformed = |cause: &str| {
            X509ErrorKind::Malformed.because(format!("{} is malformed: {cause}", describe()))
        };
        let Ok((_, fields)) = X509Certificate::from_der(certificate.der()) else {
            return Err(malformed("it is not a DER X.509 certificate"));
        };
        // The floor comes first, so that AWS-LC does no work on a huge key.
        check_key(fields.public_key(), describe)?;
        let x509 = X509::parse(certificate.der())
            .ok_or_else(|| malformed("its version, a name or another field is not valid"))?;
        let mut seen = HashSet::new();
        if let Some(again) = fields.extensions().iter().find(|e| !seen.insert(e.oid.as_bytes())) {
            return Err(malformed(&format!(
                "it has the extension {} twice",
                text::oid(&again.oid)
            )));
        }
        if x509.has_invalid_extension() {
            return Err(malformed("one of its extensions is not valid"));
        }
        let constraints = fields.basic_constraints().ok().flatten();
        Ok(Self {
            path_length: constraints.and_then(|extension| extension.value.path_len_constraint),
            public_key: fields.public_key().raw.to_vec(),
            not_before: fields.validity().not_before.timestamp(),
            not_after: fields.validity().not_after.timestamp(),
            names: x509.name_count(),
            name_constraints: x509.name_constraint_count(),
            signature_algorithm: check_signature_algorithm(&fields.signature_algorithm, describe),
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

    pub(crate) fn issuer(&self) -> String {
        text::quoted_name(self.certificate.issuer())
    }
}

fn describe(certificate: &Certificate) -> String {
    format!("the certificate {}", text::quoted_name(certificate.subject()))
}

impl fmt::Display for Parsed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&describe(&self.certificate))
    }
}
