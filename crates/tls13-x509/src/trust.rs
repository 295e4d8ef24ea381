//! What is trusted, and the verdict on a chain.

use std::collections::HashSet;
use std::sync::Arc;

use aws_lc_rs::digest::{Context, SHA256};
use aws_lc_sys::{X509_V_ERR_KEYUSAGE_NO_CERTSIGN, X509_V_OK};
use tls13_core::Certificate;

use crate::certificate::Parsed;
use crate::crl::Crl;
use crate::error::X509Error;
use crate::explain;
use crate::ffi::{Policy, Purpose, Revocation, Validation};
use crate::paths::{Search, Work};

#[derive(Clone, Default)]
pub(crate) struct Trust {
    pub(crate) roots: Vec<Arc<Parsed>>,
    pub(crate) crls: Vec<Arc<Crl>>,
    pub(crate) revocation: Revocation,
    pub(crate) policies: Vec<Policy>,
    /// The leaf must have this in place of a server's name.
    pub(crate) uri: Option<String>,
}

impl Trust {
    /// Sorts each list and drops what is repeated or replaced, so that the order of loading changes
    /// nothing.
    pub(crate) fn normalize(&mut self) {
        self.roots.sort_by(|a, b| a.certificate.der().cmp(b.certificate.der()));
        self.roots.dedup_by(|a, b| a.certificate == b.certificate);
        self.crls
            .sort_by(|a, b| (&b.edition, b.sha256.as_ref()).cmp(&(&a.edition, a.sha256.as_ref())));
        let mut scopes = HashSet::new();
        self.crls.retain(|crl| scopes.insert(crl.scope.clone()));
        self.policies.sort();
        self.policies.dedup();
    }

    /// Gives the session scope that docs/reference/formats.md describes. Stored sessions depend on it.
    pub(crate) fn digest(&self) -> Vec<u8> {
        let mut context = Context::new(&SHA256);
        let mut add = |tag: u8, bytes: &[u8]| {
            context.update(&[tag]);
            context.update(&(bytes.len() as u64).to_be_bytes());
            context.update(bytes);
        };
        add(0, b"tls13-x509 1");
        self.roots.iter().for_each(|root| add(1, root.certificate.der()));
        self.crls.iter().for_each(|crl| add(2, crl.sha256.as_ref()));
        self.policies.iter().for_each(|policy| add(3, policy.as_bytes()));
        if let Revocation::AllowMissingCrls = self.revocation {
            add(4, &[]);
        }
        if let Some(uri) = &self.uri {
            add(5, uri.as_bytes());
        }
        context.finish().as_ref().to_vec()
    }

    /// Gives the Unix time at which the first certificate or CRL of a valid path expires.
    pub(crate) fn verify(
        &self,
        leaf: &Parsed,
        others: &[Certificate],
        purpose: Purpose,
        now: i64,
    ) -> Result<i64, X509Error> {
        // A peer may send certificates that no path needs, so an unusable one is no error yet.
        let (mut intermediates, mut unusable) = (Vec::new(), Vec::new());
        for (index, certificate) in others.iter().enumerate() {
            if others[..index].contains(certificate) {
                continue;
            }
            match Parsed::new(certificate) {
                Ok(parsed) => intermediates.push(parsed),
                Err(error) => unusable.push((certificate, error)),
            }
        }
        let search = Search::run(leaf, &intermediates, &self.roots)?;

        let (mut work, mut refusal, mut mismatch) = (Work::default(), None, None);
        for path in &search.complete {
            if let Some((subject, issuer)) = wrong_key_identifier(path) {
                mismatch.get_or_insert_with(|| explain::other_key(subject, issuer));
                continue;
            }
            work.add(path)?;
            match self.validate(path, purpose, now) {
                Ok(()) => return Ok(self.first_expiry(path)),
                Err(error) => _ = refusal.get_or_insert(error),
            }
        }
        Err(refusal.or(mismatch).unwrap_or_else(|| {
            let top = search.longest.last().unwrap_or(&leaf);
            let issuer = top.certificate.issuer();
            match unusable.into_iter().find(|(certificate, _)| certificate.subject() == issuer) {
                Some((_, error)) => error,
                None => explain::unknown_issuer(leaf, top, &self.roots),
            }
        }))
    }

    fn validate(&self, path: &[&Parsed], purpose: Purpose, now: i64) -> Result<(), X509Error> {
        let (leaf, root) = (path[0], path[path.len() - 1]);
        let below_root = &path[..path.len() - 1];
        for (subject, issuer) in below_root.iter().zip(&path[1..]) {
            subject.signature_algorithm.clone()?;
            // The validator would only say that it found no issuer.
            if issuer.x509.could_have_issued(&subject.x509) == X509_V_ERR_KEYUSAGE_NO_CERTSIGN {
                return Err(explain::not_an_authority(issuer));
            }
        }
        // The validator hashes whole CRLs before it checks any certificate's signature. A stranger
        // must not be able to cause that work, so the signatures come first, from the root down.
        if !self.crls.is_empty()
            && let Some(link) =
                path.windows(2).rfind(|link| !link[1].x509.has_signed(&link[0].x509))
        {
            return Err(explain::bad_signature(link[0]));
        }
        // The second that notAfter names is still valid (RFC 5280 section 4.1.2.5), but not to AWS-LC.
        let now = if path.iter().any(|parsed| parsed.not_after == now) { now - 1 } else { now };
        let validation = Validation {
            leaf: &leaf.x509,
            intermediates: below_root.iter().skip(1).map(|parsed| &parsed.x509).collect(),
            root: &root.x509,
            crls: self.crls.iter().map(|crl| &crl.x509).collect(),
            revocation: self.revocation,
            policies: &self.policies,
            purpose,
            unix_time: now,
        };
        validation
            .run()
            .map_err(|failure| explain::failure(&failure, path, &self.crls, purpose, now))?;
        check_path_lengths(path)?;
        // The validator consults one CRL for each certificate, but another may list it.
        let mut revocable = below_root.iter().skip(1).chain([&leaf]);
        match revocable.find(|parsed| self.crls.iter().any(|crl| crl.x509.lists(&parsed.x509))) {
            Some(revoked) => Err(explain::revoked(revoked)),
            None => Ok(()),
        }
    }

    fn first_expiry(&self, path: &[&Parsed]) -> i64 {
        let is_used = |crl: &&Arc<Crl>| {
            path[1..].iter().any(|issuer| issuer.x509.subject() == crl.x509.issuer())
        };
        let crls = self.crls.iter().filter(is_used).filter_map(|crl| crl.next_update);
        path.iter().map(|parsed| parsed.not_after).chain(crls).min().unwrap_or_default()
    }
}

/// RFC 5280 section 6.1.4 (l) and (m). AWS-LC ignores the limit of a self-issued certificate, and
/// counts one too few above a self-issued leaf.
fn check_path_lengths(path: &[&Parsed]) -> Result<(), X509Error> {
    let mut below = 0;
    for authority in &path[1..] {
        if let Some(limit) = authority.path_length
            && below > limit
        {
            return Err(explain::path_too_long(authority, limit));
        }
        below += u32::from(!authority.is_self_issued());
    }
    Ok(())
}

/// Finds a link at which the issuer has the right name but is another authority.
fn wrong_key_identifier<'a>(path: &[&'a Parsed]) -> Option<(&'a Parsed, &'a Parsed)> {
    path.windows(2).map(|link| (link[0], link[1])).find(|(subject, issuer)| {
        !matches!(
            issuer.x509.could_have_issued(&subject.x509),
            X509_V_OK | X509_V_ERR_KEYUSAGE_NO_CERTSIGN
        )
    })
}
