//! The validator and its one option.

use std::fmt;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use aws_lc_sys::{X509_V_ERR_KEYUSAGE_NO_CERTSIGN, X509_V_OK};
use tls13_core::{
    Certificate, CertificateError, LoadError, PathValidator, RevocationList, VerifyRequest,
};

use crate::certificate::Parsed;
use crate::explain;
use crate::ffi::{Policy, Validation, X509Crl};
use crate::paths::{Search, Work};

/// AWS-LC's RFC 5280 path validator, for
/// [`Roots::with_validator`](tls13_core::Roots::with_validator).
///
/// Unlike webpki, it also holds a root to its own dates, Basic Constraints and usages.
#[derive(Clone, Default)]
pub struct X509Validator {
    roots: Vec<Arc<Parsed>>,
    policies: Vec<Policy>,
}

impl X509Validator {
    /// Accepts any certificate policy, and needs none unless an intermediate demands one.
    pub fn new() -> Self {
        Self::default()
    }

    /// Requires the whole path to be valid for one of these certificate policies, given as dotted
    /// OIDs.
    ///
    /// # Errors
    /// If the list is empty, or holds anything but dotted OIDs.
    pub fn requiring_policies(
        oids: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Self, LoadError> {
        let parse = |oid: &str| {
            Policy::parse(oid)
                .ok_or_else(|| LoadError::other(format!("{oid:?} is not a dotted OID")))
        };
        let mut policies: Vec<_> =
            oids.into_iter().map(|oid| parse(oid.as_ref())).collect::<Result<_, _>>()?;
        if policies.is_empty() {
            return Err(LoadError::other("the list of policies is empty"));
        }
        policies.sort();
        policies.dedup();
        Ok(Self { roots: Vec::new(), policies })
    }

    fn validate_path(
        &self,
        path: &[&Parsed],
        request: &VerifyRequest,
    ) -> Result<(), CertificateError> {
        // AWS-LC would only say that it found no issuer.
        if let Some(link) = path.windows(2).find(|link| {
            link[1].x509.could_have_issued(&link[0].x509) == X509_V_ERR_KEYUSAGE_NO_CERTSIGN
        }) {
            return Err(explain::not_an_authority(link[1]));
        }
        // The second that notAfter names is still valid (RFC 5280 section 4.1.2.5), but not to AWS-LC.
        let now = unix_time(request.time());
        let is_last_second = path.iter().any(|parsed| unix_time(parsed.not_after) == now);
        let validation = Validation {
            path: path.iter().map(|parsed| &parsed.x509).collect(),
            policies: &self.policies,
            is_server: request.server_name().is_some(),
            unix_time: now - i64::from(is_last_second),
        };
        validation.run().map_err(|failure| explain::failure(&failure, path, request))?;
        check_path_lengths(path)
    }
}

impl PathValidator for X509Validator {
    fn add_root(&mut self, root: &Certificate) -> Result<(), CertificateError> {
        self.roots.push(Arc::new(Parsed::new(root)?));
        Ok(())
    }

    fn read_crl(&self, der: &[u8]) -> Result<Box<dyn RevocationList>, String> {
        Ok(Box::new(X509Crl::parse(der).ok_or("it is malformed")?))
    }

    fn validate(
        &self,
        request: &VerifyRequest,
        accept: &mut dyn FnMut(&[&Certificate]) -> Result<(), CertificateError>,
    ) -> Result<(), CertificateError> {
        let Some((leaf, others)) = request.certificates().chain().split_first() else {
            return Err(CertificateError::Unsupported { detail: "it is a raw public key".into() });
        };
        let leaf = Parsed::new(leaf)?;
        // A peer may send certificates that no path needs, so an unusable one is no error yet.
        let (mut intermediates, mut unusable) = (Vec::new(), Vec::new());
        for (index, certificate) in others.iter().enumerate() {
            if !others[..index].contains(certificate) {
                match Parsed::new(certificate) {
                    Ok(parsed) => intermediates.push(parsed),
                    Err(error) => unusable.push((certificate, error)),
                }
            }
        }
        let search = Search::run(&leaf, &intermediates, &self.roots)?;

        let (mut work, mut refusal, mut mismatch) = (Work::default(), None, None);
        for path in &search.complete {
            if let Some(subject) = wrong_key_identifier(path) {
                mismatch.get_or_insert_with(|| explain::bad_signature(subject));
                continue;
            }
            work.add(path)?;
            let certificates: Vec<_> = path.iter().map(|parsed| &parsed.certificate).collect();
            match self.validate_path(path, request).and_then(|()| accept(&certificates)) {
                Ok(()) => return Ok(()),
                Err(error) => _ = refusal.get_or_insert(error),
            }
        }
        Err(refusal.or(mismatch).unwrap_or_else(|| {
            let top = search.longest.last().copied().unwrap_or(&leaf);
            let issuer = top.certificate.issuer();
            match unusable.into_iter().find(|(certificate, _)| certificate.subject() == issuer) {
                Some((_, error)) => error,
                None if self.roots.iter().any(|root| root.certificate == leaf.certificate) => {
                    CertificateError::RootAsLeaf { subject: leaf.subject() }
                }
                None => CertificateError::UnknownIssuer {
                    issuer: top.issuer(),
                    self_signed: leaf.is_self_issued(),
                },
            }
        }))
    }

    /// Stored sessions depend on these values.
    fn session_scope(&self) -> (&str, Vec<&[u8]>) {
        ("tls13-x509 1", self.policies.iter().map(Policy::as_bytes).collect())
    }
}

impl fmt::Debug for X509Validator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("X509Validator").finish_non_exhaustive()
    }
}

pub(crate) fn unix_time(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs().try_into().unwrap_or(i64::MAX)
}

/// RFC 5280 section 6.1.4 (l) and (m). AWS-LC ignores the limit of a self-issued certificate, and
/// counts one too few above a self-issued leaf.
fn check_path_lengths(path: &[&Parsed]) -> Result<(), CertificateError> {
    let mut below = 0;
    for authority in &path[1..] {
        if authority.path_length.is_some_and(|limit| below > limit) {
            return Err(explain::path_too_long(authority));
        }
        below += u32::from(!authority.is_self_issued());
    }
    Ok(())
}

/// Finds a certificate whose issuer on `path` has the right name but is another authority.
fn wrong_key_identifier<'a>(path: &[&'a Parsed]) -> Option<&'a Parsed> {
    let link = path.windows(2).find(|link| {
        let verdict = link[1].x509.could_have_issued(&link[0].x509);
        !matches!(verdict, X509_V_OK | X509_V_ERR_KEYUSAGE_NO_CERTSIGN)
    });
    link.map(|link| link[0])
}
