//! Turns certificates in any order into a chain.

use std::cmp::Reverse;
use std::collections::HashSet;

use super::Certificate;
use super::certificate::no_certificate;
use super::error::printable_name;
use super::fields::{DIGITAL_SIGNATURE, Fields};
use super::files::{LoadError, LoadErrorKind};

/// Ordering takes quadratic time, so it is bounded, far above what any peer would follow.
const MAX_CERTIFICATES: usize = 1024;

pub(super) fn fields_of(certificate: &Certificate) -> Result<Fields<'_>, LoadError> {
    certificate.fields().ok_or_else(|| {
        LoadError::new(LoadErrorKind::Malformed, "a certificate is not valid DER X.509")
    })
}

/// Certificates in the order in which they were given, each once. There is at least one.
pub(super) struct Pool<'a>(pub(super) Vec<(&'a Certificate, Fields<'a>)>);

impl<'a> Pool<'a> {
    pub(super) fn new(
        certificates: impl IntoIterator<Item = &'a Certificate>,
    ) -> Result<Self, LoadError> {
        let mut seen = HashSet::new();
        let pool: Vec<_> = certificates
            .into_iter()
            .filter(|certificate| seen.insert(*certificate))
            .map(|certificate| Ok((certificate, fields_of(certificate)?)))
            .collect::<Result<_, LoadError>>()?;
        match pool.len() {
            0 => Err(no_certificate()),
            1..=MAX_CERTIFICATES => Ok(Self(pool)),
            count => {
                let detail = format!("expected one chain, but found {count} certificates");
                Err(LoadError::new(LoadErrorKind::TooLarge, detail))
            }
        }
    }

    /// Whether `fields` stands above another certificate in the pool, and so is no leaf.
    pub(super) fn is_issuer(&self, fields: &Fields<'_>) -> bool {
        self.0.iter().any(|(_, other)| fields.issued(other))
    }

    /// The leaf at `index`, then each issuer in turn, then the rest as they were given.
    pub(super) fn into_chain(mut self, index: usize) -> Vec<Certificate> {
        let mut chain = Vec::with_capacity(self.0.len());
        let mut next = Some(index);
        while let Some(index) = next {
            let (certificate, last) = self.0.remove(index);
            chain.push(certificate.clone());
            // Of a cross-signed and a self-signed issuer, only the first leads further.
            next = (0..self.0.len()).filter(|&index| self.0[index].1.issued(&last)).min_by_key(
                |&index| {
                    let issuer = &self.0[index].1;
                    (issuer.is_self_issued(), Reverse(issuer.not_after))
                },
            );
        }
        chain.extend(self.0.into_iter().map(|(certificate, _)| certificate.clone()));
        chain
    }
}

/// Orders a chain when there is no key to find the leaf by: the leaf is the first certificate that
/// issued none of the others. The result is not empty.
pub(super) fn leaf_first(certificates: Vec<Certificate>) -> Result<Vec<Certificate>, LoadError> {
    let pool = Pool::new(&certificates)?;
    let leaf = pool.0.iter().position(|(_, fields)| !pool.is_issuer(fields));
    Ok(pool.into_chain(leaf.unwrap_or(0)))
}

/// Holds an ordered chain to section 4.4.2.2: the leaf's key may sign, and no certificate is signed
/// with SHA-1 or worse. An issuer that is so signed is left out, since a peer could use it only as
/// a root that it already has.
pub(super) fn fit_to_send(mut chain: Vec<Certificate>) -> Result<Vec<Certificate>, LoadError> {
    if let Some(leaf) = chain.first().and_then(Certificate::fields) {
        let refused = |fault: &str| {
            let detail = format!("the certificate \"{}\" {fault}", printable_name(leaf.subject));
            Err(LoadError::new(LoadErrorKind::Unsupported, detail))
        };
        if let Some(hash) = leaf.broken_hash() {
            return refused(&format!("is signed with {hash}; reissue it with SHA-256 or better"));
        }
        if !leaf.allows(DIGITAL_SIGNATURE) {
            return refused("lacks the Key Usage digitalSignature; reissue it with that usage");
        }
    }
    chain.retain(|certificate| {
        let Some(hash) = certificate.fields().and_then(|fields| fields.broken_hash()) else {
            return true;
        };
        tracing::warn!(?certificate, hash, "left a weakly signed certificate out of the chain");
        false
    });
    Ok(chain)
}
